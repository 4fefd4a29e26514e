/// @file
/// The update of one mixture by one observation: it chooses the method for each of its terms.
#pragma once

#include <pflow/gaussian_sum/detail/gaussian_update.hpp>
#include <pflow/gaussian_sum/detail/general_update.hpp>
#include <pflow/gaussian_sum/detail/term_sum.hpp>
#include <pflow/kalman/detail/innovation.hpp>
#include <pflow/kalman/detail/least_squares/gain_update.hpp>
#include <pflow/kalman/detail/scans/scans.hpp>

namespace pflow::detail::sum {

/// Whether no Kalman step can follow it, nor any of its terms.
template <class Observation>
inline constexpr bool needs_quadrature =
    !is_scan<Observation> && !TermOf<Observation>::is_gaussian &&
    !detected<HasDegrees, TermOf<Observation>>;

/// What an update has found.
struct Outcome {
  Report report;
  /// The least squared distance, in deviations, at which a likely component explains the
  /// measurement.
  Innovation innovation;
  /// The part of the log-likelihood that is from scans. Except for a gate, they give no distance.
  std::optional<double> of_scans;
  /// See `Refinement`.
  bool incomplete = false;

  /// Takes in that of a later part of the measurement.
  void append(const Outcome& later) {
    const Report earlier = std::exchange(report, later.report);
    report.log_likelihood += earlier.log_likelihood;
    report.dropped += earlier.dropped;
    report.flow_steps = std::max(report.flow_steps, earlier.flow_steps);
    if (report.warning == Warning::none) report.warning = earlier.warning;
    innovation.squared_distance += later.innovation.squared_distance;
    innovation.degrees_of_freedom += later.innovation.degrees_of_freedom;
    if (later.of_scans) of_scans = of_scans.value_or(0) + *later.of_scans;
  }
};

template <class Model, class Climber>
struct UpdateSettings {
  const Climber& climber;
  /// The process noise since the last update.
  const typename Model::Covariance& noise;
  /// Without it, a likelihood whose law is unknown gives no distance.
  bool for_gate;
};

template <class Model, class Climber>
class Update {
 public:
  /// `row` is one whitened row of a Gaussian observation, or `all_rows`.
  Update(Context<Model>& context, const UpdateSettings<Model, Climber>& settings, Index row)
      : context_(context), settings_(settings), row_(row), sum_(context, outcome_.report) {}

  /// Leaves the posterior in the workspace's `between`, unless the status says otherwise.
  template <class Observation>
  Outcome run(const Observation& observation, const Mixture<Model>& prior) {
    if constexpr (is_scan<Observation>) {
      const Index likeliest = add_scan(observation, prior);
      sum_.finish(context_.ceiling);
      if (!outcome_.report.ok()) return outcome_;
      outcome_.of_scans = outcome_.report.log_likelihood;
      if (settings_.for_gate && likeliest >= 0) measure_distance(observation.detection(likeliest));
    } else {
      add_terms(observation, prior, 0, [](Piece<Model>& /*piece*/) {});
      sum_.finish(term_count(observation) > 1 ? branches_wanted(prior) : context_.ceiling);
      if (outcome_.report.ok()) measure_distance(observation);
    }
    return outcome_;
  }

 private:
  /// Adds the update of `start` by each term, after `adjust(piece)`, which multiplies the evidence
  /// by at most exp(`log_factor`). Returns the log of their weight.
  template <class Observation, class Adjust>
  double add_terms(const Observation& observation, const Mixture<Model>& start, double log_factor,
                   const Adjust& adjust) {
    double log_weight = -infinity<double>;
    const Index terms = term_count(observation);
    const Index first = likeliest_term(observation, start);
    for (Index k = 0; k < terms && outcome_.report.ok(); ++k) {
      sum_.make_room();
      context_.log_rival = sum_.log_heaviest() - log_factor;
      context_.work.splitter.start(start);
      update_pieces(term_of(observation, (first + k) % terms));
      for (Piece<Model>& piece : context_.work.splitter.pieces) adjust(piece);
      const double more = sum_.add(!Observation::is_gaussian);
      log_weight = is_finite(log_weight) ? log_add(log_weight, more) : more;
    }
    return log_weight;
  }

