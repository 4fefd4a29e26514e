#include <Eigen/Cholesky>
#include <pflow/filter/detail/guided/scale_steering.hpp>
#include <pflow/model/likelihood/gaussian.hpp>

#include "support/checks.hpp"

namespace scale_steering_test {

namespace detail = pflow::detail;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

struct Noise {
  double degrees;
  VectorXd lean;

  double degrees_of_freedom() const { return degrees; }
  const VectorXd& skew() const { return lean; }
};

TEST_CASE("Steering a scale on many states agrees with the dense equations") {
  constexpr Index n = 53;
  pflow::RandomStream<double> source({5});
  const auto normals = [&] { return source.normals<Eigen::Dynamic>(n); };
  MatrixXd lower = MatrixXd::Identity(n, n);
  for (Index j = 0; j + 1 < n; ++j) lower.col(j).tail(n - j - 1) = 0.1 * normals().tail(n - j - 1);
  VectorXd slopes = normals();
  // A singular curvature takes the way by eigenvectors.
  if (GENERATE(false, true)) slopes.head(9).setZero();
  const VectorXd z = normals();
  const VectorXd centre = normals();
  const auto likelihood = pflow::gaussian_likelihood(pflow::linear(MatrixXd(slopes.asDiagonal())),
                                                     MatrixXd::Identity(n, n).eval());
  detail::Surrogate<double, Eigen::Dynamic> surrogate(likelihood.observe(z), VectorXd::Zero(n));
  const Noise noise{GENERATE(5.0, 1e9), 0.3 * normals()};
  const detail::ScaleSteering<double, Eigen::Dynamic> steering(surrogate, lower, noise,
                                                               pflow::Components<>{});
  pflow::RandomStream<double> random({6});
  pflow::RandomStream<double> same = random;
  const auto drawn = steering.draw(centre, 0.4, true, random);

  const MatrixXd seen = std::sqrt(drawn.scale) * (slopes.asDiagonal() * lower);
  const VectorXd residual = z - slopes.cwiseProduct(centre + drawn.scale * noise.lean);
  const detail::Cholesky<double, Eigen::Dynamic> precision(
      MatrixXd(MatrixXd::Identity(n, n) + seen.transpose().lazyProduct(seen)));
  const VectorXd pulled = precision.forward(VectorXd(seen.transpose() * residual));
  const VectorXd s = lower.triangularView<Eigen::Lower>().solve(drawn.s) / std::sqrt(drawn.scale);
  same.uniform();
  double squares = 0;
  for (Index i = 0; i < n; ++i) squares += pflow::square(same.normal());
  checks::near((precision.lower().transpose() * s - pulled).squaredNorm(), squares, 1e-9);
  if (noise.degrees < 1e9) return;
  // The scale is then 1 but for a few parts in 100,000.
  checks::near(drawn.evidence.log_mean,
               (z.squaredNorm() - residual.squaredNorm() + pulled.squaredNorm()) / 2 -
                   precision.lower().diagonal().array().log().sum(),
               0.02);
}

}  // namespace scale_steering_test
