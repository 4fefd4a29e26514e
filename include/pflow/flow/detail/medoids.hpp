/// @file
/// k-medoids: chooses K of the points so that the summed distance from each point to its nearest
/// chosen one is small. It needs only distances, so they may be correlations or any mixture.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <numeric>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>
#include <utility>
#include <vector>

namespace pflow::detail {

/// The search and its workspace.
class Medoids {
 public:
  /// After this, `find` allocates nothing for this limit and up to these counts.
  void reserve(Index count, Index clusters, Index sample_limit) {
    require(count >= 0, "count", count, "it must not be negative");
    require(clusters >= 1, "clusters", clusters, "it must be at least 1");
    require(sample_limit >= 1, "sample_limit", sample_limit, "it must be at least 1");
    clusters = std::min(clusters, count);
    const Index tabled = std::min(count, sample_limit);
    table_.reserve(tabled * tabled);
    points_.reserve(sample_size(count, clusters, sample_limit));
    order_.reserve(count);
    if (count > sample_limit) priorities_.reserve(count);
    cluster_of_.reserve(count);
    medoids_.reserve(clusters);
    removal_loss_.reserve(clusters);
    swap_loss_.reserve(clusters);
    first_member_.reserve(clusters);
  }

  /// Clusters one point for each of the positive `multiplicities`: `by_swaps`, or else by assigning
  /// and re-centring in turn.
  ///
  /// `distance(i, j)` is called with i < j and must be finite; a value below zero counts as zero.
  /// `uniform()` gives draws in (0, 1). With more than `sample_limit` points, the search sees a
  /// random sample of that many. If that leaves it no choice of medoids, it sees two points for
  /// each cluster, and keeps no table of distances.
  template <class Distance, class Uniform>
  void find(Span<const double> multiplicities, Index clusters, Index sample_limit, bool by_swaps,
            Distance&& distance, Uniform&& uniform) {
    const Index count = multiplicities.size();
    for (const double weight : multiplicities) require_positive("multiplicity", weight);
    reserve(count, clusters, sample_limit);
    cluster_of_.resize(count);
    medoids_.resize(std::min(clusters, count));
    if (clusters >= count) {
      std::iota(medoids_.begin(), medoids_.end(), Index{0});
      std::iota(cluster_of_.begin(), cluster_of_.end(), Index{0});
      return;
    }

    const auto measure = [&](Index i, Index j) {
      if (i == j) return 0.0;
      const double value = distance(std::min(i, j), std::max(i, j));
      require(is_finite(value), "the distance between two points", value, "it must be finite");
      return std::max(value, 0.0);
    };
    const auto direct = [&](Index a, Index b) {
      return measure(points_[a].index, points_[b].index);
    };
    const Index size = sample_size(count, clusters, sample_limit);
    draw_sample(multiplicities, size, uniform);
    if (size <= sample_limit) {
      fill_table(direct);
      const double* const table = table_.data();
      optimise(
          by_swaps, [=](Index a, Index b) { return table[a * size + b]; }, uniform);
    } else {
      optimise(by_swaps, direct, uniform);
    }
    assign_all(measure);
  }

  /// The point at the centre of each cluster. They are distinct.
  Span<const Index> medoids() const { return medoids_; }

  /// The place in `medoids()` of the nearest medoid to point `i`. A medoid is always in its own
  /// cluster, so none is empty.
  Index cluster_of(Index i) const { return cluster_of_[i]; }

 private:
  static constexpr Index none = -1;
  /// A move must gain more than rounding could, or equally good medoids could take turns for ever.
  static constexpr double least_gain = 1e-11;

  /// A point of the sample. During the search, `medoids_` holds places in `points_`.
  struct Point {
    Index index = 0;
    double weight = 0;
    double first_distance = 0;
    double second_distance = 0;
    Index first = none;   // the nearest cluster
    Index second = none;  // the next nearest
    Index leads = none;   // the cluster whose medoid it is
    Index next_member = none;

