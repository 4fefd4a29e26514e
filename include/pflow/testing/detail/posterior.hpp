/// @file
/// The exact posterior of the suite's models.
#pragma once

#include <cmath>
#include <pflow/testing/detail/models.hpp>

namespace pflow::detail::suite {

/// The posterior's moments, computed without the library. It stays exact as long as it is Gaussian
/// before each event, so a measurement of the nonlinear row must come last.
class Posterior {
 public:
  double mean[2];
  double covariance[2][2];
  double log_likelihood = 0;

  Posterior(const Parameters& parameters, const Script& script, Form form = Form::general)
      : p_(parameters), reach_(form == Form::general ? 1 : 0) {
    for (int i = 0; i < 2; ++i) {
      mean[i] = p_.prior_mean[i];
      for (int j = 0; j < 2; ++j) covariance[i][j] = p_.prior_covariance(i, j);
    }
    for (const Event& event : script) {
      if (event.predicts()) move(event.dt * event.u, form == Form::general ? event.dt : 1);
      if (p_.bend != 0 && !std::isnan(event.z0)) {
        integrate(event.z0, event.z1);
      } else {
        condition(event.z0, event.z1);
      }
    }
  }

 private:
  static double log_normal(double x, double variance) {
    return -0.5 * (x * x / variance + std::log(2 * std::acos(-1.0) * variance));
  }

  void move(double push, double dt) {
    const double c = dt * p_.coupling;
    mean[0] += c * mean[1] + push;
    covariance[0][0] += 2 * c * covariance[0][1] + c * c * covariance[1][1];
    covariance[1][0] = covariance[0][1] += c * covariance[1][1];
    for (int i = 0; i < 2; ++i) {
      for (int j = 0; j < 2; ++j) covariance[i][j] += dt * p_.process_noise(i, j);
    }
  }

  /// The Kalman update for z = h0 x0 + h1 x1 + N(0, variance).
  void condition_on_row(double h0, double h1, double z, double variance) {
    const double cross[2] = {covariance[0][0] * h0 + covariance[0][1] * h1,
                             covariance[1][0] * h0 + covariance[1][1] * h1};
    const double spread = h0 * cross[0] + h1 * cross[1] + variance;
    const double innovation = z - h0 * mean[0] - h1 * mean[1];
    log_likelihood += log_normal(innovation, spread);
    for (int i = 0; i < 2; ++i) {
      mean[i] += cross[i] * innovation / spread;
      for (int j = 0; j < 2; ++j) covariance[i][j] -= cross[i] * cross[j] / spread;
    }
  }

  void condition(double z0, double z1) {
    const Matrix& r = p_.measurement_noise;
    if (!std::isnan(z0)) condition_on_row(p_.slope, 0, z0, r(0, 0));
    if (std::isnan(z1)) return;
    // Less this share of the first row, the second has independent noise.
    const double share = std::isnan(z0) ? 0 : r(0, 1) / r(0, 0);
    condition_on_row(0.5 - share * p_.slope, reach_, share == 0 ? z1 : z1 - share * z0,
                     r(1, 1) - share * r(0, 1));
  }

  double log_measurement(double x0, double x1, double z0, double z1) const {
    const Matrix& r = p_.measurement_noise;
    const double first = z0 - p_.slope * x0 - p_.bend * (x0 * x0 + x0 * x0 * x0 / 6);
    if (std::isnan(z1)) return log_normal(first, r(0, 0));
    const double share = r(0, 1) / r(0, 0);
    return log_normal(first, r(0, 0)) +
           log_normal(z1 - x0 / 2 - reach_ * x1 - share * first, r(1, 1) - share * r(0, 1));
  }

  /// The trapezium rule over seven deviations each way.
  void integrate(double z0, double z1) {
    constexpr int half = 70;
    constexpr double spacing = 0.1;
    const double l00 = std::sqrt(covariance[0][0]);
    const double l10 = covariance[0][1] / l00;
    const double l11 = std::sqrt(covariance[1][1] - l10 * l10);
    double mass = 0;
    double first[2] = {};
    double second[2][2] = {};
    for (int a = -half; a <= half; ++a) {
      for (int b = -half; b <= half; ++b) {
        const double x[2] = {mean[0] + spacing * l00 * a, mean[1] + spacing * (l10 * a + l11 * b)};
        const double weight = std::exp(log_normal(spacing * a, 1) + log_normal(spacing * b, 1) +
                                       log_measurement(x[0], x[1], z0, z1));
        mass += weight;
        for (int i = 0; i < 2; ++i) {
          first[i] += weight * x[i];
          for (int j = 0; j < 2; ++j) second[i][j] += weight * x[i] * x[j];
        }
      }
    }
    log_likelihood += std::log(mass * spacing * spacing);
    for (int i = 0; i < 2; ++i) mean[i] = first[i] / mass;
    for (int i = 0; i < 2; ++i) {
      for (int j = 0; j < 2; ++j) covariance[i][j] = second[i][j] / mass - mean[i] * mean[j];
    }
  }

  Parameters p_;
  double reach_;  ///< Of x1 into the second row of z.
};

}  // namespace pflow::detail::suite
