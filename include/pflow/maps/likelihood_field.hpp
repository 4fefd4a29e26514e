/// @file
/// The likelihood of a whole laser scan on a map, from how close each beam ends to a wall (Thrun,
/// Burgard and Fox 2005, section 6.4).
///
/// Each cell holds the residual r for which a beam that ends there has the log-density
/// peak - r^2 / 2. So one table gives both the weights and the least-squares rows that steer.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/maps/detail/cell_batch.hpp>
#include <pflow/maps/distance_transform.hpp>
#include <pflow/maps/occupancy.hpp>
#include <pflow/model/observation.hpp>

namespace pflow {

/// A planar laser scanner. Beam i points along `first_angle` + i `angle_step`, anticlockwise.
struct Laser {
  Index beams = 0;
  double first_angle = 0;
  double angle_step = 0;
  /// A range that is not strictly between these, or is NaN, is no return and is left out.
  double max_range = 30;
  double min_range = 0;
  /// Its pose (x, y, heading) in the robot's frame.
  std::array<double, 3> mounting{};
};

/// A beam that ends at the distance d from a wall has the density
/// `hit_share` N(d; 0, `deviation`^2) + `outlier_density`.
struct LikelihoodFieldOptions {
  double deviation = 0.1;
  double hit_share = 0.9;
  double outlier_density = 0.1;
  /// Of a laser with more beams, so many are used, evenly spread.
  Index max_beams = 60;
  /// Whether the density is interpolated between cells, which is slower, or is that of the nearest.
  bool interpolate = false;
};

namespace detail {

template <class Field, class Range>
class FieldObservation : public ObservationBase<FieldObservation<Field, Range>> {
 public:
  using Read = Components<0, 1, 2>;
  /// They level off far from a wall, so their squares are not chi-squared.
  static constexpr bool has_residuals = false;
  static constexpr bool has_terms = true;

  FieldObservation(const Field& field, const Range* ranges) : field_(&field), ranges_(ranges) {
    for_each_return<double>([&](double /*x*/, double /*y*/) { ++count_; });
  }

  Index count() const { return count_; }

  /// The form in which filters climb to a peak: the same density and gradient, with a quarter of
  /// the curvature. On the ragged walls of a real map the full one stops a climb early, and gives
  /// proposals so narrow that a few particles lose the track.
  FieldObservation term(Index /*k*/) const {
    FieldObservation widened = *this;
    widened.width_ = 2;
    return widened;
  }

  template <class T, int N>
  T log_density(const Vector<T, N>& pose) const {
    using S = ScalarOf<T>;
    const T squares = field_->interpolates_ ? interpolated_squares(Frame<T>(*field_, pose))
                                            : T(nearest_squares(values_of(pose)));
    return static_cast<S>(static_cast<double>(count_) * field_->log_peak_) - squares * S(0.5);
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& pose, Rows& rows) const {
    const Frame<T> frame(*field_, pose);
    const auto width = static_cast<ScalarOf<T>>(width_);
    for_each_return<ScalarOf<T>>([&](auto ahead, auto aside) {
      const T x = frame.x(ahead, aside);
      const T y = frame.y(ahead, aside);
      const Dual<T, 2> residual = field_->residuals_.linear(variable(x, 0), variable(y, 1));
      Matrix<T, 1, 3> slopes;
      slopes[0] = residual.slope[0] * (1 / width);
      slopes[1] = residual.slope[1] * (1 / width);
      slopes[2] = slopes[1] * (x - pose[0]) - slopes[0] * (y - pose[1]);
      rows.add(slopes, vector(-width * residual.value));
    });
  }

 private:
  /// Takes points from the laser, along the robot's axes, to the map.
  template <class T>
  struct Frame {
    template <int N>
    PFLOW_INLINE Frame(const Field& field, const Vector<T, N>& pose)
        : c(cos(pose[2])), s(sin(pose[2])), laser_x(pose[0]), laser_y(pose[1]) {
      const auto ahead = static_cast<ScalarOf<T>>(field.laser_.mounting[0]);
      const auto aside = static_cast<ScalarOf<T>>(field.laser_.mounting[1]);
      laser_x = x(ahead, aside);
      laser_y = y(ahead, aside);
    }

    PFLOW_INLINE T x(ScalarOf<T> ahead, ScalarOf<T> aside) const {
      return laser_x + c * ahead - s * aside;
    }
    PFLOW_INLINE T y(ScalarOf<T> ahead, ScalarOf<T> aside) const {
      return laser_y + s * ahead + c * aside;
    }

    T c;
    T s;
    T laser_x;
    T laser_y;
  };

