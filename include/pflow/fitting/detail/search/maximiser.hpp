/// @file
/// Climbs a log-likelihood or log posterior that may be rough or noisy, on the free numbers of its
/// bounds.
///
/// Sweeps of line searches bring each parameter near its top and find its scale. Newton steps on
/// fitted quadratics then find the maximum and its curvature. A last sweep, with strides of about
/// two standard errors, must find nothing better. Every length is set by the fall in the
/// log-likelihood that it causes, so nothing depends on the units.
#pragma once

#include <pflow/fitting/detail/search/quadratic_top.hpp>
#include <pflow/fitting/detail/search/search_rules.hpp>

namespace pflow::detail {

template <class Objective>
class Maximiser {
  using Role = SearchRole;
  using Stage = SearchStage;

 public:
  /// `value` is the objective's at `start` with the surface's seed, and is finite.
  Maximiser(Surface<Objective> surface, const Bounds& bounds, const Eigen::VectorXd& start,
            double value, const SearchAim& aim)
      : surface_(std::move(surface)),
        aim_(aim),
        is_logarithmic_(start.size()),
        inward_(start.size()),
        off_bound_(Eigen::VectorXd::Zero(start.size())),
        roles_(bounds.size(), Role::free),
        point_(start),
        value_(value),
        widths_(start.size()) {
    for (Index j = 0; j < size(); ++j) {
      is_logarithmic_[j] = bounds[j].has_end() ? 1 : 0;
      inward_[j] = search_rule::inward(bounds[j], start[j]);
      widths_[j] = search_rule::first_width(bounds[j], start[j]);
    }
  }

  /// Called after each sweep and each Newton step.
  std::function<void(const Maximiser&)> on_progress;

  void set_widths(const Eigen::VectorXd& widths) { widths_ = widths; }
  void hold(Index j) { roles_[j] = Role::held; }

  /// Gives false, and stays, if the objective is not finite there.
  bool move_to(const Eigen::VectorXd& point) {
    tested_widths_.resize(0);
    return take_if_above(point, surface_.value(point), -infinity<double>);
  }

  /// Brings each parameter near its top, as far as that can be done one at a time.
  void approach() {
    const double before = value_;
    // Noises that are all too large or too small hide each other's tops.
    if (const Eigen::VectorXd all = common_direction(); all.cwiseAbs().sum() > 1)
      move_along(all, top_along(all, 0.5, rules_for(true)));
    sweep();
    stage_ = Stage::later_sweeps;
    sweep_while_gaining(value_ - before);
    stage_ = Stage::near_top;
  }

  /// Finds the maximum from near it, and tells whether it has settled.
  bool finish() {
    for (int attempt = 0, failures = 0; attempt < search_rule::most_attempts; ++attempt) {
      if (tested_widths_.size() == 0) measure_roughness();
      const bool has_converged = (is_resolved() || failures > 0) && climb();
      if (has_converged && !aim_.is_exact) return true;
      const bool was_smooth = !is_rough();
      if (was_smooth && !was_tested_widely()) measure_roughness();
      const double before = value_;
      if (is_rough()) leap();
      sweep(has_converged && !is_rough());
      if (value_ <= before && has_converged) try_off_bounds();
      tested_widths_.resize(0);
      if (value_ > before) {
        sweep_while_gaining(value_ - before);
      } else if (has_converged && was_smooth != is_rough()) {
        return is_resolved();
      } else if (was_smooth) {
        seems_rough_ = true;  // Its jumps may lie further apart than the test of roughness looks.
      } else if (++failures == search_rule::most_failures) {
        break;
      }
    }
    return false;
  }

  /// The last stencil's axes, each as long as a line search finds the surface wide.
  Eigen::MatrixXd measured_axes() {
    if (axes_.cols() != size() || !all_finite(axes_)) reset_axes();
    Eigen::MatrixXd axes = axes_;
    for (Index i = 0; i < size(); ++i)
      axes.col(i) *= top_along(axes_.col(i), 1, rules_for(false)).width.value_or(1);
    return axes;
  }

  Index size() const { return point_.size(); }
  const Eigen::VectorXd& point() const { return point_; }
  double value() const { return value_; }
  Role role(Index j) const { return roles_[j]; }
  /// Each coordinate's standard error with the others fixed.
  const Eigen::VectorXd& widths() const { return widths_; }
  /// A root of the covariance, from the last quadratic. Without one it has no rows.
  const Eigen::MatrixXd& fitted_axes() const { return root_; }
  /// It is zero where a coordinate is not free.
  Eigen::MatrixXd covariance() const { return root_.lazyProduct(root_.transpose()); }
  double roughness() const { return roughness_; }
  bool is_rough() const { return seems_rough_ || !aim_.is_exact || roughness_ >= smooth_limit; }
  Surface<Objective>& surface() { return surface_; }
  Index passes() const { return surface_.passes(); }

