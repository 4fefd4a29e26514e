/// @file
/// A twist for each peak of a path's posterior, and the sum of their estimates.
///
/// The smoother over a `GaussianSum` gives each step's posterior as a mixture. A path through its
/// components starts a twist, and so does one through the heaviest component that no twist covers
/// yet. Each twist's run counts only the paths that lie nearer to its peak than to any other. Those
/// regions divide the space, so the sum is unbiased and counts nothing twice.
#pragma once

#include <pflow/fitting/detail/twisted/twisted_run.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/smoothing/rts.hpp>

namespace pflow::detail {

/// `Series` is an `ObservedSeries`, which must outlive this.
template <class Series>
class PeakTwists {
  using Model = typename Series::Model;
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;
  using Mixture = std::vector<WeightedGaussian<Model>>;
  /// One component of each step.
  using Path = std::vector<const WeightedGaussian<Model>*>;

 public:
  PeakTwists(const Series& series, std::uint64_t seed) : series_(&series) {
    std::vector<Mixture> smoothed;
    nan_if_refused([&] { return filter_log_likelihood_ = smooth(seed, smoothed); });
    std::vector<Path> uncovered(smoothed.size());
    for (std::size_t t = 0; t < smoothed.size(); ++t) {
      for (const auto& one : smoothed[t]) uncovered[t].push_back(&one);
    }
    for (int start = 0; start < most_starts; ++start) {
      const Path path = path_through_uncovered(smoothed, uncovered);
      if (path.empty()) break;
      Twist<Series> twist =
          Twist<Series>::from_path(series, [&](Index t) { return path[t]->mean; });
      for (Index t = 0; t < series.steps(); ++t) {
        const auto is_covered = [&](const auto* one) {
          return one == path[t] || distance(twist, t, one->mean, one->covariance) < covered();
        };
        uncovered[t].erase(std::remove_if(uncovered[t].begin(), uncovered[t].end(), is_covered),
                           uncovered[t].end());
      }
      if (is_new(twist)) twists_.push_back(std::move(twist));
    }
    if (twists_.empty()) twists_.push_back(Twist<Series>::from_filter(series));
  }

  /// The `GaussianSum`'s, which is approximate. Minus infinity if that failed.
  double filter_log_likelihood() const { return filter_log_likelihood_; }

  /// The log of the estimate. The path and the effective size are those of one twist, picked by its
  /// share.
  double run(const TwistedRunSettings& settings) const {
    if (twists_.size() == 1) return TwistedRun(*series_, twists_[0], settings).run();
    RandomStream<double> random({settings.seed, 0, Purpose::smoothing});
    double total = -infinity<double>;
    for (std::size_t k = 0; k < twists_.size(); ++k) {
      Eigen::MatrixXd path;
      double mean_ess = 0;
      const TwistedRunSettings own{settings.particles,
                                   scrambled_seed(settings.seed, static_cast<Index>(k), 0), &path,
                                   &mean_ess};
      const double part =
          TwistedRun(*series_, twists_[k], own).run([&](const Eigen::MatrixXd& one) {
            return nearest_to(one) == k;
          });
      if (is_nan(part)) return part;
      if (!is_finite(part)) continue;
      total = is_finite(total) ? log_add(total, part) : part;
      if (std::log(random.uniform()) > part - total) continue;
      if (settings.path != nullptr) settings.path->swap(path);
      if (settings.mean_ess != nullptr) *settings.mean_ess = mean_ess;
    }
    return total;
  }

 private:
  /// More peaks than this mostly multiply from step to step, and then no list can hold them.
  static constexpr int most_starts = 8;
  /// Of a step's posterior. The log of the estimate may be too low by as much.
  static constexpr double least_share = 0.005;

  const Model& model() const { return series_->model(); }

  /// The squared distance within which nearly all draws of a Gaussian lie.
  double covered() const { return square(std::sqrt(static_cast<double>(model().tangents())) + 2); }

  double smooth(std::uint64_t seed, std::vector<Mixture>& smoothed) const {
    Options options;
    options.seed = seed;
    RtsSmoother smoother{GaussianSum<Model>(model(), options)};
    bool took_every_one = true;
    for (Index t = 0; t < series_->steps(); ++t) {
      if (t > 0)
        std::apply([&](const auto&... u) { smoother.predict(u...); }, series_->data().input(t));
      if (series_->observation(t))
        took_every_one = smoother.update(*series_->data().measurement(t)).ok() && took_every_one;
    }
    smoothed = smoother.smooth_components();
    return took_every_one ? smoother.filter().log_likelihood() : -infinity<double>;
  }

