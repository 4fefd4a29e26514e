// Built with EIGEN_DEFAULT_TO_ROW_MAJOR and -fno-rtti. It is a program of its own, since the first
// changes what Eigen's types mean.
#include <cstdio>
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>

static_assert(Eigen::Matrix2d::IsRowMajor);

namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

int failures = 0;

/// Compares four steps with the Kalman filter's plain equations.
template <class Filter>
void check(const char* name, Filter filter, const MatrixXd& f, const MatrixXd& q, const MatrixXd& h,
           const MatrixXd& r, double tolerance) {
  VectorXd x = VectorXd::Zero(f.rows());
  MatrixXd p = MatrixXd::Identity(f.rows(), f.rows());
  for (const double step : {1, 2, 3, 4}) {
    const Eigen::Vector2d z(step, 1);
    filter.step(z);
    x = f.lazyProduct(x).eval();
    p = (f.lazyProduct(p).lazyProduct(f.transpose()) + q).eval();
    const MatrixXd cross = p.lazyProduct(h.transpose());
    const MatrixXd gain = cross.lazyProduct(Eigen::Matrix2d(h.lazyProduct(cross) + r).inverse());
    x += gain.lazyProduct(z - h.lazyProduct(x)).eval();
    p -= gain.lazyProduct(cross.transpose());
  }
  const double error = (filter.mean() - x).norm() + (filter.covariance() - p).norm();
  if (error < tolerance) return;
  std::printf("Failed: %s is %g off\n", name, error);
  ++failures;
}

}  // namespace

int main() {
  const Eigen::Matrix2d f{{1, 1}, {0, 1}};
  const Eigen::Matrix2d q{{0.2, 0.1}, {0.1, 0.2}};
  const Eigen::Matrix2d h{{1, 0}, {0.1, 0.5}};
  const Eigen::Matrix2d r{{0.5, 0.2}, {0.2, 0.6}};
  const pflow::Gaussian<2> prior{Eigen::Vector2d::Zero(), Eigen::Matrix2d::Identity()};
  const pflow::StateSpaceModel fixed{prior, pflow::linear_transition(f, q),
                                     pflow::gaussian_likelihood(pflow::linear(h), r)};
  pflow::Options options;
  options.particles = 4000;
  check("KalmanFilter", pflow::KalmanFilter{fixed}, f, q, h, r, 1e-12);
  check("Guided", pflow::Guided{fixed, options}, f, q, h, r, 5 * 2 / std::sqrt(4000));

  // Matrices that the user's functions return.
  const auto move = pflow::with_jacobian([&](const auto& x) { return (f * x).eval(); },
                                         [&](const auto&) { return f; });
  const pflow::StateSpaceModel given{
      prior, pflow::additive_transition(move, [&](const auto&) { return q; }),
      pflow::gaussian_likelihood(
          pflow::with_jacobian(pflow::linear(h), [&](const auto&) { return h; }), r)};
  check("an EKF with given Jacobians", pflow::ExtendedKalmanFilter{given}, f, q, h, r, 1e-12);
  check("a UKF", pflow::UnscentedKalmanFilter{given}, f, q, h, r, 1e-9);

  constexpr int size = 30;
  const MatrixXd unit = MatrixXd::Identity(size, size);
  const MatrixXd large_f =
      unit + 0.05 * MatrixXd(MatrixXd::Ones(size, size).triangularView<Eigen::Upper>());
  const MatrixXd large_q = (unit.array() + 0.1).matrix();
  const MatrixXd large_h = large_f.middleRows(3, 2);
  const pflow::StateSpaceModel large{
      pflow::Gaussian<Eigen::Dynamic>{VectorXd::Zero(size), unit},
      pflow::linear_transition(large_f, large_q),
      pflow::gaussian_likelihood(pflow::linear(large_h), MatrixXd(r))};
  check("a KalmanFilter of dynamic size", pflow::KalmanFilter{large}, large_f, large_q, large_h, r,
        1e-9);
  return failures;
}
