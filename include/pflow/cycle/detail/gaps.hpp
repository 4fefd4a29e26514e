/// @file
/// Cuts a cloud of particles at its empty gaps, so that a gate can judge a measurement by the
/// nearest cluster. One Gaussian over them all would reject the centre of a light peak, and accept
/// the empty middle between two.
///
/// Along each axis that the likelihood reads, a histogram shows the widest empty stretch. With n
/// distinct particles of deviation s, it is a gap if it is wider than s max(1/2, 64 / n), which
/// chance seldom leaves in a Gaussian sample. Each side is then cut in the same way.
#pragma once

#include <optional>
#include <pflow/kalman/belief.hpp>
#include <pflow/particles/particle_set.hpp>
#include <pflow/posterior/detail/moments.hpp>

namespace pflow::detail {

/// What a gate has found out about a prediction. Each part costs passes over the particles.
template <class Model>
struct GateView {
  Belief<Model> whole;
  std::optional<bool> seems_divided;
  std::optional<std::vector<Belief<Model>>> clusters;
};

/// A peak of weight w lies at the squared distance 1 / w - 1 under the whole cloud's moments. One
/// that is too light for `seem_present` therefore exceeds the usual distance by at least this.
inline constexpr double light_peak_distance = 6;

template <class Model, class Read>
class Gaps {
  using Axes = std::conditional_t<is_flat<typename Model::Space>, Read, Components<>>;
  static constexpr int size = Axes::template size<Model::tangent_size>;
  using Point = Vector<double, size>;
  using State = typename Model::State;

 public:
  /// Offsets are measured from `centre`. It refers to its arguments.
  Gaps(const Model& model, const State& centre)
      : model_(model), centre_(centre), axes_(place_of(centre).size()) {}

  /// A quick look at a few of the particles.
  bool seem_present(const ParticlesOf<Model>& cloud) const {
    constexpr Index sample = 64;
    return widest_gap({cloud, task_count(cloud.size(), sample), 2}, everywhere()).axis >= 0;
  }

  /// The moments of each cluster. It is empty if there is only one.
  PFLOW_COLD std::vector<Belief<Model>> clusters(const ParticlesOf<Model>& cloud) const {
    std::vector<Belief<Model>> found;
    divide({cloud, 1, 5 + 2 * axes_}, everywhere(), 0, found);
    return found;
  }

 private:
  /// In more dimensions, particles are too few to keep separate peaks.
  static constexpr Index most_axes = 8;
  static constexpr int most_depth = 12;
  static constexpr int bins = 64;

  struct Sample {
    const ParticlesOf<Model>& cloud;
    Index stride;
    Index least;  ///< Fewer particles than this are a tail, not a cluster.
  };
  struct Cell {
    Point low;
    Point high;
  };
  struct Gap {
    Index axis = -1;
    double middle = 0;
  };

  Cell everywhere() const {
    return {Point::Constant(axes_, -infinity<double>), Point::Constant(axes_, infinity<double>)};
  }

  Point place_of(const State& x) const {
    return convert<double>(as_matrix(Axes::read(model_.space().minus(x, centre_))));
  }

  /// Calls `visit(weight, state, place, is_new)` for the particles in the cell that have some
  /// weight. Copies are neighbours, and only the first is new.
  template <class Visit>
  void for_each_in(const Sample& sample, const Cell& cell, const Visit& visit) const {
    const double negligible = 1e-3 / static_cast<double>(sample.cloud.size());
    Point last = cell.high;
    for (Index i = 0; i < sample.cloud.size(); i += sample.stride) {
      const double weight = sample.cloud.weight(i);
      if (weight < negligible) continue;
      const State x = sample.cloud.state(i);
      const Point place = place_of(x);
      bool inside = true;
      for (Index k = 0; k < axes_; ++k)
        inside = inside && place[k] >= cell.low[k] && place[k] < cell.high[k];
      if (!inside) continue;
      visit(weight, x, place, place != last);
      last = place;
    }
  }

