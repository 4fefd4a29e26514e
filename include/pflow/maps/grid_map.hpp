/// @file
/// Values on a regular grid, which a model function can look up for numbers, lanes and dual
/// numbers.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <memory>
#include <pflow/math/lookup.hpp>
#include <tuple>
#include <vector>

namespace pflow {

/// Where the cells of a grid lie. Cell (i, j) has its centre at `origin` + (i, j) times `spacing`.
template <int Dimensions>
struct GridLayout {
  static_assert(Dimensions >= 1 && Dimensions <= 3, "pflow: a grid has one to three dimensions.");
  using Cell = std::array<Index, Dimensions>;
  using Point = std::array<double, Dimensions>;

  /// The number of cells along each axis: at most 2^24, and 2^30 in all.
  Cell sizes{};
  Point spacing{};
  Point origin{};

  Index cells() const {
    Index count = 1;
    for (const Index size : sizes) count *= size;
    return count;
  }

  /// The cell at this place among a grid's values, where the first axis runs fastest.
  Cell cell(Index place) const {
    Cell result;
    for (int axis = 0; axis < Dimensions; ++axis) {
      result[axis] = place % sizes[axis];
      place /= sizes[axis];
    }
    return result;
  }

  Point centre(const Cell& cell) const {
    Point result;
    for (int axis = 0; axis < Dimensions; ++axis) {
      result[axis] = origin[axis] + static_cast<double>(cell[axis]) * spacing[axis];
    }
    return result;
  }
};

namespace detail {

inline constexpr double most_cells = 0x1p30;

template <int Dimensions>
const GridLayout<Dimensions>& validated(const GridLayout<Dimensions>& layout) {
  double cells = 1;
  for (int axis = 0; axis < Dimensions; ++axis) {
    const Index size = layout.sizes[axis];
    require(size >= 1 && size <= Index{1} << 24, "an entry of the grid's sizes", size,
            "it must lie between 1 and 2^24");
    require_positive("an entry of the grid's spacing", layout.spacing[axis]);
    require(is_finite(layout.origin[axis]), "an entry of the grid's origin", layout.origin[axis],
            "it must be finite");
    cells *= static_cast<double>(size);
  }
  require(cells <= most_cells, "the grid's number of cells", cells, "it can be at most 2^30");
  return layout;
}

}  // namespace detail

/// A grid never changes, and its copies share their values, so a function can capture it by value.
///
/// Lookups take a coordinate for each axis. A point beyond the edge is moved to the nearest point
/// on it, and a coordinate that is NaN gives NaN.
template <class Value, int Dimensions>
class GridMap {
 public:
  static_assert(!std::is_same_v<Value, bool>, "pflow: for a grid of flags, use std::uint8_t.");
  using Layout = GridLayout<Dimensions>;

  /// The first axis runs fastest in `values`.
  GridMap(const Layout& layout, std::vector<Value> values)
      : layout_(detail::validated(layout)),
        values_(std::make_shared<const std::vector<Value>>(std::move(values))) {
    detail::require_size("the grid's number of values", static_cast<Index>(values_->size()),
                         layout_.cells());
    for (int axis = 0; axis < Dimensions; ++axis) {
      strides_[axis] = axis == 0 ? 1 : strides_[axis - 1] * (last(axis - 1) + 1);
      scales_[axis] = 1 / layout_.spacing[axis];
    }
  }

  const Layout& layout() const { return layout_; }
  const std::vector<Value>& values() const { return *values_; }

  /// Throws `InvalidArgument` if there is no such cell.
  const Value& at(const typename Layout::Cell& cell) const {
    Index place = 0;
    for (int axis = 0; axis < Dimensions; ++axis) {
      detail::require(cell[axis] >= 0 && cell[axis] <= last(axis), "an index of a cell", cell[axis],
                      "it must lie inside the grid");
      place += cell[axis] * strides_[axis];
    }
    return values()[place];
  }