  /// The least gain that is neither noise nor beneath notice.
  double margin() const {
    if (!is_rough()) return smooth_limit;
    const bool is_trusted = stage_ == Stage::near_top && is_resolved();
    return 0.25 + 3 * (is_trusted ? roughness_ : std::min(roughness_, search_rule::lost_roughness));
  }

 private:
  bool may_be_lost() const { return roughness_ > search_rule::lost_roughness; }

  /// Whether a stencil can fall far enough for its quadratic to stand out from the roughness.
  bool is_resolved() const { return roughness_ <= 1.5 * stencil_fall(); }

  bool take_if_above(const Eigen::VectorXd& point, double value, double level) {
    if (value <= level) return false;
    point_ = point;
    value_ = value;
    return true;
  }

  Eigen::VectorXd unit(Index j) const { return Eigen::VectorXd::Unit(size(), j); }

  Eigen::VectorXd where_free(Eigen::VectorXd direction) const {
    for (Index j = 0; j < size(); ++j) direction[j] *= roles_[j] == Role::free ? 1 : 0;
    return direction;
  }

  /// Away from all bounds at once.
  Eigen::VectorXd common_direction() const { return where_free(inward_); }

  /// A rough surface gets a new seed and a mean, since the value of a chosen point is too high.
  void measure_roughness(bool keeps_earlier = false) {
    const std::uint64_t seed = surface_.seed();
    const bool renews = is_rough();
    if (renews) surface_.change_seed();
    const double share = 0.05 / std::sqrt(static_cast<double>(size()));
    const auto found = surface_.around(point_, where_free(share * widths_),
                                       renews ? std::nullopt : std::optional(value_));
    tested_widths_ = widths_;
    if (!found) return surface_.set_seed(seed);
    value_ = found->mean;
    roughness_ = keeps_earlier ? std::hypot(roughness_, found->roughness) / std::sqrt(2.0)
                               : found->roughness;
  }

  /// A piecewise smooth surface passes for smooth over a width that was far too small.
  bool was_tested_widely() const { return (widths_.array() <= 4 * tested_widths_.array()).all(); }

  LineRules rules_for(bool is_logarithmic) const {
    LineRules rules{std::max(1.0, 3 * roughness_), margin(), is_logarithmic};
    rules.may_shorten = !may_be_lost() && !(is_logarithmic && stage_ == Stage::first_sweep);
    rules.leaves_plateau = stage_ != Stage::near_top;
    return rules;
  }

  LineTop top_along(const Eigen::VectorXd& direction, double width, const LineRules& rules) {
    const auto values_at = [&](const Eigen::VectorXd& steps) {
      return surface_.values(
          steps.size(), [&](Index i) -> Eigen::VectorXd { return point_ + steps[i] * direction; });
    };
    return LineSearch(values_at, value_, rules).run(width);
  }

  void move_along(const Eigen::VectorXd& direction, const LineTop& top) {
    point_ += top.step * direction;
    value_ = top.value;
  }

  /// At the top of a smooth surface, only a parameter that may lie on a plateau is in doubt.
  void sweep(bool only_doubtful = false) {
    for (Index j = 0; j < size(); ++j) {
      const bool is_on_bound = roles_[j] == Role::on_bound;
      if (roles_[j] == Role::held || (only_doubtful && !is_on_bound && !is_vague(j))) continue;
      LineRules rules = rules_for(is_logarithmic_[j] > 0);
      if (is_on_bound) rules.plateau_ends = off_bound_[j] < 0 ? -1 : 1;
      const LineTop top = top_along(unit(j), widths_[j], rules);
      move_along(unit(j), top);
      set_width(j, top.width.value_or(widths_[j]));
      if (top.step != 0) roles_[j] = Role::free;
      const double edge = top.falls_at[off_bound_[j] < 0 ? 0 : 1];
      if (is_on_bound && edge != 0) off_bound_[j] = edge;
    }
    if (on_progress) on_progress(*this);
  }

  /// Whether the last quadratic leaves a log or log odds uncertain by more than 1.
  bool is_vague(Index j) const { return is_logarithmic_[j] * root_.row(j).norm() > 1; }

  void set_width(Index j, double width) {
    widths_[j] = is_logarithmic_[j] > 0 ? std::min(width, 1.0) : width;
  }

