/// @file
/// Chooses the method for an observation, and gathers the updated pieces into a mixture.
#pragma once

#include <pflow/core/report.hpp>
#include <pflow/gaussian_sum/detail/gaussian_update.hpp>
#include <pflow/gaussian_sum/detail/general_update.hpp>
#include <pflow/kalman/detail/innovation.hpp>
#include <pflow/kalman/detail/scans/scans.hpp>

namespace pflow::detail::sum {

template <class Model, class Climber>
class Update {
 public:
  /// `noise` is the process noise since the last update.
  /// Without `for_gate`, a likelihood whose law is unknown gives no distance.
  Update(Context<Model>& context, const Climber& climber, const typename Model::Covariance& noise,
         bool for_gate)
      : context_(context), climber_(climber), noise_(noise), for_gate_(for_gate) {}

  /// Fills `posterior`, unless the report's status says otherwise.
  template <class Observation>
  void run(const Observation& observation, const Mixture<Model>& prior, Mixture<Model>& posterior) {
    prior_ = &prior;
    posterior_ = &posterior;
    take(observation);
  }

  Report report;
  /// The least squared distance, in deviations, at which a likely component explains the
  /// measurement.
  Innovation innovation;
  /// The part of the log-likelihood that is from scans. Except for a gate, they give no distance.
  std::optional<double> of_scans;

 private:
  template <class Observation>
  void take(const Observation& observation) {
    if constexpr (!Observation::is_gaussian && detected<IsProduct, Observation>) {
      observation.parts().visit([&](const auto& part) {
        if (report.ok()) take(part);
      });
    } else {
      Mixture<Model>& result = context_.work.between;
      result.clear();
      sums_ = {};
      if constexpr (is_scan<Observation>) {
        add_scan(observation);
      } else {
        add_terms(observation, *prior_, [](Piece<Model>& /*piece*/) {});
      }
      if (report.ok() && result.empty()) {
        report.status = Status::impossible;
        report.log_likelihood = -infinity<double>;
      }
      if (!report.ok()) return;
      const double total = context_.reduce(result);
      const double log_evidence = sums_.log_unit + std::log(total);
      report.log_likelihood += log_evidence;
      if (sums_.doubtful > total / 2) report.warning = Warning::degenerate;
      if constexpr (is_scan<Observation>) {
        of_scans = of_scans.value_or(0) + log_evidence;
        if (for_gate_ && sums_.detection >= 0)
          measure_distance(observation.detection(sums_.detection));
      } else {
        measure_distance(observation);
      }
      std::swap(result, *posterior_);
      prior_ = posterior_;
    }
  }

  /// Adds the update of `start` by each term to the result, after `adjust(piece)`. Returns the log
  /// of their weight.
  template <class Observation, class Adjust>
  double add_terms(const Observation& observation, const Mixture<Model>& start,
                   const Adjust& adjust) {
    Mixture<Model>& result = context_.work.between;
    double log_weight = -infinity<double>;
    for (Index k = 0; k < term_count(observation) && report.ok(); ++k) {
      // Makes room for the next term.
      if (result.count() > context_.ceiling) sums_.rescale(std::log(context_.reduce(result)));
      context_.work.splitter.start(start);
      update_pieces(term_of(observation, k));
      for (Piece<Model>& piece : context_.work.splitter.pieces) adjust(piece);
      const double more = gather(result, !Observation::is_gaussian);
      log_weight = is_finite(log_weight) ? log_add(log_weight, more) : more;
    }
    return log_weight;
  }

