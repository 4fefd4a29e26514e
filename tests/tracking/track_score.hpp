/// @file
/// What the scenarios of one target share: its radar, and what is measured of a filter.
#pragma once

#include <ctime>
#include <pflow/model/likelihood/gaussian.hpp>
#include <random>
#include <vector>

namespace one_target {

/// Of a target at `p`, from the origin.
struct RangeAndBearing {
  template <class P>
  auto operator()(const P& p) const {
    return pflow::vector(pflow::sqrt(p[0] * p[0] + p[1] * p[1]), pflow::atan2(p[1], p[0]));
  }
};

inline auto radar(const Eigen::Vector2d& deviations) {
  return pflow::gaussian_likelihood(pflow::on_components<0, 1>(RangeAndBearing{}),
                                    Eigen::Matrix2d(deviations.cwiseAbs2().asDiagonal()),
                                    pflow::angles<1>);
}

template <int Size>
pflow::Vector<double, Size> normals(std::mt19937_64& random) {
  pflow::Vector<double, Size> values;
  for (double& value : values) value = std::normal_distribution<double>()(random);
  return values;
}

/// The state is (x, y, vx, vy). `measurements[k]` is of `states[k]`, each after one prediction.
template <class Measurement>
struct Run {
  std::vector<Eigen::Vector4d> states;
  std::vector<Measurement> measurements;
};

/// A filter's way through a run.
struct Course {
  Eigen::ArrayXd errors;   ///< Of the position.
  Eigen::ArrayXd covered;  ///< 1 where the truth lay in the 95 % ellipse.
  bool warned = false;     ///< Or refused an update.
  double seconds = 0;
};

template <class Filter, class Measurement>
Course follow(Filter& filter, const Run<Measurement>& run) {
  Course course{Eigen::ArrayXd(run.states.size()), Eigen::ArrayXd(run.states.size())};
  const std::clock_t start = std::clock();
  for (Eigen::Index k = 0; k < course.errors.size(); ++k) {
    const auto report = filter.step(run.measurements[k]);
    course.warned |= !report.ok() || report.warning != decltype(report.warning)::none;
    const Eigen::Vector2d e = filter.mean().template head<2>() - run.states[k].template head<2>();
    const Eigen::Matrix2d p = filter.covariance().template topLeftCorner<2, 2>();
    course.errors[k] = e.norm();
    course.covered[k] = e[0] * e[0] * p(1, 1) - 2 * e[0] * e[1] * p(0, 1) + e[1] * e[1] * p(0, 0) <
                        5.991 * (p(0, 0) * p(1, 1) - p(0, 1) * p(0, 1));
  }
  course.seconds = static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
  return course;
}

class Score {
 public:
  int lost = 0;
  int lost_with_warning = 0;
  int kept_with_warning = 0;

  /// The error and the coverage are those of the `last` steps of the runs that are kept.
  void add(const Course& course, bool is_lost, Eigen::Index last) {
    seconds_ += course.seconds;
    steps_ += static_cast<double>(course.errors.size());
    lost += is_lost ? 1 : 0;
    (is_lost ? lost_with_warning : kept_with_warning) += course.warned ? 1 : 0;
    if (is_lost) return;
    squares_ += course.errors.tail(last).square().sum();
    covered_ += course.covered.tail(last).sum();
    judged_ += static_cast<double>(last);
  }

  double rmse() const { return std::sqrt(squares_ / judged_); }
  double coverage() const { return covered_ / judged_; }
  /// Of a step with its estimate.
  double mean_seconds() const { return seconds_ / steps_; }

 private:
  double squares_ = 0;
  double covered_ = 0;
  double judged_ = 0;
  double seconds_ = 0;
  double steps_ = 0;
};

}  // namespace one_target
