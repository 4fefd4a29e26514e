/// @file
/// The likelihood of a whole laser scan on a map, from how close each beam ends to a wall (Thrun,
/// Burgard and Fox 2005, section 6.4).
///
/// A beam that ends at the distance d from a wall has the density a N(d; 0, s^2) + b. Each cell
/// holds the residual r for which its log is peak - r^2 / 2. So one table gives both the weights
/// and the rows of a least-squares fit.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/maps/detail/cell_batch.hpp>
#include <pflow/maps/distance_transform.hpp>
#include <pflow/maps/laser.hpp>
#include <pflow/maps/occupancy.hpp>
#include <pflow/model/observation.hpp>

namespace pflow {

/// A beam that ends at the distance d from a wall has the density
/// `hit_share` N(d; 0, `deviation`^2) + `outlier_density`.
struct LikelihoodFieldOptions {
  double deviation = 0.1;
  double hit_share = 0.9;
  double outlier_density = 0.1;
  /// Of a scan with more returns, so many are used, evenly spread.
  Index max_beams = 60;
  /// Whether the density is interpolated between cells, which is slower, or is that of the nearest.
  bool interpolate = false;
};

namespace detail {

template <class Field>
class FieldObservation : public ObservationBase<FieldObservation<Field>> {
 public:
  using Read = Components<0, 1, 2>;
  /// They level off far from a wall, so their squares are not chi-squared.
  static constexpr bool has_residuals = false;
  static constexpr bool has_terms = true;

  template <class Range>
  FieldObservation(const Field& field, const LaserScan<Span<const Range>>& scan)
      : field_(&field), ends_(field.laser_, scan, field.max_beams_) {}

  Index count() const { return ends_.size(); }
  static bool can_contradict() { return true; }

  /// The share of the beams that pass through a wall, among those and the ones that end near one.
  /// A beam that ends short may have met an obstacle, and counts only if nearly all do.
  template <class S, int N>
  double contradiction(const Vector<S, N>& pose) const {
    // Obstacles may hide five walls in six. A robot that has been carried into a smaller room,
    // where all beams end short, is still noticed.
    constexpr double short_for_each_hit = 5;
    const Frame<double> frame(*field_, convert<double>(pose));
    double hits = 0;
    double through = 0;
    for (const auto& [ahead, aside] : ends_) {
      const double x = frame.x(ahead, aside);
      const double y = frame.y(ahead, aside);
      if (field_->is_near_wall(x, y)) {
        ++hits;
      } else if (field_->crosses_wall(frame.laser_x, frame.laser_y, x, y)) {
        ++through;
      }
    }
    const double ended_short = static_cast<double>(count()) - hits - through;
    const double against = through + std::max(0.0, ended_short - short_for_each_hit * hits);
    return against > 0 ? against / (hits + against) : 0;
  }

  /// The form in which filters climb to a peak: the same density and gradient, with a quarter of
  /// the curvature. On the ragged walls of a real map the full one stops a climb early, and gives
  /// proposals so narrow that a few particles lose the track.
  FieldObservation term(Index /*k*/) const { return FieldObservation(this, 2); }