  void sweep_while_gaining(double gain) {
    for (int sweeps = 1; gain >= search_rule::sweep_gain * static_cast<double>(size()); ++sweeps) {
      tested_widths_.resize(0);
      if (sweeps == search_rule::most_sweeps) return;
      if (sweeps == 1 || is_rough()) measure_roughness();
      const double before = value_;
      if (may_be_lost()) leap();
      sweep();
      gain = value_ - before;
    }
    if (is_rough()) tested_widths_.resize(0);
  }

  void leap() {
    const std::vector<Eigen::VectorXd> steps = search_rule::leaps(common_direction());
    if (steps.empty()) return;
    const auto point_at = [&](Index i) -> Eigen::VectorXd { return point_ + steps[i]; };
    Index best = 0;
    const double value =
        surface_.values(static_cast<Index>(steps.size()), point_at).maxCoeff(&best);
    take_if_above(point_at(best), value, value_ + margin());
  }

  void reset_axes() {
    axes_.setZero(size(), std::count(roles_.begin(), roles_.end(), Role::free));
    for (Index j = 0, i = 0; j < size(); ++j) {
      if (roles_[j] == Role::free) axes_(j, i++) = widths_[j];
    }
  }

  /// By how much the value should fall over the stencil.
  double stencil_fall() const {
    if (!is_rough()) return std::max(300 * roughness_, 1e-5);
    return search_rule::rough_fall(aim_, roughness_, widest_log());
  }

  double widest_log() const { return where_free(is_logarithmic_).cwiseProduct(widths_).maxCoeff(); }

  /// The mean of `repeats` quadratics. Each has a seed and a radius of its own, so that neither
  /// noise nor roughness is the same in two.
  std::optional<FittedQuadratic> fit_quadratic(double radius, int repeats) {
    auto mean = Stencil(surface_, point_, value_, axes_, radius).fit(is_rough(), true);
    double count = 1;
    for (int r = 1; mean && r < repeats; ++r) {
      measure_roughness(true);
      const auto next =
          Stencil(surface_, point_, value_, axes_, radius * (1 - 0.01 * r)).fit(true, false);
      if (!next) continue;
      mean->slope += (next->slope - mean->slope) / ++count;
      mean->curvature += (next->curvature - mean->curvature) / count;
    }
    return mean;
  }

  /// Newton steps, until one promises nothing and the axes fit. Gives false if they fail.
  bool climb() {
    reset_axes();
    bool is_near = false;
    double last_gain = infinity<double>;
    for (int round = 0, idle = 0;
         round < search_rule::most_steps && idle < search_rule::most_idle_steps; ++round) {
      if (axes_.cols() == 0) root_ = axes_;
      if (axes_.cols() == 0) return true;
      if (round > 0 && is_rough()) measure_roughness(true);
      const double fall = stencil_fall();
      const double radius = std::sqrt(2 * fall);
      // The error of one stencil's curvatures, which are about 1.
      const double error = roughness_ / (2 * fall);
      const int needed = search_rule::repeats_for(error, aim_.curvature_error);
      const int repeats = is_near ? needed : 1;
      const auto fit = fit_quadratic(radius, repeats);
      if (!fit) break;
      const double resolution =
          std::max(error * std::sqrt(static_cast<double>(axes_.cols()) / repeats), 1e-4);
      const QuadraticTop<> newton(*fit, axes_, is_logarithmic_, resolution,
                                  1 / std::max(radius, 0.1));
      root_ = aim_.is_exact ? newton.covariance_root(1e-12, 0)
                            : newton.covariance_root(resolution, 0.1);
      axes_ = newton.next_axes;
      const Eigen::VectorXd widths = QuadraticTop<>::conditional_widths(axes_);
      for (Index j = 0; j < size(); ++j) set_width(j, widths[j] > 0 ? widths[j] : widths_[j]);

      const double enough =
          is_rough() ? std::max(aim_.enough_gain, roughness_ / 2) : search_rule::smooth_enough_gain;
      const bool has_moved = try_step(newton);
      if (on_progress) on_progress(*this);
      if (aim_.is_exact && newton.gain < 1 && try_bounds(newton.step)) {
        reset_axes();
        continue;
      }
      const bool was_precise = is_near || needed <= 1;
      // Steps that stay small without shrinking are only following the roughness.
      const bool wanders = is_rough() && std::max(newton.gain, last_gain) < 4 * enough;
      is_near = wanders || newton.gain < (has_moved ? enough : 10 * enough);
      last_gain = newton.gain;
      if (!has_moved && !is_near) return false;
      const bool axes_fit = newton.stretch < (is_rough() ? 2 : 10) && fit->is_whole;
      if (is_near && was_precise && axes_fit && !newton.is_saddle()) {
        if (aim_.is_exact && search_rule::is_skewed(fall, widest_log())) centre(radius / 2);
        return true;
      }
      idle = is_near ? idle + 1 : 0;
    }
    return false;
  }