  /// From a Gaussian to the twist's posterior of step t, squared.
  double distance(const Twist<Series>& twist, Index t, const typename Model::State& mean,
                  const Covariance& covariance) const {
    const Cholesky<S, Model::tangent_size> both(add(covariance, twist.covariance(t)));
    return squared_norm(both.forward(model().space().minus(mean, twist.point(t))));
  }

  bool is_new(const Twist<Series>& twist) const {
    return std::all_of(twists_.begin(), twists_.end(), [&](const Twist<Series>& known) {
      for (Index t = 0; t < series_->steps(); ++t) {
        if (distance(known, t, twist.point(t), twist.covariance(t)) > 1) return true;
      }
      return false;
    });
  }

  /// Through the heaviest uncovered component of the step that has most of those, and from there to
  /// the likeliest neighbour at each step. It is empty if too little is uncovered.
  Path path_through_uncovered(const std::vector<Mixture>& smoothed,
                              const std::vector<Path>& uncovered) const {
    Index start = -1;
    double most = least_share;
    for (auto t = static_cast<Index>(uncovered.size()); t-- > 0;) {
      double share = 0;
      for (const auto* one : uncovered[t]) share += one->weight;
      if (share < most + least_share / 2) continue;
      most = share;
      start = t;
    }
    if (start < 0) return {};
    Path path(smoothed.size());
    path[start] =
        *std::max_element(uncovered[start].begin(), uncovered[start].end(),
                          [](const auto* a, const auto* b) { return a->weight < b->weight; });
    for (Index t = start + 1; t < series_->steps(); ++t) {
      path[t] = likeliest(smoothed[t], [&](const auto& one) { return link(t, *path[t - 1], one); });
    }
    for (Index t = start; t > 0; --t) {
      path[t - 1] =
          likeliest(smoothed[t - 1], [&](const auto& one) { return link(t, one, *path[t]); });
    }
    return path;
  }

  /// The log-density of the prediction from `before` at `after`, with the spread of both.
  double link(Index t, const WeightedGaussian<Model>& before,
              const WeightedGaussian<Model>& after) const {
    const auto motion = model().motion(before.mean, series_->data().input(t));
    const Cholesky<S, Model::tangent_size> both(
        add(Covariance(motion.propagated(before.covariance)), after.covariance));
    return -squared_norm(both.forward(model().space().minus(after.mean, motion.mean()))) / 2 -
           both.completed().log_determinant();
  }

  template <class LogDensity>
  static const WeightedGaussian<Model>* likeliest(const Mixture& mixture,
                                                  const LogDensity& log_density) {
    const WeightedGaussian<Model>* best = mixture.data();
    double top = -infinity<double>;
    for (std::size_t i = 0; mixture.size() > 1 && i < mixture.size(); ++i) {
      const double score = std::log(mixture[i].weight) + log_density(mixture[i]);
      if (is_nan(score) || score <= top) continue;
      top = score;
      best = &mixture[i];
    }
    return best;
  }

  /// The twist whose peak is nearest to `path`, in deviations of the first twist.
  std::size_t nearest_to(const Eigen::MatrixXd& path) const {
    std::vector<double> distances(twists_.size());
    for (Index t = 0; t < path.cols(); ++t) {
      const auto x = state_on<typename Model::State>(path, t);
      const Covariance& spread = twists_[0].covariance(t);
      for (std::size_t k = 0; k < twists_.size(); ++k) {
        const auto offset = model().space().minus(x, twists_[k].point(t));
        for (Index i = 0; i < offset.size(); ++i)
          distances[k] += spread(i, i) > 0 ? square(offset[i]) / spread(i, i) : 0;
      }
    }
    return static_cast<std::size_t>(std::min_element(distances.begin(), distances.end()) -
                                    distances.begin());
  }

  const Series* series_;
  double filter_log_likelihood_ = -infinity<double>;
  std::vector<Twist<Series>> twists_;
};

}  // namespace pflow::detail