    void offer(Index cluster, double distance) {
      if (first == none || distance < first_distance) {
        second = std::exchange(first, cluster);
        second_distance = std::exchange(first_distance, distance);
      } else if (second == none || distance < second_distance) {
        second = cluster;
        second_distance = distance;
      }
    }
  };

  static Index sample_size(Index count, Index clusters, Index sample_limit) {
    return std::min(count, clusters < sample_limit ? sample_limit : 2 * clusters);
  }

  Index point_count() const { return static_cast<Index>(points_.size()); }
  Index cluster_count() const { return static_cast<Index>(medoids_.size()); }

  /// Priority sampling (Duffield, Lund and Thorup, 2007): heavy points are kept, and a light one
  /// stands for those left out, so that the sample's cost is an unbiased estimate of the whole's.
  template <class Uniform>
  void draw_sample(Span<const double> multiplicities, Index size, Uniform& uniform) {
    const Index count = multiplicities.size();
    order_.resize(count);
    std::iota(order_.begin(), order_.end(), Index{0});
    double threshold = 0;
    if (size < count) {
      priorities_.resize(count);
      for (Index i = 0; i < count; ++i) priorities_[i] = multiplicities[i] / uniform();
      std::nth_element(order_.begin(), order_.begin() + size, order_.end(), [&](Index i, Index j) {
        return std::pair(priorities_[i], i) > std::pair(priorities_[j], j);
      });
      threshold = priorities_[order_[size]];
      // The order that nth_element leaves differs between standard libraries.
      std::sort(order_.begin(), order_.begin() + size);
    }
    points_.assign(size, Point());
    for (Index a = 0; a < size; ++a) {
      points_[a].index = order_[a];
      points_[a].weight = std::max(multiplicities[order_[a]], threshold);
    }
  }

  template <class Between>
  void fill_table(const Between& between) {
    const Index size = point_count();
    table_.resize(size * size);
    for (Index a = 0; a < size; ++a) {
      for (Index b = a; b < size; ++b) table_[a * size + b] = table_[b * size + a] = between(a, b);
    }
  }

  template <class Between, class Uniform>
  void optimise(bool by_swaps, const Between& between, Uniform& uniform) {
    draw_start(between, uniform);
    assign_sample(between);
    // A swap is priced by second nearest medoids. With one cluster, re-centring is exact anyway.
    if (by_swaps && cluster_count() > 1) {
      swap_eagerly(between);
    } else {
      while (recentre(between)) assign_sample(between);
    }
  }

  /// Passes over duplicates of the points already drawn for as long as there are others, because
  /// re-centring never parts two medoids that coincide.
  template <class Between, class Uniform>
  void draw_start(const Between& between, Uniform& uniform) {
    order_.resize(point_count());
    std::iota(order_.begin(), order_.end(), Index{0});
    Index chosen = 0;
    for (Index next = 0; next < point_count() && chosen < cluster_count(); ++next) {
      const Index left = point_count() - next;
      const auto offset = static_cast<Index>(uniform() * static_cast<double>(left));
      std::swap(order_[next], order_[next + std::min(offset, left - 1)]);
      const auto apart = [&](Index medoid) { return between(order_[next], medoid) > 0; };
      if (std::all_of(order_.begin(), order_.begin() + chosen, apart)) {
        std::swap(order_[chosen++], order_[next]);
      }
    }
    for (Index k = 0; k < cluster_count(); ++k) {
      medoids_[k] = order_[k];
      points_[order_[k]].leads = k;
    }
  }

  void move_medoid(Index cluster, Index to) {
    points_[medoids_[cluster]].leads = none;
    points_[to].leads = cluster;
    medoids_[cluster] = to;
  }

  template <class Between>
  void find_nearest_two(Index a, const Between& between) {
    Point& point = points_[a];
    point.first = point.second = none;
    for (Index k = 0; k < cluster_count(); ++k) point.offer(k, between(a, medoids_[k]));
  }

  template <class Between>
  void assign_sample(const Between& between) {
    for (Index a = 0; a < point_count(); ++a) find_nearest_two(a, between);
  }

  Index cluster_in_sample(Index a) const {
    return points_[a].leads == none ? points_[a].first : points_[a].leads;
  }

