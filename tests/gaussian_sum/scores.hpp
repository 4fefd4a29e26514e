/// @file
/// What is measured of a filter over many runs.
#pragma once

#include <algorithm>
#include <ctime>
#include <pflow/math/detail/cholesky.hpp>
#include <vector>

namespace hard {

inline double median(std::vector<double> values) {
  if (values.empty()) return std::nan("");
  std::sort(values.begin(), values.end());
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

/// The squared Mahalanobis distance, which is infinite under a singular covariance.
inline double distance(const Eigen::VectorXd& error, const Eigen::MatrixXd& covariance) {
  const pflow::detail::Cholesky<double, Eigen::Dynamic> root(covariance);
  return root.regular() ? root.forward(error).squaredNorm()
                        : std::numeric_limits<double>::infinity();
}

class Score {
 public:
  int lost = 0;
  /// Runs with a warning before their last step, and lost runs with none.
  int warned = 0;
  int lost_silently = 0;
  /// At the last step: the squared errors and their ideals, and runs outside the 99.9 % ellipse.
  double last_squares = 0;
  double ideal_squares = 0;
  int outside = 0;
  std::vector<double> log_likelihoods;
  std::vector<double> nees;

  /// Times `work`, which takes `steps` steps, together with the mean and covariance that it
  /// returns.
  template <class Filter, class Work>
  auto time(const Filter& filter, int steps, const Work& work) {
    const double start = thread_seconds();
    work();
    const std::pair estimate{filter.mean(), filter.covariance()};
    const double seconds = thread_seconds() - start;
    seconds_ += seconds;
    worst_ = std::max(worst_, seconds);
    steps_ += steps;
    return estimate;
  }

  /// Takes in an error of up to three components, and returns its length.
  double judge(const Eigen::VectorXd& error, const Eigen::MatrixXd& covariance) {
    constexpr std::array<double, 3> chi_squared{3.841, 5.991, 7.815};
    covered_ += distance(error, covariance) < chi_squared[error.size() - 1] ? 1 : 0;
    squares_ += error.squaredNorm();
    ++judged_;
    return error.norm();
  }

  /// The share of steps with the truth in the filter's 95 % ellipse.
  double coverage() const { return covered_ / judged_; }
  double rmse() const { return std::sqrt(squares_ / judged_); }
  double mean_seconds() const { return seconds_ / steps_; }
  /// From one update to the next.
  double worst_seconds() const { return worst_; }

 private:
  static double thread_seconds() {
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
  }

  double covered_ = 0;
  double squares_ = 0;
  double judged_ = 0;
  double seconds_ = 0;
  double worst_ = 0;
  double steps_ = 0;
};

}  // namespace hard