  /// The terms of a noise mixture multiply the components at each reading. Those that overlap add
  /// little to the posterior, so no more are wanted than fit side by side into it.
  Index branches_wanted(const Mixture<Model>& prior) const {
    if (static_cast<double>(context_.work.between.size()) <= rule::overlapping)
      return context_.ceiling;
    const double volume = volume_of(summary_of(context_.model, prior));
    return static_cast<Index>(
        std::min(std::max(rule::overlapping, volume), static_cast<double>(context_.ceiling)));
  }

  /// It goes first, so that no effort goes into a term which it outweighs.
  template <class Observation>
  static Index likeliest_term([[maybe_unused]] const Observation& observation,
                              [[maybe_unused]] const Mixture<Model>& start) {
    Index likeliest = 0;
    if constexpr (has_terms<Observation>) {
      const auto p = as_matrix(Observation::Read::read(heaviest(start).mean));
      double top = -infinity<double>;
      for (Index k = 0; k < term_count(observation); ++k) {
        const double height = term_of(observation, k).log_density(p);
        if (height > top) std::tie(top, likeliest) = std::pair{height, k};
      }
    }
    return likeliest;
  }

  /// Returns the detection that is nearest to a likely component, or -1 if the miss is nearer.
  template <class Scan>
  Index add_scan(const Scan& scan, const Mixture<Model>& prior) {
    using Read = typename Scan::Read;
    AssociationSums<Scan> associations(scan);
    add_miss(scan, prior, associations);
    Index likeliest = -1;
    for (Index j = 0; j < scan.detections() && outcome_.report.ok(); ++j) {
      const double log_weight = log_weight_bound(scan, j, as_matrix(Read::read(prior[0].mean)));
      const Mixture<Model>& gated = gate(scan, j, prior, log_weight);
      if (gated.empty()) continue;
      const auto weigh = [&](Piece<Model>& piece) {
        if constexpr (Scan::has_constant_weights) {
          piece.log_evidence += log_weight;
        } else if (is_finite(piece.log_evidence)) {
          const auto log_factor = [&](const auto& p) { return scan.log_weight(j, p); };
          piece.log_evidence += reweight<Read>(context_.model, piece.after, log_factor).log_mean;
        }
      };
      const double cost = sum_.cost();
      associations.add(j, add_terms(scan.detection(j), gated, log_weight, weigh));
      if (sum_.cost() < cost) likeliest = j;
    }
    return likeliest;
  }

  /// The components for which detection j may matter. The first one's screens serve the others.
  template <class Scan>
  const Mixture<Model>& gate(const Scan& scan, Index j, const Mixture<Model>& prior,
                             double log_weight) {
    using Read = typename Scan::Read;
    const auto detection = scan.detection(j);
    const auto screen = [&](const Component<Model>& c) {
      const Frame<Model, Read, typename Model::Scalar> frame(context_.model,
                                                             {c.mean, c.covariance});
      return Screen(detection, as_matrix(Read::read(c.mean)), frame.root().lower(), true);
    };
    auto& screens = context_.work.screens;
    if (j == 0) {
      screens.clear();
      for (const auto& c : prior) screens.emplace_back(screen(c), std::log(c.weight));
    }
    const bool is_served = Screen::serves(scan.detection(0), detection);
    Mixture<Model>& gated = context_.work.gated;
    gated.clear();
    for (Index i = 0; i < prior.count(); ++i) {
      const auto& [shared, log_share] = screens[i];
      const double bound = is_served ? shared.log_bound(detection) : screen(prior[i]).log_bound();
      if (!(log_weight + log_share + bound < sum_.log_heaviest() - gate_depth))
        gated.push_back(prior[i]);
    }
    return gated;
  }

