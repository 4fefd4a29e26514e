/// @file
/// Simulated series whose likelihoods are known from quadrature. They come from a generator of
/// their own, so that they stay the same when the library's changes.
#pragma once

#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/state_space_model.hpp>
#include <vector>

namespace fitting {

using Values = std::vector<double>;

/// SplitMix64, and Box and Muller's normals.
class Generator {
 public:
  explicit Generator(std::uint64_t seed) : state_(seed) {}

  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(2 * pflow::detail::pi * uniform());
  }

 private:
  double uniform() {
    std::uint64_t z = state_ += 0x9E3779B97F4A7C15ULL;
    z = (z ^ z >> 30U) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ z >> 27U) * 0x94D049BB133111EBULL;
    return std::ldexp(static_cast<double>((z ^ z >> 31U) >> 11U) + 0.5, -53);
  }

  std::uint64_t state_;
};

inline double rounded(double y) { return std::round(y * 1e6) / 1e6; }

/// N independent log-variances that revert to mu at the rate rho, with noise of deviation sigma.
template <int N>
struct Volatility {
  using Vector = pflow::Vector<double, N>;

  auto operator()(const Eigen::VectorXd& p) const {
    const auto revert = [mu = p[0], rho = p[1]](auto x) {
      for (int i = 0; i < N; ++i) x[i] = mu + rho * (x[i] - mu);
      return x;
    };
    const auto log_density = [](const auto& x, const Vector& y) {
      auto sum = 0 * x[0];
      for (int i = 0; i < N; ++i) sum += x[i] + y[i] * y[i] * pflow::exp(-x[i]);
      return -0.5 * (sum + N * pflow::detail::log_two_pi);
    };
    const pflow::Matrix<double, N> noise = p[2] * p[2] * pflow::Matrix<double, N>::Identity();
    return pflow::StateSpaceModel{
        pflow::Gaussian<N>{Vector::Constant(p[0]), noise / (1 - p[1] * p[1])},
        pflow::additive_transition(revert, noise), pflow::log_density_likelihood(log_density)};
  }

  /// 1000 returns under `usual`. The prior is on the first one's state.
  static std::vector<Vector> returns() {
    std::vector<Vector> data(1000);
    for (int i = 0; i < N; ++i) {
      Generator random(i + 1);
      double x = 0;
      for (Vector& y : data) {
        x = 0.97 * x +
            0.18 * random.normal() / (&y == data.data() ? std::sqrt(1 - 0.97 * 0.97) : 1);
        y[i] = rounded(std::exp((x - 1) / 2) * random.normal());
      }
    }
    return data;
  }
};

inline const Eigen::Vector3d usual(-1, 0.97, 0.18);
inline constexpr double usual_log_likelihood = -991.89342542;
inline const Eigen::Vector3d rough(-1, 0.5, 1);
inline constexpr double rough_log_likelihood = -1055.32884965;
inline constexpr double crash_log_likelihood = -1051.86667811;
inline constexpr double four_log_likelihood = -4181.50741628;

/// The returns with one of twenty deviations, and two that are exactly zero.
inline auto crash() {
  auto data = Volatility<1>::returns();
  data[499][0] = 12;
  data[99][0] = data[100][0] = 0;
  return data;
}

/// Normal priors on mu, atanh rho and log sigma, and their posterior given the returns, from a
/// grid.
struct VolatilityPosterior {
  static constexpr std::array<double, 3> means{-0.88, 2.42, -1.931};
  static constexpr std::array<double, 3> deviations{0.39, 0.30, 0.154};

  static double log_prior(const Eigen::VectorXd& free) {
    using pflow::square;
    return -(square(free[0] + 0.683596) / 9 + square(free[1] - 1.5) + square(free[2] + 1.5)) / 2;
  }

  static Eigen::VectorXd natural(const Eigen::VectorXd& free) {
    return Eigen::Vector3d(free[0], std::tanh(free[1]), std::exp(free[2]));
  }

  static Eigen::VectorXd start() { return Eigen::Vector3d(-0.68, std::atanh(0.9), std::log(0.3)); }
};

/// 50 squares of a state that jumps between two sides, whose posterior has many modes.
inline Values growth_squares() {
  Generator random(1);
  Values data;
  double x = 0;
  for (int k = 0; k < 50; ++k) {
    x = k == 0 ? 0.5 + std::sqrt(5) * random.normal()
               : x / 2 + 25 * x / (1 + x * x) + std::sqrt(10) * random.normal();
    data.push_back(rounded(x * x / 20 + random.normal()));
  }
  return data;
}

inline constexpr double growth_log_likelihood = -125.212748;

}  // namespace fitting
