/// @file
/// A mixture for each ring, where one state holds several.
///
/// K rings of N components each would take N^K in one mixture. So there is a list of mixtures, each
/// over the whole state. Each is split for its own ring, and holds the others as wide Gaussians. A
/// reading updates the mixture that is split for it, which becomes the current one, and the others
/// learn of it by a `Message`. This is expectation propagation (Minka 2001), and keeps no readings.
///
/// Under linear motion a mixture gets its message when it next becomes current. Under any other
/// that would feed back, so all get it at once.
#pragma once

#include <pflow/gaussian_sum/detail/message.hpp>
#include <pflow/gaussian_sum/detail/predict.hpp>
#include <pflow/gaussian_sum/detail/update.hpp>
#include <pflow/gaussian_sum/detail/wide_angles.hpp>

namespace pflow::detail::sum {

/// Calls `visit` with a Gaussian observation that bends as this one does, if there is one.
template <class Observation, class Visit>
void with_gaussian_form([[maybe_unused]] const Observation& observation,
                        [[maybe_unused]] const Visit& visit) {
  if constexpr (is_scan<Observation>) {
    if (observation.detections() > 0) with_gaussian_form(observation.detection(0), visit);
  } else if constexpr (Observation::is_gaussian) {
    if constexpr (!Observation::is_linear) visit(observation);
  } else if constexpr (has_terms<Observation>) {
    if constexpr (TermOf<Observation>::is_gaussian)
      with_gaussian_form(term_of(observation, 0), visit);
  } else if constexpr (detected<HasDegrees, Observation>) {
    visit(AtUnitScale<Observation>(observation));
  } else if constexpr (has_gaussian_noise<Observation>) {
    visit(holding_noise(observation));
  }
}

/// M, the mean square of how an observation's whitened slopes change across a Gaussian.
/// tr(M P) / 2 is then about the bend across a component of covariance P.
template <class Model, class Read>
class SlopeChanges {
  using S = typename Model::Scalar;
  static constexpr int size = Read::template size<Model::state_size>;
  using Point = Vector<S, size>;

 public:
  template <class Observation>
  SlopeChanges(Context<Model>& context, const Observation& observation, Index row,
               const Belief<Model>& across)
      : model_(context.model), mean_(across.mean), read_(read_of(observation)) {
    const Frame<Model, Read, S> frame(model_, across, read_);
    const Point centre = read_.read(across.mean);
    const Index r = centre.size();
    List<S>& first = context.work.slopes;
    first.clear();
    squares_ = zeros<Matrix<S, size>>(r, r);
    for (Index probe = -1; probe < 2 * r; ++probe) {
      const S length =
          probe < 0 ? 0 : S(probe % 2 == 0 ? rule::probe_distance : -rule::probe_distance);
      const Point p = add(
          centre, scaled(length, column_of(frame.root().lower(), std::max<Index>(probe, 0) / 2)));
      for_each_row(observation, p, [&](Index i, const auto& slope, const S& /*residual*/) {
        const auto finite = [&](Index k) { return is_finite(slope(k)) ? slope(k) : S(0); };
        for (Index k = 0; k < r && probe < 0; ++k) first.push_back(finite(k));
        if (probe < 0 || (row != all_rows && i != row)) return;
        add_square(squares_, 1 / (2 * length * length),
                   tabulate<Point>(r, [&](Index k) { return finite(k) - first[i * r + k]; }));
      });
    }
  }

  double bend(const typename Model::Covariance& p) const {
    const auto half = read_tangents(model_.space(), mean_, p, read_);
    const Matrix<S, size> read = read_tangents(model_.space(), mean_, transposed(half), read_);
    return squares_.cwiseProduct(read).sum() / 2;
  }

  /// The share of the bend that a mixture's splits have removed.
  double resolved_share(const Summary<Model>& summary) const {
    return 1 - bend(summary.within) / bend(summary.covariance);
  }

