#include <Eigen/Cholesky>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/state_space_model.hpp>

#include "support/checks.hpp"

namespace gain_update_test {

namespace detail = pflow::detail;
using checks::near;
using Eigen::MatrixXd;
using pflow::Index;

template <int Rows, int Cols>
pflow::Matrix<double, Rows, Cols> filled(Index rows = Rows, Index cols = Cols) {
  return detail::tabulate<pflow::Matrix<double, Rows, Cols>>(
      rows, cols, [](Index i, Index j) { return std::sin(1.0 + i * i + 0.7 * j * j * (i + 1)); });
}

template <int N>
pflow::Matrix<double, N> spread(Index size = N) {
  const MatrixXd root = filled<Eigen::Dynamic, Eigen::Dynamic>(size, size);
  return root * root.transpose() + MatrixXd::Identity(size, size);
}

template <int N>
void check_packs() {
  const auto a = filled<N, 5>();
  const auto b = filled<5, N>();
  near(detail::times(a, b), MatrixXd(a) * MatrixXd(b), 1e-13);
  near(detail::transposed_times(b, b), MatrixXd(b).transpose() * MatrixXd(b), 1e-13);
  near(detail::outer_square(a), MatrixXd(a) * MatrixXd(a).transpose(), 1e-13);
  for (Index j = 1; j < N; ++j) {
    for (const double share : {0.0, 1e-10, 1e-6}) {
      // Component j keeps `share` of its variance, or has none.
      MatrixXd root = spread<N>().llt().matrixL();
      root(j, j) = std::sqrt(share) * root.row(j).head(j).norm();
      if (share == 0) root.row(j).setZero();
      root.col(j).tail(N - j - 1).setZero();
      const pflow::Matrix<double, N> covariance = root * root.transpose();
      CHECK(detail::holds_precision(covariance) == (share != 1e-10));
    }
  }
}

TEST_CASE("Products and the check of precision are right for sizes that fill no whole register") {
  check_packs<3>();
  check_packs<7>();
  check_packs<15>();
}

template <class Model, class Z>
void check_against_factors(const Model& model, const Z& z) {
  const auto observation = model.likelihood().observe(z);
  pflow::Belief<Model> prior{model.prior().mean(), model.prior().covariance()};
  const auto expected = pflow::EkfCovariance{}.update(model, observation, prior, prior.mean);
  pflow::UpdatedBelief<Model> found;
  REQUIRE(detail::update_by_gain(model, observation, prior, found));
  near(found.belief.mean, expected.belief.mean, 1e-11);
  near(found.belief.covariance, expected.belief.covariance, 1e-11);
  near(found.log_likelihood, expected.log_likelihood, 1e-11);
  near(found.squared_innovation, expected.squared_innovation, 1e-11);
  CHECK(found.belief.covariance == found.belief.covariance.transpose());
  prior.covariance *= 1e6;
  CHECK_FALSE(detail::update_by_gain(model, observation, prior, found));
}

TEST_CASE("The gain form agrees with the factored update, and declines a sharp measurement") {
  const auto still = [](const auto& x) { return x; };
  const auto bent = [](const auto& p) { return pflow::vector(p[0] * p[1], pflow::sin(p[2])); };
  const Eigen::Matrix2d noise{{0.5, 0.2}, {0.2, 0.3}};
  const pflow::StateSpaceModel flat{
      pflow::Gaussian<7>{filled<7, 1>(), spread<7>()},
      pflow::additive_transition(still, spread<7>()),
      pflow::gaussian_likelihood(pflow::on_components<6, 1, 3>(bent), noise)};
  check_against_factors(flat, Eigen::Vector2d(1, -1));
  check_against_factors(flat, pflow::nan_as_missing(Eigen::Vector2d(std::nan(""), -1)));

  pflow::Vector<double, 5> pose = filled<5, 1>();
  pose.tail<4>().normalize();
  const pflow::StateSpaceModel curved{
      pflow::Gaussian<5, double, 4>{pose, 0.1 * spread<4>()},
      pflow::additive_transition(still, spread<4>()),
      pflow::gaussian_likelihood(pflow::on_components<0, 2>(pflow::elementwise(still)),
                                 Eigen::Matrix2d::Identity()),
      pflow::QuaternionSpace<5, 1>{}};
  check_against_factors(curved, Eigen::Vector2d(1, -1));
}

}  // namespace gain_update_test