  /// Moves each medoid to the best member of its cluster. Returns whether any moved.
  template <class Between>
  bool recentre(const Between& between) {
    first_member_.assign(cluster_count(), none);
    for (Index a = 0; a < point_count(); ++a) {
      points_[a].next_member = std::exchange(first_member_[cluster_in_sample(a)], a);
    }
    bool moved = false;
    for (Index k = 0; k < cluster_count(); ++k) {
      const auto cost_about = [&](Index centre, double bound) {
        double cost = 0;
        for (Index a = first_member_[k]; a != none && cost < bound; a = points_[a].next_member) {
          cost += points_[a].weight * between(centre, a);
        }
        return cost;
      };
      double least = (1 - least_gain) * cost_about(medoids_[k], std::numeric_limits<double>::max());
      for (Index a = first_member_[k]; a != none; a = points_[a].next_member) {
        const double cost = a == medoids_[k] ? least : cost_about(a, least);
        if (cost < least) {
          least = cost;
          move_medoid(k, a);
          moved = true;
        }
      }
    }
    return moved;
  }

  /// What each cluster's members would lose by falling back on their second nearest medoids.
  void price_removals() {
    removal_loss_.assign(cluster_count(), 0);
    for (const Point& point : points_) {
      removal_loss_[point.first] += point.weight * (point.second_distance - point.first_distance);
    }
  }

  /// The cluster that gains most from giving up its medoid for `candidate`, if any gains.
  /// One pass over the points prices all K swaps.
  template <class Between>
  Index best_swap(Index candidate, const Between& between) {
    swap_loss_.assign(removal_loss_.begin(), removal_loss_.end());
    double gain = 0;
    for (Index a = 0; a < point_count(); ++a) {
      const Point& point = points_[a];
      const double distance = between(candidate, a);
      if (distance >= point.second_distance) continue;
      const double fallback = std::max(distance, point.first_distance);
      gain += point.weight * (fallback - distance);
      swap_loss_[point.first] -= point.weight * (point.second_distance - fallback);
    }
    Index best = none;
    for (Index k = 0; k < cluster_count(); ++k) {
      const bool gains = gain - swap_loss_[k] > least_gain * (gain + removal_loss_[k]);
      if (gains && (best == none || swap_loss_[k] < swap_loss_[best])) best = k;
    }
    return best;
  }

  template <class Between>
  void swap_eagerly(const Between& between) {
    price_removals();
    Index candidate = 0;
    for (Index idle = 0; idle < point_count(); ++idle) {
      candidate = (candidate + 1) % point_count();
      if (points_[candidate].leads != none) continue;
      const Index cluster = best_swap(candidate, between);
      if (cluster == none) continue;
      move_medoid(cluster, candidate);
      for (Index a = 0; a < point_count(); ++a) {
        if (points_[a].first == cluster || points_[a].second == cluster) {
          find_nearest_two(a, between);
        } else {
          points_[a].offer(cluster, between(candidate, a));
        }
      }
      price_removals();
      idle = 0;
    }
  }

  /// Turns places in the sample into points, and assigns the points that the sample left out.
  template <class Measure>
  void assign_all(const Measure& measure) {
    std::fill(cluster_of_.begin(), cluster_of_.end(), none);
    for (Index a = 0; a < point_count(); ++a) cluster_of_[points_[a].index] = cluster_in_sample(a);
    for (Index& medoid : medoids_) medoid = points_[medoid].index;
    for (Index i = 0; i < static_cast<Index>(cluster_of_.size()); ++i) {
      if (cluster_of_[i] != none) continue;
      Point point;
      for (Index k = 0; k < cluster_count(); ++k) point.offer(k, measure(i, medoids_[k]));
      cluster_of_[i] = point.first;
    }
  }

  std::vector<Index> medoids_;
  std::vector<Index> cluster_of_;
  std::vector<Point> points_;
  std::vector<double> table_;
  std::vector<Index> order_;
  std::vector<double> priorities_;
  std::vector<double> removal_loss_;
  std::vector<double> swap_loss_;
  std::vector<Index> first_member_;
};

}  // namespace pflow::detail