  Gap widest_gap(const Sample& sample, const Cell& cell) const {
    if (axes_ > most_axes) return {};
    Cell range{cell.high, cell.low};
    Index count = 0;
    for_each_in(sample, cell, [&](double, const State&, const Point& place, bool is_new) {
      for (Index k = 0; k < axes_; ++k) {
        range.low[k] = std::min(range.low[k], place[k]);
        range.high[k] = std::max(range.high[k], place[k]);
      }
      count += is_new ? 1 : 0;
    });
    if (count < 2 * sample.least) return {};
    const auto scale = tabulate<Point>(axes_, [&](Index k) {
      return range.high[k] > range.low[k] ? bins / (range.high[k] - range.low[k]) : 0;
    });
    std::array<std::array<ParticleIndex, bins>, size == Eigen::Dynamic ? most_axes : size> counts{};
    for_each_in(sample, cell, [&](double, const State&, const Point& place, bool is_new) {
      for (Index k = 0; k < axes_ && is_new; ++k) {
        ++counts[k][static_cast<int>(std::min(bins - 1.0, (place[k] - range.low[k]) * scale[k]))];
      }
    });
    Gap best;
    double widest = std::max(0.5, 64 / static_cast<double>(count));
    for (Index k = 0; k < axes_; ++k) {
      const double deviation = deviation_of(counts[k], count);
      Index below = counts[k][0];
      for (int bin = 1, previous = 0; bin < bins; below += counts[k][bin++]) {
        if (counts[k][bin] == 0) continue;
        if (std::min(below, count - below) >= sample.least &&
            bin - previous - 1 > widest * deviation) {
          widest = (bin - previous - 1) / deviation;
          best = {k, range.low[k] + (bin + previous + 1) / (2 * scale[k])};
        }
        previous = bin;
      }
    }
    return best;
  }

  /// In bins.
  static double deviation_of(const std::array<ParticleIndex, bins>& counts, Index total) {
    double sum = 0;
    double squares = 0;
    for (int bin = 0; bin < bins; ++bin) {
      sum += 1.0 * bin * counts[bin];
      squares += 1.0 * bin * bin * counts[bin];
    }
    const auto n = static_cast<double>(total);
    return std::sqrt(std::max(squares / n - square(sum / n), 0.0));
  }

  void divide(const Sample& sample, const Cell& cell, int depth,
              std::vector<Belief<Model>>& found) const {
    const Gap gap = depth < most_depth ? widest_gap(sample, cell) : Gap{};
    if (gap.axis < 0) {
      if (depth > 0) found.push_back(moments_in(sample, cell));
      return;
    }
    for (Point Cell::*const side : {&Cell::low, &Cell::high}) {
      Cell part = cell;
      (part.*side)[gap.axis] = gap.middle;
      divide(sample, part, depth + 1, found);
    }
  }

  /// The covariance of few effective particles is too small, so some of the unweighted one is
  /// added.
  Belief<Model> moments_in(const Sample& sample, const Cell& cell) const {
    const auto terms = [&](bool weighted) {
      return [&, weighted](const auto& visit) {
        const typename Model::Covariance* const none = nullptr;
        for_each_in(sample, cell, [&](double weight, const State& x, const Point&, bool) {
          visit(weighted ? weight : 1, x, none);
        });
      };
    };
    const auto cluster = mixture_moments(model_, terms(true));
    double squares = 0;
    terms(true)([&](double weight, const State&, const auto*) {
      squares += square(weight / cluster.weight);
    });
    const auto padding = static_cast<typename Model::Scalar>(
        std::min(1.0, static_cast<double>(axes_ + 2) * squares));
    return {cluster.mean,
            add(cluster.covariance,
                scaled(padding, mixture_covariance(model_, terms(false), cluster.mean)))};
  }

  const Model& model_;
  const State& centre_;
  Index axes_;
};

}  // namespace pflow::detail
