/// @file
/// A log-likelihood over free numbers, as a search sees it: many points at once, and how rough it
/// is near one.
///
/// All points share one seed, so that an estimate which is smooth in the parameters stays so. Five
/// points in a row tell whether it is: their fourth difference vanishes on any cubic.
#pragma once

#include <array>
#include <optional>
#include <pflow/exec/executor.hpp>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

/// Below this roughness, differences over a small share of a standard error hold.
inline constexpr double smooth_limit = 1e-4;

struct Neighbourhood {
  double mean = 0;
  double roughness = 0;  ///< The values' deviation from a smooth curve.
};

/// `objective(free, seed)` may be called from any of the executor's threads.
template <class Objective>
class Surface {
 public:
  Surface(const Objective& objective, Executor executor, std::uint64_t seed)
      : objective_(&objective), executor_(std::move(executor)), seed_(seed) {}

  Index passes() const { return passes_; }
  std::uint64_t seed() const { return seed_; }
  void set_seed(std::uint64_t seed) { seed_ = seed; }
  void change_seed() { seed_ = later_seed(0); }

  /// At `point_at(i)` for each i below `count`. NaN and a refused model give minus infinity.
  template <class PointAt>
  Eigen::VectorXd values(Index count, const PointAt& point_at, bool own_seeds = false) {
    Eigen::VectorXd found(count);
    const auto evaluate = [&](Index i) {
      const Eigen::VectorXd point = point_at(i);
      const double value =
          nan_if_refused([&] { return (*objective_)(point, own_seeds ? later_seed(i) : seed_); });
      found[i] = is_finite(value) ? value : -infinity<double>;
    };
    executor_.run(count, Task(evaluate));
    passes_ += count;
    return found;
  }

  double value(const Eigen::VectorXd& point) {
    return values(1, [&](Index /*i*/) { return point; })[0];
  }

  /// From `point` and two of `spacing` to each side. `known` is the value at `point`, if that is
  /// known for this seed. It is empty if a value is not finite.
  std::optional<Neighbourhood> around(const Eigen::VectorXd& point, const Eigen::VectorXd& spacing,
                                      std::optional<double> known) {
    static constexpr std::array<double, 5> places{-2, -1, 1, 2, 0};
    const Eigen::VectorXd f = values(
        known ? 4 : 5, [&](Index i) -> Eigen::VectorXd { return point + places[i] * spacing; });
    if (!all_finite(f)) return {};
    const double centre = known ? *known : f[4];
    // Each has the variance of one value.
    const double third = (f[3] - f[0] - 2 * (f[2] - f[1])) / std::sqrt(10.0);
    const double fourth = (f[3] + f[0] - 4 * (f[2] + f[1]) + 6 * centre) / std::sqrt(70.0);
    if (std::abs(fourth) < smooth_limit) return Neighbourhood{centre, std::abs(fourth)};
    // Without the extremes, since a filter that loses the state now and then falls far short.
    std::array all{f[0], f[1], f[2], f[3], centre};
    std::sort(all.begin(), all.end());
    return Neighbourhood{(all[1] + all[2] + all[3]) / 3,
                         std::max(std::hypot(third, fourth) / std::sqrt(2.0), smooth_limit)};
  }

 private:
  std::uint64_t later_seed(Index i) const { return scrambled_seed(seed_, passes_ + i, 0); }

  const Objective* objective_;
  Executor executor_;
  std::uint64_t seed_;
  Index passes_ = 0;
};

}  // namespace pflow::detail