 private:
  const Model& model_;
  const typename Model::State& mean_;
  Read read_;
  Matrix<S, size> squares_;
};

/// Moves the other mixtures of `now` into `next`, whose current one has been moved. With
/// `catches_up` they first get the messages that have been waiting. `moved` is scratch space.
///
/// Returns whether the motion bent one so that it split. They then share an unknown that is not
/// linear, such as a heading, and a Gaussian message about it is wrong.
template <class Model>
bool predict_others(Context<Model>& context, const typename Model::Input& input, Index ceiling,
                    bool catches_up, const Posterior<Model>& now, Posterior<Model>& next,
                    Mixture<Model>& moved) {
  const Model& model = context.model;
  Mixture<Model>& start = context.work.spare;
  Index waiting = now.others.total();
  bool has_split = false;
  for (Index b = 0; b < now.others.count(); ++b) {
    now.others.copy(b, start);
    waiting -= start.count();
    if (catches_up) {
      Message<Model>(model, summary_of(model, start), summary_of(model, now.mixture))
          .multiply(start, context.work.gains);
    }
    context.ceiling = ceiling_beside(ceiling, next.mixture.count() + next.others.total() + waiting);
    Prediction<Model>(context, model.transition(), input)
        .run(with_narrow_angles(context, start), moved);
    next.others.push_back(moved);
    has_split |= !Model::Transition::has_scale && moved.count() > start.count();
  }
  return has_split;
}

/// When the other mixtures learn of an update. With `never` there are none.
enum class Messages : std::uint8_t { never, on_entry, at_once };

/// Updates a posterior of one mixture or several.
template <class Model, class Climber>
class PosteriorUpdate {
 public:
  PosteriorUpdate(Context<Model>& context, const UpdateSettings<Model, Climber>& settings,
                  Messages messages, const Posterior<Model>& from, Posterior<Model>& to)
      : context_(context),
        settings_(settings),
        messages_(messages),
        ceiling_(context.ceiling),
        summaries_(context.work.summaries),
        current_(&from.mixture),
        to_(to) {
    to.others = from.others;
  }

  /// Fills `to`, unless the status says otherwise.
  template <class Observation>
  const Outcome& run(const Observation& observation) {
    if (reads_wide_angle(context_.model, *current_, read_of(observation)))
      current_ = &with_narrow_angles(context_, *current_);
    take_parts(observation);
    return outcome_;
  }

 private:
  /// The choices beside the number of one of the others.
  static constexpr Index stay = -1;
  static constexpr Index open = -2;

  template <class Observation>
  void take_parts(const Observation& observation) {
    if constexpr (!Observation::is_gaussian && detected<IsProduct, Observation>) {
      observation.parts().visit([&](const auto& part) {
        if (outcome_.report.ok()) take_parts(part);
      });
    } else if constexpr (Observation::is_gaussian && !Observation::is_linear) {
      take_rows(observation);
    } else {
      take(observation, all_rows, false);
    }
  }

  /// Takes the observation whole, or a row at a time if its rows may belong to different rings.
  template <class Observation>
  void take_rows(const Observation& observation) {
    const auto p = as_matrix(read_of(observation).read(current_->front().mean));
    const bool may_divide =
        observation.count() > 1 && observation.count() <= rule::most_rows_in_turn &&
        p.size() > rule::most_directions - 1 && p.size() <= rule::most_rows_in_turn;
    if ((!may_divide || to_.others.empty()) && take(observation, all_rows, may_divide)) return;
    Index rows = 0;
    for_each_row(observation, p,
                 [&](Index /*i*/, const auto& /*slope*/, const auto& /*residual*/) { ++rows; });
    for (Index row = 0; row < rows && outcome_.report.ok(); ++row) take(observation, row, false);
    outcome_.report.log_likelihood += observation.log_scale(p);
    // The row of a missing entry is empty.
    outcome_.innovation.degrees_of_freedom -= rows - observation.count();
  }

  /// Returns false, and changes nothing, if the update is incomplete and `may_decline`.
  template <class Observation>
  bool take(const Observation& observation, Index row, bool may_decline) {
    const Index choice = choose(observation, row);
    if (choice == open && may_decline) return false;
    if (choice >= 0) {
      shelve_current();
      enter(choice);
    }
    const auto update = [&](const Mixture<Model>& prior, Index beside) {
      context_.ceiling = ceiling_beside(ceiling_, to_.others.total() + beside);
      return Update<Model, Climber>(context_, settings_, row).run(observation, prior);
    };
    Mixture<Model>& result = context_.work.between;
    std::optional<Outcome> found;
    if (choice == open) {
      context_.work.spare.assign(1, {1, own_->mean, own_->covariance});
      found = update(context_.work.spare, current_->count());
      const auto product = static_cast<double>(result.size() * current_->size());
      // One mixture is exact, so it stays if it has room for both rings.
      if (product <= rule::product_share * static_cast<double>(ceiling_)) found.reset();
      if (found) shelve_current();
    }
    if (!found) found = update(*current_, 0);
    if (may_decline && found->incomplete) return false;
    if constexpr (needs_quadrature<Observation>) {
      if (choice != open && found->report.ok() && has_left_components(result)) {
        const double first = found->report.log_likelihood;
        found = update(context_.work.spare, 0);
        if (!found->report.ok() || found->report.log_likelihood < first)
          found = update(*current_, 0);
        found->report.warning = Warning::inconsistent;
      }
    }
    outcome_.append(*found);
    if (!outcome_.report.ok()) return true;
    std::swap(result, to_.mixture);
    current_ = &to_.mixture;
    if (!to_.others.empty()) share_news();
    return true;
  }