  /// The value of the cell that holds the point. Its derivatives are zero.
  template <class... Coordinate>
  PFLOW_INLINE auto nearest(const Coordinate&... coordinates) const {
    const auto point = point_of(coordinates...);
    using T = typename decltype(point)::Scalar;
    using V = detail::ValueOf<T>;
    std::array<V, Dimensions> place;
    for (int axis = 0; axis < Dimensions; ++axis) {
      place[axis] = in_cells(detail::value_of(point[axis]), axis) + V(0.5);
    }
    V value = detail::values_at<V>(values_->data(), offsets_at(place));
    for (const V& along : place) value = detail::unless_nan(along, value);
    return T(value);
  }

  /// Interpolates linearly along each axis between the cells' centres, with exact derivatives. It
  /// is not finite where one of those cells is not.
  template <class... Coordinate>
  PFLOW_INLINE auto linear(const Coordinate&... coordinates) const {
    const auto point = point_of(coordinates...);
    using T = typename decltype(point)::Scalar;
    using V = detail::ValueOf<T>;
    std::array<V, Dimensions> corner;
    std::array<T, Dimensions> fraction;
    for (int axis = 0; axis < Dimensions; ++axis) {
      const T place = min(max(in_cells(point[axis], axis), T(0)), T(last(axis)));
      corner[axis] = floor(detail::within(detail::value_of(place), V(std::max(last(axis) - 1, 0))));
      fraction[axis] = place - corner[axis];
    }
    return interpolate<Dimensions - 1>(values_->data(), offsets_at(corner), fraction);
  }

  /// @cond INTERNAL
  /// A coordinate in cells from the first one's centre.
  template <class T>
  PFLOW_INLINE T in_cells(const T& coordinate, int axis) const {
    using S = detail::ScalarOf<T>;
    return (coordinate - static_cast<S>(layout_.origin[axis])) * static_cast<S>(scales_[axis]);
  }
  /// @endcond

 private:
  std::int32_t last(int axis) const { return static_cast<std::int32_t>(layout_.sizes[axis] - 1); }

  template <class... Coordinate>
  PFLOW_INLINE static auto point_of(const Coordinate&... coordinates) {
    static_assert(sizeof...(Coordinate) == Dimensions && (detail::is_number<Coordinate> && ...),
                  "pflow: a grid's lookup takes one number for each axis.");
    static_assert(std::is_arithmetic_v<Value>, "pflow: only a grid of numbers has lookups.");
    return vector(coordinates...);
  }

  template <class V>
  PFLOW_INLINE detail::Offsets<V> offsets_at(const std::array<V, Dimensions>& place) const {
    detail::Offsets<V> offsets = detail::offsets_of(place[0], last(0));
    for (int axis = 1; axis < Dimensions; ++axis) {
      const detail::Offsets<V> along = detail::offsets_of(place[axis], last(axis));
      for (int l = 0; l < detail::width_of<V>; ++l) offsets[l] += along[l] * strides_[axis];
    }
    return offsets;
  }

  /// Over the axes up to `Axis`.
  template <int Axis, class T, class V = detail::ValueOf<T>>
  PFLOW_INLINE auto interpolate(const Value* table, const detail::Offsets<V>& offsets,
                                const std::array<T, Dimensions>& fraction) const {
    if constexpr (Axis < 0) {
      return detail::values_at<V>(table, offsets);
    } else {
      const Value* const next = last(Axis) > 0 ? table + strides_[Axis] : table;
      const auto low = interpolate<Axis - 1, T>(table, offsets, fraction);
      return T(low + fraction[Axis] * (interpolate<Axis - 1, T>(next, offsets, fraction) - low));
    }
  }

  Layout layout_;
  std::shared_ptr<const std::vector<Value>> values_;
  std::array<std::int32_t, Dimensions> strides_{};
  std::array<double, Dimensions> scales_{};
};

/// The grid of `function(x)`, `function(x, y)` or `function(x, y, z)` at each cell's centre.
template <int Dimensions, class F>
auto sampled_grid(const GridLayout<Dimensions>& layout, const F& function) {
  using Value = detail::Plain<decltype(std::apply(function, layout.origin))>;
  std::vector<Value> values(static_cast<std::size_t>(detail::validated(layout).cells()));
  for (Index place = 0; place < layout.cells(); ++place) {
    values[place] = std::apply(function, layout.centre(layout.cell(place)));
  }
  return GridMap<Value, Dimensions>(layout, std::move(values));
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