  template <class T>
  PFLOW_INLINE static Dual<T, 2> variable(const T& value, int axis) {
    return make_dual<2>(value, [axis](int i) { return T(i == axis ? 1 : 0); });
  }

  template <class T, int N>
  static Vector<ValueOf<T>, 3> values_of(const Vector<T, N>& pose) {
    return vector(value_of(pose[0]), value_of(pose[1]), value_of(pose[2]));
  }

  /// Calls `visit(ahead, aside)` with the end of each beam that is used and came back.
  template <class S, class Visit>
  PFLOW_INLINE void for_each_return(const Visit& visit) const {
    // In the ranges' own precision, since a driver reports no return as its rounded limit.
    const auto least = static_cast<Range>(field_->laser_.min_range);
    const auto most = static_cast<Range>(
        std::min<double>(field_->laser_.max_range, std::numeric_limits<Range>::max()));
    for (const auto& beam : field_->beams_) {
      const Range range = ranges_[beam.index];
      if (!(range > least && range < most) || (PFLOW_FAST_MATH != 0 && !is_finite(range))) continue;
      visit(static_cast<S>(range * beam.ahead), static_cast<S>(range * beam.aside));
    }
  }

  template <class T>
  T interpolated_squares(const Frame<T>& frame) const {
    T total(0);
    for_each_return<ScalarOf<T>>([&](auto ahead, auto aside) {
      total += square(field_->residuals_.linear(frame.x(ahead, aside), frame.y(ahead, aside)));
    });
    return total;
  }

  /// The hot loop of a bootstrap filter. It works in cells from the middle one, and whatever lies
  /// outside reads the first, which is far from any wall.
  template <class V>
  V nearest_squares(const Vector<V, 3>& pose) const {
    const GridMap<float, 2>& grid = field_->residuals_;
    const Frame<V> frame(*field_, pose);
    const auto [columns, rows] = grid.layout().sizes;
    const Index middle_column = (columns - 1) / 2;
    const Index middle_row = (rows - 1) / 2;
    const V u = grid.in_cells(frame.laser_x, 0) - V(middle_column);
    const V v = grid.in_cells(frame.laser_y, 1) - V(middle_row) + V(0.5);
    const V per_x(1 / grid.layout().spacing[0]);
    const V per_y(1 / grid.layout().spacing[1]);
    const std::array<V, 4> turn{frame.c * per_x, frame.s * per_x, frame.s * per_y, frame.c * per_y};
    const V half_width(middle_column);
    const V half_height(middle_row);
    CellBatch<V> batch(grid.values(), middle_row * columns + middle_column, columns);
    int waiting = 0;
    V total(0);
    for_each_return<ScalarOf<V>>([&](auto ahead, auto aside) {
      const V across = u + turn[0] * ahead - turn[1] * aside;
      const V up = v + turn[2] * ahead + turn[3] * aside;
      const auto inside = abs(across) < half_width && abs(up) < half_height;
      batch.set(waiting++, across, floor(up), inside);
      if (waiting == batch.capacity) total += batch.squares(std::exchange(waiting, 0));
    });
    return unless_nan(V(u + v), V(total + batch.squares(waiting)));
  }

  const Field* field_;
  const Range* ranges_;
  Index count_ = 0;
  double width_ = 1;
};

}  // namespace detail

/// The likelihood of a scan, for a state that starts with the robot's pose (x, y, heading). It
/// takes the beams as independent, which they are not: wrap it in `tempered_likelihood`. All that
/// lies beyond the map counts as free of walls. Copies share the field.
class LikelihoodField {
 public:
  LikelihoodField(const OccupancyGrid& map, const Laser& laser,
                  const LikelihoodFieldOptions& options = {})
      : laser_(validated(laser)),
        log_peak_(std::log(peak_of(options))),
        interpolates_(options.interpolate),
        residuals_(residuals_on(map, options)) {
    const Index used = std::min(laser.beams, options.max_beams);
    for (Index k = 0; k < used; ++k) {
      const Index index = (2 * k + 1) * laser.beams / (2 * used);
      const double angle =
          laser.mounting[2] + laser.first_angle + static_cast<double>(index) * laser.angle_step;
      beams_.push_back({index, std::cos(angle), std::sin(angle)});
    }
  }

  /// @cond INTERNAL
  /// Throws `InvalidArgument` if this cannot be a likelihood of a state of that size.
  static void require_fits(Index state_size) {
    detail::require(state_size >= 3, "the state's size", state_size,
                    "a likelihood field needs a state that starts with x, y and heading");
  }
  /// @endcond

