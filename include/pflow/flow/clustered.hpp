/// @file
/// Clustered LEDH (Li and Coates 2016): similar particles share the map of their cluster's medoid.
///
/// The distance between two particles is a e + (1 - a) (1 - r). Here e is the Euclidean distance
/// between their predictions, scaled to [0, 2], and r the correlation between the flow's first
/// velocities there.
#pragma once

#include <pflow/exec/executor.hpp>
#include <pflow/flow/detail/medoids.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/kalman/belief.hpp>

namespace pflow {

/// How medoids are improved from their random start.
enum class MedoidSearch : std::uint8_t {
  /// FasterPAM (Schubert and Rousseeuw, 2021): ends when no swap of a medoid for a point helps.
  swap,
  /// Assigns points to medoids and re-centres each cluster, in turn. Cheaper, and less thorough.
  alternate
};

/// How particles are grouped. The defaults are the paper's, but for the search.
struct Clustering {
  Index clusters = 100;
  /// The weight of the Euclidean distance between the noise-free predictions. The rest goes to one
  /// minus the Pearson correlation of the flow's first slopes. So 1 is Euclidean and 0 is Pearson.
  double euclidean_share = 0.25;
  /// A factor for each component in both distances; zero leaves one out. Empty means all ones.
  Eigen::VectorXd scales;
  MedoidSearch search = MedoidSearch::alternate;
  /// Medoids are sought among at most this many distinct particles, which bounds the memory.
  Index sample_limit = 1024;
};

/// LEDH along the medoids only. It pays when there are many distinct parents or h is costly.
class ClusteredLedh : public detail::ExactFlow<FlowScope::clustered> {
 public:
  explicit ClusteredLedh(Clustering clustering = {}, Schedule schedule = {})
      : ExactFlow(std::move(schedule)), clustering_(std::move(clustering)) {
    const Clustering& given = clustering_;
    detail::require(given.clusters >= 1, "clustering.clusters", given.clusters,
                    "it must be at least 1");
    detail::require_fraction("clustering.euclidean_share", given.euclidean_share);
    detail::require(given.sample_limit >= 1, "clustering.sample_limit", given.sample_limit,
                    "it must be at least 1");
    detail::require_finite("clustering.scales", given.scales);
    detail::require(
        given.scales.size() == 0 || (given.scales.minCoeff() >= 0 && given.scales.maxCoeff() > 0),
        "clustering.scales", "negative or all zero",
        "it needs a positive entry and no negative one");
  }

  const Clustering& clustering() const { return clustering_; }

 private:
  Clustering clustering_;
};

namespace detail {

inline void require_scales_fit(const Clustering& settings, Index tangent_size) {
  if (settings.scales.size() == 0) return;
  require_size("the size of clustering.scales", settings.scales.size(), tangent_size);
}

/// Throws unless a flow's settings suit a state with this many degrees of freedom.
template <class Flow>
void require_flow_fits([[maybe_unused]] const Flow& flow, [[maybe_unused]] Index tangent_size) {
  if constexpr (Flow::scope == FlowScope::clustered) {
    require_scales_fit(flow.clustering(), tangent_size);
  }
}

/// Describes points by position and slope, and clusters them.
/// It is a template only so that a program without clusters does not compile its Eigen expressions.
template <class Column>
class BasicClusters {
 public:
  /// Makes room for `most` points, and starts a round of `count`.
  void begin(const Clustering& settings, Index count, Index most, Index tangent_size) {
    require_scales_fit(settings, tangent_size);
    used_.clear();
    for (Index i = 0; i < tangent_size; ++i) {
      if (settings.scales.size() == 0 || settings.scales[i] > 0) used_.push_back(i);
    }
    size_ = static_cast<Index>(used_.size());
    features_.resize(static_cast<std::size_t>(2 * size_ * most));
    multiplicities.reserve(static_cast<std::size_t>(most));
    multiplicities.assign(static_cast<std::size_t>(count), 1);
    medoids_.reserve(most, settings.clusters, settings.sample_limit);
  }