  /// Each detection updates only the components for which it may matter.
  template <class Scan>
  void add_scan(const Scan& scan) {
    using Read = typename Scan::Read;
    AssociationSums<Scan> associations(scan);
    add_miss(scan, associations);
    if (scan.detections() == 0) return;
    const auto first = scan.detection(0);
    const auto screen = [&](const Component<Model>& c, const typename Scan::Detection& detection) {
      const Frame<Model, Read, typename Model::Scalar> frame(context_.model,
                                                             {c.mean, c.covariance});
      return Screen(detection, as_matrix(Read::read(c.mean)), frame.root().lower(), true);
    };
    auto& screens = context_.work.screens;
    screens.clear();
    for (const auto& c : *prior_) screens.emplace_back(screen(c, first), std::log(c.weight));
    const auto anywhere = as_matrix(Read::read(prior_->front().mean));
    Mixture<Model>& gated = context_.work.gated;
    for (Index j = 0; j < scan.detections() && report.ok(); ++j) {
      const auto detection = scan.detection(j);
      const bool is_served = Screen::serves(first, detection);
      const double log_weight = log_weight_bound(scan, j, anywhere);
      gated.clear();
      for (Index i = 0; i < prior_->count(); ++i) {
        const auto& [shared, log_share] = screens[i];
        const double bound =
            is_served ? shared.log_bound(detection) : screen((*prior_)[i], detection).log_bound();
        if (!(log_weight + log_share + bound < sums_.top - gate_depth))
          gated.push_back((*prior_)[i]);
      }
      if (gated.empty()) continue;
      const double cost = sums_.cost;
      context_.log_rival = sums_.top - log_weight;
      associations.add(j, add_terms(detection, gated, [&](Piece<Model>& piece) {
                         if constexpr (Scan::has_constant_weights) {
                           piece.log_evidence += log_weight;
                         } else if (is_finite(piece.log_evidence)) {
                           const auto log_factor = [&](const auto& p) {
                             return scan.log_weight(j, p);
                           };
                           piece.log_evidence +=
                               reweight<Read>(context_.model, piece.after, log_factor).log_mean;
                         }
                       }));
      context_.log_rival = -infinity<double>;
      if (sums_.cost < cost) sums_.detection = j;
    }
  }

  /// A component stays whole, unless the chance of a miss varies much across it.
  template <class Scan>
  void add_miss(const Scan& scan, AssociationSums<Scan>& associations) {
    using Read = typename Scan::Read;
    Mixture<Model>& uneven = context_.work.gated;
    uneven.clear();
    context_.work.splitter.start(*prior_);
    const auto log_miss = [&](const auto& p) { return scan.log_miss(p); };
    for (Piece<Model>& piece : context_.work.splitter.pieces) {
      piece.after = {piece.before.mean, piece.before.covariance};
      piece.misfit = 0;
      piece.doubtful = false;
      if constexpr (Scan::has_constant_weights) {
        piece.log_evidence = log_miss(as_matrix(Read::read(piece.before.mean)));
      } else {
        const Reweighting found = reweight<Read>(context_.model, piece.after, log_miss);
        piece.log_evidence = found.evenness < 0.9 ? -infinity<double> : found.log_mean;
        if (found.evenness < 0.9) uneven.push_back(piece.before);
      }
    }
    associations.add(-1, gather(context_.work.between, false));
    if constexpr (!Scan::has_constant_weights) {
      if (!uneven.empty())
        associations.add(-1, add_terms(scan.term(0), uneven, [](Piece<Model>& /*piece*/) {}));
    }
  }

  template <class Observation>
  void update_pieces(const Observation& observation) {
    if constexpr (Observation::is_linear) {
      update_linear(observation);
    } else if constexpr (Observation::is_gaussian) {
      report.flow_steps =
          GaussianUpdate<Model, Observation, Climber>(context_, observation, climber_, noise_)
              .run();
    } else if constexpr (detected<HasDegrees, Observation>) {
      update_pieces(AtUnitScale<Observation>(observation));
    } else {
      GeneralUpdate<Model, Observation>(context_, observation).run();
    }
  }

  template <class Observation>
  void update_linear(const Observation& observation) {
    auto& pieces = context_.work.splitter.pieces;
    const Index grain = 1 + 1024 / (context_.model.tangents() * context_.model.tangents());
    for_each_job<1>(context_.executor, 0, pieces.count(), grain, [&](Index /*task*/, Index i) {
      const Belief<Model> prior{pieces[i].before.mean, pieces[i].before.covariance};
      const Frame<Model, typename Observation::Read, typename Model::Scalar> frame(context_.model,
                                                                                   prior);
      const auto problem = frame.problem(observation);
      record(pieces[i], kalman_update(frame, prior, problem, problem.origin()), 0);
    });
  }