  /// Whether a posterior lies beyond all components of a mixture that is nearly one Gaussian, which
  /// is then left in `spare`. Quadrature splits at every step, so their tails are far too light.
  bool has_left_components(const Mixture<Model>& posterior) {
    if (current_->size() == 1 || messages_ == Messages::never) return false;
    const Model& model = context_.model;
    const auto& found = heaviest(posterior).mean;
    const auto is_far_from = [&](const auto& gaussian) {
      const Tangent<Model> offset = model.space().minus(found, gaussian.mean);
      const Cholesky<typename Model::Scalar, Model::tangent_size> root(gaussian.covariance);
      return squared_norm(root.forward(offset)) >
             square(rule::tail_distance) + static_cast<double>(offset.size() - 1);
    };
    if (!std::all_of(current_->begin(), current_->end(), is_far_from)) return false;
    const Summary<Model> prior = summary_of(model, *current_);
    context_.work.spare.assign(1, {1, prior.mean, prior.covariance});
    return is_far_from(prior) && volume_of(prior) < rule::gaussian_volume;
  }

  /// The mixture that is best split for this reading, or a new one if none is and it needs splits.
  template <class Observation>
  Index choose(const Observation& observation, Index row) {
    const bool is_alone = to_.others.empty();
    if (messages_ == Messages::never || context_.model.tangents() == 1 ||
        (is_alone && static_cast<double>(current_->size()) <= rule::few_components))
      return stay;
    if (!is_alone) summarise();
    Index choice = stay;
    with_gaussian_form(observation, [&](const auto& gaussian) {
      if (is_alone) summarise();
      const SlopeChanges<Model, typename Observation::Read> changes(context_, gaussian, row, *own_);
      double best = changes.resolved_share(*own_);
      for (Index b = 0; b < summaries_.count(); ++b) {
        const double share = changes.resolved_share(summaries_[b]);
        if (share > best) std::tie(best, choice) = std::pair{share, b};
      }
      if (best < rule::resolved_share && changes.bend(own_->covariance) > rule::gross_bend &&
          may_open())
        choice = open;
    });
    return choice;
  }

  /// A new mixture would have to split a wide angle again, and so gain nothing.
  bool may_open() const {
    return !has_wide_angle(context_.model, *own_) &&
           to_.others.count() + 1 < context_.model.tangents() &&
           ceiling_beside(ceiling_, to_.others.total() + current_->count()) == ceiling_ &&
           (!to_.others.empty() || spread_of(*own_) >= rule::least_spread);
  }

  /// Also closes the others that are no more than Gaussians.
  void summarise() {
    own_ = summary_of(context_.model, *current_);
    summaries_.clear();
    while (summaries_.count() < to_.others.count()) {
      summaries_.push_back(summary_of(context_.model, to_.others[summaries_.count()]));
      if (spread_of(summaries_.back()) >= rule::least_spread) continue;
      summaries_.pop_back();
      to_.others.erase(summaries_.count());
    }
  }

  void shelve_current() {
    to_.others.push_back(*current_);
    summaries_.push_back(*own_);
  }

  /// Makes one of the others current, in place of the mixture that `own_` describes.
  void enter(Index b) {
    to_.others.copy(b, to_.mixture);
    to_.others.erase(b);
    current_ = &to_.mixture;
    if (messages_ == Messages::on_entry) {
      outcome_.report.log_likelihood += Message<Model>(context_.model, summaries_[b], *own_)
                                            .multiply(to_.mixture, context_.work.gains);
    }
    own_ = summaries_[b];
    summaries_.erase(summaries_.begin() + b);
  }

  /// After an update. A mixture that is then no more than a Gaussian gives way to another.
  void share_news() {
    const Summary<Model> after = summary_of(context_.model, *current_);
    if (messages_ == Messages::at_once) {
      const Message<Model> message(context_.model, *own_, after);
      for (Index left = to_.others.count(); left > 0; --left) {
        to_.others.copy(0, context_.work.spare);
        to_.others.erase(0);
        message.multiply(context_.work.spare, context_.work.gains);
        to_.others.push_back(context_.work.spare);
      }
    }
    own_ = after;
    if (spread_of(after) < rule::least_spread) enter(to_.others.count() - 1);
  }

  Context<Model>& context_;
  const UpdateSettings<Model, Climber>& settings_;
  Messages messages_;
  Index ceiling_;
  /// Of the others, and of the current mixture before its update.
  List<Summary<Model>>& summaries_;
  std::optional<Summary<Model>> own_;
  const Mixture<Model>* current_;
  Posterior<Model>& to_;
  Outcome outcome_;
};

}  // namespace pflow::detail::sum