  /// How many particles each point stands for.
  std::vector<double> multiplicities;

  /// Describes the points from `first` on: `offset` from a common origin, at `start` in `frame`.
  template <class Frame, class Observation, class T, int D>
  void describe(const ClusteredLedh& flow, Index first, const Vector<T, D>& offset,
                const Frame& frame, const Observation& observation,
                const Vector<T, Frame::size>& start) {
    auto slope = zeros<Vector<T, D>>(offset.size());
    if (flow.clustering().euclidean_share < 1) {
      const auto problem = frame.problem(observation);
      const auto local = problem.linearise(start);
      const std::vector<double>& ends = flow.schedule().ends();
      const EulerStep<Plain<decltype(problem)>> step(problem, local, T(0),
                                                     T(ends.empty() ? 1e-3 : ends[0]));
      slope = times(frame.lift(), subtract(step.move(start), start));
    }
    const Index live =
        std::min<Index>(width_of<T>, static_cast<Index>(multiplicities.size()) - first);
    const Eigen::VectorXd& scales = flow.clustering().scales;
    for (Index k = 0; k < size_; ++k) {
      const double scale = scales.size() > 0 ? scales[used_[k]] : 1;
      const auto places = to_array(offset[used_[k]]);
      const auto slopes = to_array(slope[used_[k]]);
      for (Index l = 0; l < live; ++l) {
        position(first + l)[k] = is_finite(places[l]) ? scale * places[l] : 0;
        direction(first + l)[k] = is_finite(slopes[l]) ? scale * slopes[l] : 0;
      }
    }
    for (Index l = 0; l < live; ++l) standardise(direction(first + l));
  }

  void find(const Clustering& settings, const RandomKey& key) {
    const auto count = static_cast<Index>(multiplicities.size());
    // The paper rescales distances to [0, 2], the range of the other term. Two sweeps find the
    // cloud's diameter closely enough, without all pairs.
    const Index outermost = farthest_from(0, count);
    const double diameter = euclidean(outermost, farthest_from(outermost, count));
    const double by_position = diameter > 0 ? 2 * settings.euclidean_share / diameter : 0;
    const double by_slope = 1 - settings.euclidean_share;
    RandomStream<double> random(key);
    medoids_.find(
        multiplicities, settings.clusters, settings.sample_limit,
        settings.search == MedoidSearch::swap,
        [&](Index i, Index j) {
          return by_position * euclidean(i, j) + by_slope * decorrelation(i, j);
        },
        [&] { return random.uniform(); });
  }

  Span<const Index> medoids() const { return medoids_.medoids(); }
  Index cluster_of(Index point) const { return medoids_.cluster_of(point); }

 private:
  using Feature = Eigen::Map<Column>;

  Feature position(Index i) { return {features_.data() + 2 * size_ * i, size_}; }
  Feature direction(Index i) { return {features_.data() + (2 * i + 1) * size_, size_}; }

  /// Centres and scales a slope to unit length. A constant one becomes zero.
  static void standardise(Feature slope) {
    const double size = slope.norm();
    slope.array() -= slope.mean();
    const double spread = slope.norm();
    slope *= spread > 1e-12 * size ? 1 / spread : 0;
  }

  double euclidean(Index i, Index j) { return (position(i) - position(j)).norm(); }

  /// One minus the correlation, written so that equal slopes give exactly zero.
  double decorrelation(Index i, Index j) { return (direction(i) - direction(j)).squaredNorm() / 2; }

  Index farthest_from(Index from, Index count) {
    Index best = from;
    double reach = 0;
    for (Index i = 0; i < count; ++i) {
      if (euclidean(from, i) <= reach) continue;
      reach = euclidean(from, i);
      best = i;
    }
    return best;
  }

  std::vector<Index> used_;
  Index size_ = 0;
  std::vector<double> features_;
  Medoids medoids_;
};

using Clusters = BasicClusters<Eigen::VectorXd>;

}  // namespace detail
}  // namespace pflow