  /// `ranges` is a contiguous container of `float` or `double`, with an entry for each of the
  /// laser's beams. The result refers to it.
  template <class Ranges, class Range = detail::Plain<decltype(*std::declval<Ranges>().data())>>
  detail::FieldObservation<LikelihoodField, Range> observe(const Ranges& ranges) const {
    static_assert(std::is_floating_point_v<Range>, "pflow: a scan's ranges are float or double.");
    const Span<const Range> values(ranges);
    detail::require_size("the scan's number of ranges", values.size(), laser_.beams);
    return {*this, values.data()};
  }

 private:
  template <class, class>
  friend class detail::FieldObservation;

  /// With its direction in the robot's frame.
  struct Beam {
    Index index;
    double ahead;
    double aside;
  };

  static const Laser& validated(const Laser& laser) {
    using detail::is_finite;
    using detail::require;
    require(laser.beams >= 1 && laser.beams <= Index{1} << 24, "laser.beams", laser.beams,
            "it must lie between 1 and 2^24");
    require(is_finite(laser.first_angle), "laser.first_angle", laser.first_angle,
            "it must be finite");
    const double sweep = std::abs(laser.angle_step) * static_cast<double>(laser.beams - 1);
    require(is_finite(sweep) && sweep < 7 && (sweep > 0 || laser.beams == 1), "laser.angle_step",
            laser.angle_step, "it must be in radians, and spread the beams over at most a turn");
    require(is_finite(laser.min_range) && laser.min_range >= 0, "laser.min_range", laser.min_range,
            "it must be finite and not negative");
    require(!detail::is_nan(laser.max_range) && laser.max_range > laser.min_range,
            "laser.max_range", laser.max_range, "it must be above laser.min_range");
    for (const double entry : laser.mounting) {
      require(is_finite(entry), "an entry of laser.mounting", entry, "it must be finite");
    }
    return laser;
  }

  /// The density at a wall. Checks the options.
  static double peak_of(const LikelihoodFieldOptions& options) {
    detail::require_positive("options.deviation", options.deviation);
    detail::require_positive("options.hit_share", options.hit_share);
    detail::require_fraction("options.hit_share", options.hit_share);
    detail::require_positive("options.outlier_density", options.outlier_density);
    detail::require(options.max_beams >= 1, "options.max_beams", options.max_beams,
                    "it must be at least 1");
    return options.hit_share / (std::sqrt(2 * detail::pi) * options.deviation) +
           options.outlier_density;
  }

  /// The map's layout with a margin, at whose edge the walls add a millionth to the density.
  static GridLayout<2> widened(GridLayout<2> layout, const LikelihoodFieldOptions& options) {
    const double reach = options.deviation *
                         std::sqrt(2 * std::log(1e6 * peak_of(options) / options.outlier_density));
    double cells = 1;
    for (int axis = 0; axis < 2; ++axis) {
      const double margin = std::ceil(reach / layout.spacing[axis]) + 1;
      cells *= static_cast<double>(layout.sizes[axis]) + 2 * margin;
      detail::require(cells <= detail::most_cells, "options.deviation", options.deviation,
                      "the map with a margin of six deviations must have at most 2^30 cells");
      layout.sizes[axis] += 2 * static_cast<Index>(margin);
      layout.origin[axis] -= margin * layout.spacing[axis];
    }
    return layout;
  }

  static GridMap<float, 2> residuals_on(const OccupancyGrid& map,
                                        const LikelihoodFieldOptions& options) {
    const GridLayout<2> layout = widened(map.layout(), options);
    const auto [columns, rows] = map.layout().sizes;
    const Index first =
        (layout.sizes[1] - rows) / 2 * layout.sizes[0] + (layout.sizes[0] - columns) / 2;
    std::vector<float> values(static_cast<std::size_t>(layout.cells()), -1);
    for (Index j = 0; j < rows; ++j) {
      for (Index i = 0; i < columns; ++i) {
        if (map.values()[j * columns + i] == Occupancy::occupied)
          values[first + j * layout.sizes[0] + i] = 0;
      }
    }
    detail::spread_squares(layout, values);
    detail::require(values[0] >= 0, "the map's number of occupied cells", 0,
                    "a likelihood field needs at least one");
    const double hits = 1 - options.outlier_density / peak_of(options);
    const double outliers = options.outlier_density / peak_of(options);
    for (float& value : values) {
      const double share = hits * std::exp(-value / (2 * square(options.deviation))) + outliers;
      value = static_cast<float>(std::sqrt(std::max(0.0, -2 * std::log(share))));
    }
    return {layout, std::move(values)};
  }

  Laser laser_;
  double log_peak_;
  bool interpolates_;
  GridMap<float, 2> residuals_;
  std::vector<Beam> beams_;
};

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