  template <class T, int N>
  T log_density(const Vector<T, N>& pose) const {
    using S = ScalarOf<T>;
    const T squares = field_->interpolates_ ? interpolated_squares(Frame<T>(*field_, pose))
                                            : T(nearest_squares(values_of(pose)));
    return static_cast<S>(static_cast<double>(count()) * field_->log_peak_) - squares * S(0.5);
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
  FieldObservation(const FieldObservation* whole, double width)
      : field_(whole->field_), ends_(&whole->ends_), width_(width) {}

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
    for (const BeamEnd& end : ends_) visit(static_cast<S>(end.ahead), static_cast<S>(end.aside));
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
  BeamEnds ends_;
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
      : laser_(detail::validated(laser)),
        log_peak_(std::log(peak_of(options))),
        max_beams_(options.max_beams),
        interpolates_(options.interpolate),
        residuals_(residuals_on(map, options)),
        cell_(std::min(map.layout().spacing[0], map.layout().spacing[1])),
        near_(near_deviations * options.deviation),
        near_residual_(residual_at(near_ * near_, options)),
        wall_residual_(residual_at(std::min(cell_, near_) * std::min(cell_, near_) / 4, options)) {}

  /// @cond INTERNAL
  /// Throws `InvalidArgument` if this cannot be a likelihood of a state of that size.
  static void require_fits(Index state_size) {
    detail::require(state_size >= 3, "the state's size", state_size,
                    "a likelihood field needs a state that starts with x, y and heading");
  }
  /// @endcond

  /// `ranges` is a contiguous container of `float` or `double`, with an entry for each of the
  /// laser's beams.
  template <class Ranges, class = decltype(std::declval<Ranges>().data())>
  detail::FieldObservation<LikelihoodField> observe(const Ranges& ranges) const {
    const auto values = span_of(ranges);
    detail::require(values.size() == laser_.beams, "the scan's number of ranges", values.size(),
                    "it must be laser.beams. Give a scan with its own angles as a LaserScan");
    return {*this, LaserScan{values, laser_.first_angle, laser_.angle_step}};
  }

  /// The same for a scan with any number of beams, at its own angles.
  template <class Ranges>
  detail::FieldObservation<LikelihoodField> observe(const LaserScan<Ranges>& scan) const {
    const auto values = span_of(scan.ranges);
    detail::require_angles("the scan's first_angle", scan.first_angle, "the scan's angle_step",
                           scan.angle_step, values.size());
    return {*this, LaserScan{values, scan.first_angle, scan.angle_step}};
  }

 private:
  friend class detail::FieldObservation<LikelihoodField>;

  /// A beam that ends within so many deviations of a wall has hit it.
  static constexpr double near_deviations = 3;

  template <class Ranges, class Range = detail::Plain<decltype(*std::declval<Ranges>().data())>>
  static Span<const Range> span_of(const Ranges& ranges) {
    static_assert(std::is_floating_point_v<Range>, "pflow: a scan's ranges are float or double.");
    return Span<const Range>(ranges);
  }

  bool is_near_wall(double x, double y) const { return residuals_.nearest(x, y) < near_residual_; }

  /// Walks along the line, in long strides where no wall is near. It ends at the map's edge.
  bool crosses_wall(double from_x, double from_y, double to_x, double to_y) const {
    const GridLayout<2>& layout = residuals_.layout();
    const double across = std::hypot(static_cast<double>(layout.sizes[0]) * layout.spacing[0],
                                     static_cast<double>(layout.sizes[1]) * layout.spacing[1]);
    const double length = std::hypot(to_x - from_x, to_y - from_y);
    const double short_stride = cell_ / 2;
    const double long_stride = std::max(near_ - 1.5 * cell_, short_stride);
    for (double along = 0; along < std::min(length, across);) {
      const double share = along / length;
      const double residual =
          residuals_.nearest(from_x + share * (to_x - from_x), from_y + share * (to_y - from_y));
      if (residual < wall_residual_) return true;
      along += residual < near_residual_ ? short_stride : long_stride;
    }
    return false;
  }

  static double residual_at(double squared_distance, double deviation, double outliers) {
    const double hits = (1 - outliers) * std::exp(-squared_distance / (2 * square(deviation)));
    return std::sqrt(std::max(0.0, -2 * std::log(hits + outliers)));
  }

  static double residual_at(double squared_distance, const LikelihoodFieldOptions& options) {
    return residual_at(squared_distance, options.deviation,
                       options.outlier_density / peak_of(options));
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
    const double outliers = options.outlier_density / peak_of(options);
    for (float& value : values) {
      value = static_cast<float>(residual_at(value, options.deviation, outliers));
    }
    return {layout, std::move(values)};
  }

  Laser laser_;
  double log_peak_;
  Index max_beams_;
  bool interpolates_;
  GridMap<float, 2> residuals_;
  double cell_;
  /// The distance within which a beam has hit a wall, the residual there, and one that only a
  /// wall's own cells lie below.
  double near_;
  double near_residual_;
  double wall_residual_;
};

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
