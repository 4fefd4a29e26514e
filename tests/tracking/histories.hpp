/// @file
/// The exact posterior of a small linear model: a Kalman filter for each history of modes and
/// associations, by the plain equations.
#pragma once

#include <vector>

#include "support/checks.hpp"

namespace histories {

struct Step {
  Eigen::Matrix2d matrix;
  Eigen::Matrix2d noise;
};

class Exact {
 public:
  Exact(const Eigen::Vector2d& mean, const Eigen::Matrix2d& covariance,
        const Eigen::VectorXd& modes) {
    for (int k = 0; k < modes.size(); ++k) all_.push_back({modes[k], mean, covariance, k, 0});
  }

  void predict(const Eigen::MatrixXd& chain, const std::vector<Step>& steps) {
    std::vector<History> next;
    for (const History& h : all_) {
      for (int k = 0; k < chain.cols(); ++k) {
        const auto& [f, q] = steps[static_cast<std::size_t>(k)];
        next.push_back(
            {h.weight * chain(h.mode, k), f * h.mean, f * h.covariance * f.transpose() + q, k, 0});
      }
    }
    all_ = next;
  }

  /// Each detection is the first component plus noise.
  void update(const std::vector<double>& scan, double variance, double miss, double weight) {
    std::vector<History> next;
    for (const History& h : all_) {
      if (miss > 0) next.push_back({h.weight * miss, h.mean, h.covariance, h.mode, -1});
      const double s = h.covariance(0, 0) + variance;
      const Eigen::Vector2d gain = h.covariance.col(0) / s;
      int j = 0;
      for (const double z : scan) {
        const double r = z - h.mean[0];
        next.push_back({h.weight * weight * std::exp(checks::log_normal(r, s)), h.mean + gain * r,
                        h.covariance - s * gain * gain.transpose(), h.mode, j++});
      }
    }
    all_ = next;
  }

  double evidence() const {
    return sum([](const History& /*h*/) { return 1.0; });
  }
  double mean(int i) const {
    return sum([&](const History& h) { return h.mean[i]; }) / evidence();
  }
  double square(int i) const {
    return sum([&](const History& h) { return h.mean[i] * h.mean[i] + h.covariance(i, i); }) /
           evidence();
  }
  double mode(int k) const {
    return sum([&](const History& h) { return h.mode == k; }) / evidence();
  }
  double association(int j) const {
    return sum([&](const History& h) { return h.detection == j; }) / evidence();
  }

 private:
  struct History {
    double weight;
    Eigen::Vector2d mean;
    Eigen::Matrix2d covariance;
    int mode;
    int detection;
  };

  template <class Value>
  double sum(const Value& value_of) const {
    double total = 0;
    for (const History& h : all_) total += h.weight * static_cast<double>(value_of(h));
    return total;
  }

  std::vector<History> all_;
};

/// `run(seed)` gives the evidence, and then figures. Weighted by the evidence they are unbiased.
inline void check_unbiased(const std::vector<double>& exact, int runs,
                           const std::function<std::vector<double>(std::uint64_t)>& run) {
  Eigen::ArrayXXd errors(static_cast<Eigen::Index>(exact.size()), runs);
  for (int r = 0; r < runs; ++r) {
    const std::vector<double> found = run(static_cast<std::uint64_t>(r));
    for (std::size_t i = 0; i < exact.size(); ++i) {
      const double ratio = found[0] / exact[0];
      errors(static_cast<Eigen::Index>(i), r) = i == 0 ? ratio - 1 : ratio * (found[i] - exact[i]);
    }
  }
  for (Eigen::Index i = 0; i < errors.rows(); ++i) {
    const double error = std::sqrt(errors.row(i).square().mean() / runs);
    INFO("figure " << i);
    CHECK(std::abs(errors.row(i).mean()) <= 4.5 * error + 1e-12);
    CHECK(error < 0.03 * std::max(1.0, std::abs(exact[static_cast<std::size_t>(i)])));
  }
}

}  // namespace histories
