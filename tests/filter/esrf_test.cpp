#include <Eigen/LU>
#include <pflow/filter/comparison/esrf.hpp>

#include "support/catch.hpp"

TEST_CASE("Linearised at its mean, the ensemble makes the EKF's update of its own moments") {
  using Eigen::Matrix2d;
  using Eigen::Vector2d;
  // Far from the origin too, and with a bearing that straddles pi.
  const Vector2d station = Vector2d::Constant(GENERATE(0.0, 6378137.0));
  const auto radar = [station](const auto& x) {
    const auto east = x[0] - station[0];
    const auto north = x[1] - station[1];
    return pflow::vector(pflow::hypot(east, north), pflow::atan2(north, east));
  };
  const Matrix2d noise = Vector2d(0.25, 0.01).asDiagonal();
  const Matrix2d unit = Matrix2d::Identity();
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{Vector2d(station + Vector2d(-5, 0.1)), Matrix2d(4 * unit)},
      pflow::linear_transition(unit, unit),
      pflow::gaussian_likelihood(radar, noise, pflow::angles<1>)};
  constexpr int members = 50;
  pflow::EsrfOptions options;
  options.particles = members;
  pflow::Esrf plain{model, options};
  options.linearise_at_mean = true;
  pflow::Esrf linearised{model, options};

  const Vector2d mean = linearised.mean();
  const Matrix2d prior = linearised.covariance() * members / (members - 1);
  const Vector2d d = mean - station;
  Matrix2d h;
  h << d.transpose() / d.norm(), -d[1] / d.squaredNorm(), d[0] / d.squaredNorm();
  const Matrix2d gain = prior * h.transpose() * (h * prior * h.transpose() + noise).inverse();
  const Vector2d z(6, -2.9);
  const Vector2d residual(z[0] - d.norm(), pflow::wrap_angle(z[1] - std::atan2(d[1], d[0])));
  const Vector2d expected = mean + gain * residual;

  REQUIRE(linearised.update(z).ok());
  REQUIRE(plain.update(z).ok());
  CHECK((linearised.mean() - expected).norm() < 1e-4);
  CHECK((linearised.covariance() * members / (members - 1))
            .isApprox((unit - gain * h) * prior, 1e-4));
  CHECK((plain.mean() - expected).norm() > 0.05);
}