  /// A component stays whole, unless the chance of a miss varies much across it.
  template <class Scan>
  void add_miss(const Scan& scan, const Mixture<Model>& prior,
                AssociationSums<Scan>& associations) {
    using Read = typename Scan::Read;
    Mixture<Model>& uneven = context_.work.gated;
    uneven.clear();
    context_.work.splitter.start(prior);
    const auto log_miss = [&](const auto& p) { return scan.log_miss(p); };
    for (Piece<Model>& piece : context_.work.splitter.pieces) {
      piece.after = {piece.before.mean, piece.before.covariance};
      piece.misfit = 0;
      piece.doubtful = false;
      if constexpr (Scan::has_constant_weights) {
        piece.log_evidence = log_miss(as_matrix(Read::read(piece.before.mean)));
      } else {
        const Reweighting found = reweight<Read>(context_.model, piece.after, log_miss);
        const bool is_uneven = found.evenness < rule::least_evenness;
        piece.log_evidence = is_uneven ? -infinity<double> : found.log_mean;
        if (is_uneven) uneven.push_back(piece.before);
      }
    }
    associations.add(-1, sum_.add(false));
    if constexpr (!Scan::has_constant_weights) {
      if (!uneven.empty())
        associations.add(-1, add_terms(scan.term(0), uneven, 0, [](Piece<Model>& /*piece*/) {}));
    }
  }

  template <class Observation>
  void update_pieces(const Observation& observation) {
    if constexpr (Observation::is_linear) {
      update_linear(observation);
    } else if constexpr (Observation::is_gaussian) {
      const Refinement made = update_gaussian(
          Measured<Model, Observation>{context_, observation, row_, settings_.noise},
          settings_.climber);
      outcome_.report.flow_steps = made.steps;
      outcome_.incomplete |= made.incomplete;
    } else if constexpr (detected<HasDegrees, Observation>) {
      update_pieces(AtUnitScale<Observation>(observation));
    } else {
      GeneralUpdate<Model, Observation>(context_, observation).run();
    }
  }

  template <class Observation>
  void update_linear(const Observation& observation) {
    const Model& model = context_.model;
    auto& pieces = context_.work.splitter.pieces;
    const Index grain = 1 + 1024 / (model.tangents() * model.tangents());
    for_each_job<1>(context_.executor, 0, pieces.count(), grain, [&](Index /*task*/, Index i) {
      const Belief<Model> prior{pieces[i].before.mean, pieces[i].before.covariance};
      UpdatedBelief<Model> updated;
      if (!update_by_gain(model, observation, prior, updated)) {
        const Frame<Model, typename Observation::Read, typename Model::Scalar> frame(model, prior);
        const auto problem = frame.problem(observation);
        updated = kalman_update(frame, prior, problem, problem.origin());
      }
      record(pieces[i], updated, 0);
    });
  }

  template <class Observation>
  void measure_distance(const Observation& observation) {
    Innovation found{sum_.cost() + 2 * sum_.log_heaviest(),
                     row_ == all_rows ? observation.count() : 1};
    if constexpr (!Observation::is_gaussian) {
      const Piece<Model>& nearest = sum_.nearest();
      const Belief<Model> prior{nearest.before.mean, nearest.before.covariance};
      if (settings_.for_gate) {
        found.squared_distance =
            calibrated_distance(context_.model, observation, prior, nearest.misfit);
      } else {
        const auto misfit = static_cast<typename Model::Scalar>(nearest.misfit);
        found = running_innovation(context_.model, observation, prior,
                                   {nearest.after, 0, misfit, true});
      }
      found.squared_distance += nearest.travel;
    }
    if (found.degrees_of_freedom > 0)
      outcome_.innovation = {std::max(found.squared_distance, 0.0), found.degrees_of_freedom};
  }

  Context<Model>& context_;
  const UpdateSettings<Model, Climber>& settings_;
  Index row_;
  Outcome outcome_;
  TermSum<Model> sum_;
};

}  // namespace pflow::detail::sum
