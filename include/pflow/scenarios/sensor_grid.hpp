/// @file
/// The sensor grids of Li and Coates (2017): a correlated field, measured at every point of a
/// square grid. `pflow::simulate(model, sensor_grid::steps, seed)` gives the data.
///
/// Component i belongs to the sensor in row i / side and column i % side. The field starts at zero.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/core/report.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/random/student_t.hpp>
#include <vector>

namespace pflow::sensor_grid {

/// The length of the paper's runs.
inline constexpr Index steps = 10;
/// @cond INTERNAL
/// The share of the field that lasts one step.
inline constexpr double persistence = 0.9;
inline constexpr double degrees_of_freedom = 7;
inline constexpr double skew = 0.3;
/// @endcond

/// The grid's side. Throws `InvalidArgument` unless `dimension` is a square.
inline Index side(Index dimension) {
  const Index root = dimension > 0 ? std::lround(std::sqrt(static_cast<double>(dimension))) : 0;
  if (root == 0 || root * root != dimension) {
    throw InvalidArgument("the grid's dimension", std::to_string(dimension),
                          "it must be a positive square number");
  }
  return root;
}

/// @cond INTERNAL
/// The paper's dispersion matrix: 3 exp(-distance^2 / 20), and 0.01 more on the diagonal.
inline Eigen::MatrixXd dispersion(Index dimension) {
  const Index n = side(dimension);
  Eigen::MatrixXd result(dimension, dimension);
  for (Index j = 0; j < dimension; ++j) {
    for (Index i = 0; i < dimension; ++i) {
      const Index squared_distance = square(i / n - j / n) + square(i % n - j % n);
      result(i, j) = 3 * std::exp(static_cast<double>(squared_distance) / -20);
    }
    result(j, j) += 0.01;
  }
  return result;
}
/// @endcond

/// The components of each square of `size` by `size` sensors, as blocks for a filter. Squares at
/// the edge are cut short.
inline std::vector<std::vector<Index>> tiles(Index dimension, Index size) {
  const Index n = side(dimension);
  if (size < 1) throw InvalidArgument("a tile's size", std::to_string(size), "it must be positive");
  const Index across = (n - 1) / size + 1;
  std::vector<std::vector<Index>> result(static_cast<std::size_t>(across * across));
  for (Index i = 0; i < dimension; ++i) result[i / n / size * across + i % n / size].push_back(i);
  return result;
}

/// @cond INTERNAL
/// The mean count of a sensor at which the field is x.
struct CountRate {
  template <class T>
  T operator()(const T& x) const {
    return pflow::exp(x / 3);
  }
};

using Map = Linear<double, Eigen::Dynamic, Eigen::Dynamic>;

using LinearModel =
    StateSpaceModel<Gaussian<Eigen::Dynamic>,
                    AdditiveTransition<Map, GaussianNoise<double, Eigen::Dynamic>, std::tuple<>>,
                    decltype(gaussian_likelihood(std::declval<Map>(), Eigen::MatrixXd()))>;

using SkewedTModel =
    StateSpaceModel<Gaussian<Eigen::Dynamic>,
                    AdditiveTransition<Map, SkewedTNoise<double, Eigen::Dynamic>, std::tuple<>>,
                    decltype(poisson_likelihood(elementwise(CountRate{})))>;

/// A field that is known to be zero.
inline Gaussian<Eigen::Dynamic> known_start(Index dimension) {
  side(dimension);
  return {Eigen::VectorXd::Zero(dimension), Eigen::MatrixXd::Zero(dimension, dimension)};
}
/// @endcond

/// Gaussian process noise, and sensors that add noise of deviation `sigma_z`. The paper has 64.
inline LinearModel linear_model(Index dimension, double sigma_z) {
  if (!(sigma_z > 0)) {
    throw InvalidArgument("sigma_z", std::to_string(sigma_z), "it must be positive");
  }
  const Eigen::MatrixXd noise = dispersion(dimension);
  const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(dimension, dimension);
  return {known_start(dimension), linear_transition(persistence * unit, noise),
          gaussian_likelihood(linear(unit), square(sigma_z) * unit)};
}

/// Skewed-t process noise, and sensors that count. The paper has 144 and 400.
inline SkewedTModel skewed_t_model(Index dimension) {
  const Eigen::MatrixXd scale = dispersion(dimension);
  return {known_start(dimension),
          linear_transition(persistence * Eigen::MatrixXd::Identity(dimension, dimension),
                            skewed_t_noise(scale, degrees_of_freedom,
                                           Eigen::VectorXd::Constant(dimension, skew))),
          poisson_likelihood(elementwise(CountRate{}))};
}

/// The yardstick for `skewed_t_model`: a Gaussian prediction, then a Gaussian at the posterior's
/// mode. It shares no code with the filters that it is compared with.
class LaplaceFilter {
 public:
  explicit LaplaceFilter(const SkewedTModel& model)
      : drift_(model.transition().noise().mean()),
        noise_(model.transition().noise().covariance()),
        mean_(model.prior().mean()),
        covariance_(model.prior().covariance()) {}

  /// Predicts, and takes in one count for each sensor. The report has only the step's number.
  Report step(const Eigen::VectorXd& counts) {
    if (counts.size() != mean_.size() || !detail::all_finite(counts) || counts.minCoeff() < 0) {
      throw InvalidArgument("the measurement", "malformed", "it needs a count for each sensor");
    }
    const Eigen::VectorXd predicted = persistence * mean_ + drift_;
    const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(mean_.size(), mean_.size());
    const Eigen::MatrixXd precision =
        Factor(square(persistence) * covariance_ + noise_).solve(unit);
    const auto pull = [&](const Eigen::VectorXd& x) -> Eigen::VectorXd {
      return precision * (predicted - x);
    };
    const auto log_posterior = [&](const Eigen::VectorXd& x) {
      return counts.dot(x) / 3 - rates(x).sum() + (x - predicted).dot(pull(x)) / 2;
    };

    mean_ = predicted;
    Factor curvature;
    for (int iteration = 0; iteration < 100; ++iteration) {
      curvature.compute(precision + Eigen::MatrixXd((rates(mean_) / 9).asDiagonal()));
      const Eigen::VectorXd gradient = (counts - rates(mean_)) / 3 + pull(mean_);
      Eigen::VectorXd newton = curvature.solve(gradient);
      const double height = log_posterior(mean_);
      if (newton.dot(gradient) < 1e-13 * (1 + std::abs(height))) break;
      for (int halving = 0; halving < 100 && !(log_posterior(mean_ + newton) >= height);
           ++halving) {
        newton /= 2;
      }
      mean_ += newton;
    }
    covariance_ = curvature.solve(unit);
    return {Status::ok, ++steps_};
  }

  const Eigen::VectorXd& mean() const { return mean_; }
  const Eigen::MatrixXd& covariance() const { return covariance_; }

 private:
  using Factor = Eigen::LLT<Eigen::MatrixXd>;

  static Eigen::VectorXd rates(const Eigen::VectorXd& x) { return x.unaryExpr(CountRate{}); }

  Eigen::VectorXd drift_;
  Eigen::MatrixXd noise_;
  Eigen::VectorXd mean_;
  Eigen::MatrixXd covariance_;
  std::uint64_t steps_ = 0;
};

}  // namespace pflow::sensor_grid

#include <pflow/core/detail/restore_warnings.hpp>
