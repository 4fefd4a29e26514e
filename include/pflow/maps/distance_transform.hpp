/// @file
/// Exact Euclidean distances on a grid, in time linear in its cells (Felzenszwalb and Huttenlocher
/// 2012).
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/maps/grid_map.hpp>

namespace pflow {
namespace detail {

/// Replaces each f(q) of a line by the least of f(p) + (spacing (q - p))^2. A negative f stands for
/// infinity, which `-ffast-math` would not keep.
class LowerEnvelope {
 public:
  void apply(float* line, Index stride, Index size, double spacing) {
    const double unit = spacing * spacing;
    parabolas_.clear();
    for (Index q = 0; q < size; ++q) {
      if (line[q * stride] < 0) continue;
      Parabola next{static_cast<double>(q), line[q * stride] / unit, 0};
      for (; !parabolas_.empty(); parabolas_.pop_back()) {
        const Parabola& last = parabolas_.back();
        const double crossing =
            (next.place + last.place + (next.height - last.height) / (next.place - last.place)) / 2;
        if (crossing <= last.start) continue;
        next.start = crossing;
        break;
      }
      parabolas_.push_back(next);
    }
    if (parabolas_.empty()) return;
    auto lowest = parabolas_.begin();
    for (Index q = 0; q < size; ++q) {
      const auto place = static_cast<double>(q);
      while (lowest + 1 != parabolas_.end() && lowest[1].start < place) ++lowest;
      line[q * stride] =
          static_cast<float>(unit * (lowest->height + square(place - lowest->place)));
    }
  }

 private:
  struct Parabola {
    double place;
    double height;
    double start;  ///< From where on it is the lowest.
  };

  std::vector<Parabola> parabolas_;
};

/// Turns zeros at the targets, and -1 elsewhere, into the squared distances to the nearest target.
template <int Dimensions>
void spread_squares(const GridLayout<Dimensions>& layout, std::vector<float>& squares) {
  LowerEnvelope envelope;
  Index stride = 1;
  for (int axis = 0; axis < Dimensions; stride *= layout.sizes[axis++]) {
    const Index size = layout.sizes[axis];
    for (Index slab = 0; slab < layout.cells(); slab += stride * size) {
      for (Index first = slab; first < slab + stride; ++first) {
        envelope.apply(squares.data() + first, stride, size, layout.spacing[axis]);
      }
    }
  }
}

}  // namespace detail

/// The distance from each cell's centre to that of the nearest cell for whose value
/// `is_target(value)` holds. Throws `InvalidArgument` if there is none.
template <class Value, int Dimensions, class IsTarget>
GridMap<float, Dimensions> distance_transform(const GridMap<Value, Dimensions>& grid,
                                              const IsTarget& is_target) {
  std::vector<float> distances;
  distances.reserve(grid.values().size());
  for (const Value& value : grid.values()) distances.push_back(is_target(value) ? 0.0F : -1.0F);
  detail::spread_squares(grid.layout(), distances);
  detail::require(distances[0] >= 0, "the number of target cells", 0,
                  "distances need at least one");
  for (float& distance : distances) distance = std::sqrt(distance);
  return {grid.layout(), std::move(distances)};
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