  /// Appends the pieces to `result`, whose weights are in units of exp(`sums_.log_unit`). Returns
  /// the log of their weight.
  double gather(Mixture<Model>& result, bool keeps_nearest) {
    auto& pieces = context_.work.splitter.pieces;
    double failed = 0;
    Index culprit = -1;
    double top = -infinity<double>;
    for (Index i = 0; i < pieces.count(); ++i) {
      Piece<Model>& piece = pieces[i];
      if (piece.log_evidence < -std::numeric_limits<double>::max()) continue;
      if (is_finite(piece.log_evidence) && finite_entries(piece.after.mean) &&
          finite_entries(piece.after.covariance)) {
        top = std::max(top, piece.log_evidence += std::log(piece.before.weight));
        continue;
      }
      piece.log_evidence = -infinity<double>;
      failed += piece.before.weight;
      ++report.dropped;
      if (culprit < 0) culprit = i;
    }
    // A Gaussian's far tail may always leave the function's domain.
    if (failed > 0.01) {
      report.status = Status::invalid_model;
      report.particle = culprit;
    }
    if (!is_finite(top)) return top;
    if (result.empty()) sums_.log_unit = top;
    if (top > sums_.log_unit) {
      for (auto& component : result) component.weight *= std::exp(sums_.log_unit - top);
      sums_.rescale(top - sums_.log_unit);
    }
    sums_.top = std::max(sums_.top, top);
    const Piece<Model>* nearest = nullptr;
    double total = 0;
    for (const Piece<Model>& piece : pieces) {
      if (!(piece.log_evidence > sums_.log_unit - 30)) continue;
      const double weight = std::exp(piece.log_evidence - sums_.log_unit);
      result.push_back({weight, piece.after.mean, piece.after.covariance, piece.before.clock,
                        piece.before.mode});
      total += weight;
      sums_.doubtful += piece.doubtful ? weight : 0;
      if (const double cost = piece.misfit + piece.travel - 2 * piece.log_evidence;
          cost < sums_.cost) {
        sums_.cost = cost;
        nearest = &piece;
      }
    }
    if (nearest != nullptr && keeps_nearest) nearest_ = *nearest;
    return sums_.log_unit + std::log(total);
  }

  template <class Observation>
  void measure_distance(const Observation& observation) {
    Innovation part{sums_.cost + 2 * sums_.top, observation.count()};
    if constexpr (!Observation::is_gaussian) {
      const Belief<Model> prior{nearest_->before.mean, nearest_->before.covariance};
      if (for_gate_) {
        part.squared_distance =
            calibrated_distance(context_.model, observation, prior, nearest_->misfit);
      } else {
        part = running_innovation(
            context_.model, observation, prior,
            {nearest_->after, 0, static_cast<typename Model::Scalar>(nearest_->misfit), true});
      }
      part.squared_distance += nearest_->travel;
    }
    if (part.degrees_of_freedom == 0) return;
    innovation.squared_distance += std::max(part.squared_distance, 0.0);
    innovation.degrees_of_freedom += part.degrees_of_freedom;
  }

  struct Sums {
    double log_unit = 0;
    double doubtful = 0;
    double top = -infinity<double>;  ///< The heaviest piece's log-weight.
    double cost = infinity<double>;
    Index detection = -1;  ///< The one that has that cost.

    void rescale(double log_factor) {
      log_unit += log_factor;
      doubtful *= std::exp(-log_factor);
    }
  };

  Context<Model>& context_;
  const Climber& climber_;
  const typename Model::Covariance& noise_;
  bool for_gate_;
  const Mixture<Model>* prior_ = nullptr;
  Mixture<Model>* posterior_ = nullptr;
  Sums sums_;
  std::optional<Piece<Model>> nearest_;
};

}  // namespace pflow::detail::sum
