/// @file
/// The probabilistic data association filter (Bar-Shalom and Tse 1975), for a scan in which at most
/// one detection is the target's.
///
/// The posterior is a mixture. The prior has the weight 1 - Pd, for a miss. Its Kalman update by
/// detection j has the weight Pd p(z_j) / (the clutter's density at z_j). The result is the
/// Gaussian with that mixture's moments.
#pragma once

#include <pflow/kalman/detail/matched_moments.hpp>
#include <pflow/kalman/detail/scans/scans.hpp>

namespace pflow::detail {

/// Bounds the evidence that `Helper` would give to detections like `first`, to which it refers.
template <class Model, class Helper, class Detection>
class Gating {
  using Read = typename Detection::Read;

 public:
  Gating(const Model& model, const Belief<Model>& prior, const Detection& first)
      : frame_(model, prior), first_(&first), shared_(screen_for(first)) {}

  double log_bound(const Detection& detection) const {
    return Screen::serves(*first_, detection) ? shared_.log_bound(detection)
                                              : screen_for(detection).log_bound();
  }

 private:
  Screen screen_for(const Detection& detection) const {
    return {detection, as_matrix(Read::read(frame_.mean())), frame_.root().lower(),
            !std::is_same_v<Helper, EkfCovariance>};
  }

  Frame<Model, Read, typename Model::Scalar> frame_;
  const Detection* first_;
  Screen shared_;
};

/// Calls `visit(j, log_weight)` for each term that matters, where the miss is -1. The total weight
/// is NaN if the model failed.
template <class Model, class Helper, class Scan, class Visit>
MatchedMoments<Model> associate(const Model& model, const Helper& helper, const Scan& scan,
                                const PreciseBelief<Model>& prior, const Visit& visit) {
  using Read = typename Scan::Read;
  const auto centre = as_matrix(Read::read(prior.mean));
  MatchedMoments<Model> posterior(model);
  double top = -infinity<double>;
  const auto take = [&](Index j, double log_weight, PreciseBelief<Model> term) {
    const auto log_factor = [&](const auto& p) {
      return j < 0 ? scan.log_miss(p) : scan.log_weight(j, p);
    };
    if constexpr (Scan::has_constant_weights) {
      log_weight += log_factor(centre);
    } else {
      const Reweighting found = reweight<Read>(model, term, log_factor);
      if (found.evenness != 1) term.root.reset();
      log_weight += found.log_mean;
    }
    posterior.add(log_weight, term);
    top = std::max(top, log_weight);
    if (posterior.is_first_pass()) visit(j, log_weight);
  };
  if (scan.detections() == 0) {
    take(-1, 0, prior);
    return posterior;
  }
  const auto first = scan.detection(0);
  // For one detection the bound would cost more than the update that it might save.
  std::optional<Gating<Model, Helper, typename Scan::Detection>> gating;
  if (scan.detections() > 1) gating.emplace(model, prior, first);
  do {
    top = -infinity<double>;
    take(-1, 0, prior);
    for (Index j = 0; j < scan.detections(); ++j) {
      const auto detection = scan.detection(j);
      if (gating &&
          log_weight_bound(scan, j, centre) + gating->log_bound(detection) < top - gate_depth)
        continue;
      auto updated = Precise<Helper>(helper).update(model, detection, prior, prior.mean);
      take(j, updated.valid ? updated.log_likelihood : std::numeric_limits<double>::quiet_NaN(),
           {std::move(updated.belief), std::move(updated.root)});
    }
  } while (posterior.starts_again());
  return posterior;
}

}  // namespace pflow::detail