  /// A wide stencil's top is shifted by skewness, so the last step takes its slope from one that is
  /// half as wide. The axes make the curvature 1.
  void centre(double radius) {
    const double error = roughness_ / radius / std::sqrt(static_cast<double>(4 * axes_.cols() - 2));
    if (const auto fit = fit_quadratic(radius, search_rule::repeats_for(error, 0.12)))
      take_step(axes_.lazyProduct(fit->slope), value_ - 4 * margin());
    if (on_progress) on_progress(*this);
  }

  /// A rough surface may seem to lose by a good step.
  bool try_step(const QuadraticTop<>& newton) {
    const double level = value_ - 2 * roughness_ - (is_rough() ? aim_.enough_gain : 0);
    const double before = value_;
    double share = 1;
    while (!take_step(share * newton.step, level)) {
      if ((share /= 3) < 0.02) return false;
    }
    // Far from the top, the log of a noise is more like a line than a parabola.
    if (share < 1 || value_ - before < 1.1 * newton.gain + 100 * smooth_limit) return true;
    if (value_ - before < 3 * margin()) return true;
    const double longest =
        where_free(is_logarithmic_).cwiseProduct(newton.step).cwiseAbs().maxCoeff();
    for (share = 0.5; share < 10 && share * longest < decade; share *= 2) {
      if (!take_step(share * newton.step, value_ + margin())) break;
    }
    return true;
  }

  bool take_step(const Eigen::VectorXd& step, double level) {
    const Eigen::VectorXd point = point_ + step;
    return take_if_above(point, surface_.value(point), level);
  }

  /// Towards a maximum on a bound, Newton steps in the log stay about 1 long for ever. This puts
  /// such a parameter on its bound, if that is no worse.
  bool try_bounds(const Eigen::VectorXd& step) {
    bool has_changed = false;
    for (Index j = 0; j < size(); ++j) {
      if (!is_vague(j) || (std::abs(step[j]) < 0.25 && root_.row(j).norm() < 5)) continue;
      const double before = value_;
      if (!take_step(std::copysign(search_rule::way_to_bound, step[j]) * unit(j),
                     value_ - roughness_))
        continue;
      // A plateau holds less gain than that, so the step has found another top.
      if (value_ - before < 2 + margin()) roles_[j] = Role::on_bound;
      off_bound_[j] = -std::copysign(search_rule::way_to_bound, step[j]);
      has_changed = true;
    }
    return has_changed;
  }

  /// A noise of zero leaves other parameters without effect, such as the memory of its state. They
  /// may then rest at values which keep it there. So this holds each where it matters, and sweeps.
  void try_off_bounds() {
    for (Index j = 0; j < size(); ++j) {
      if (roles_[j] != Role::on_bound) continue;
      Maximiser trial = *this;
      trial.on_progress = {};
      for (Index i = 0; i < size(); ++i) {
        if (roles_[i] == Role::on_bound) trial.hold(i);
      }
      if (trial.move_to(point_ + off_bound_[j] * unit(j))) trial.sweep();
      surface_ = trial.surface_;
      if (!take_if_above(trial.point_, trial.value_, value_ + margin())) continue;
      roles_[j] = Role::free;
      widths_ = trial.widths_;
    }
  }

  Surface<Objective> surface_;
  SearchAim aim_;
  Eigen::VectorXd is_logarithmic_;  ///< 1 for a coordinate with a bound, and otherwise 0.
  Eigen::VectorXd inward_;          ///< The sign of a step away from the bound, or 0.
  Eigen::VectorXd off_bound_;  ///< For a coordinate on its bound, the step to where it matters.
  std::vector<Role> roles_;
  Eigen::VectorXd point_;
  double value_;
  Eigen::VectorXd widths_;
  Eigen::MatrixXd axes_;  ///< A column for each free coordinate, about a standard error long.
  Eigen::MatrixXd root_;
  double roughness_ = 0;
  /// The widths over which the roughness was measured. Empty after a sweep has moved on.
  Eigen::VectorXd tested_widths_;
  bool seems_rough_ = false;
  Stage stage_ = Stage::first_sweep;
};

}  // namespace pflow::detail
