// A long measurement with independent noises.
#include <pflow/kalman/detail/least_squares/least_squares.hpp>
#include <pflow/model/likelihood/robust.hpp>

#include "support/checks.hpp"

using namespace checks;
using Eigen::MatrixXd;
using Eigen::VectorXd;

TEST_CASE("Gaps under a diagonal covariance leave the other rows, and copy no matrix") {
  constexpr int rows = 40;
  const MatrixXd h =
      MatrixXd::NullaryExpr(rows, 2, [](auto i, auto j) { return std::sin(i * (j + 1)); });
  const VectorXd variances = VectorXd::LinSpaced(rows, 0.5, 7);
  VectorXd z = VectorXd::LinSpaced(rows, -2, 3);
  std::vector<int> seen;
  for (int i = 0; i < rows; ++i) i % 7 == 0 ? void(z[i] = not_a_number) : seen.push_back(i);

  const auto check = [&](const auto& make) {
    const auto all = make(h, MatrixXd(variances.asDiagonal()));
    const auto present =
        make(h(seen, Eigen::indexing::all), MatrixXd(VectorXd(variances(seen)).asDiagonal()));
    const auto found = all.observe(pflow::nan_as_missing(z));
    const auto expected = present.observe(VectorXd(z(seen)));
    const VectorXd x{{0.3, -1.0}};
    near(found.log_density(x), expected.log_density(x), 1e-10);
    near(found.misfit(x), expected.misfit(x), 1e-6);
    pflow::detail::NormalEquations<double, Eigen::Dynamic> found_rows(2);
    auto expected_rows = found_rows;
    found.linearise(x, found_rows);
    expected.linearise(x, expected_rows);
    near(found_rows.gradient(), expected_rows.gradient());
    near(found_rows.information(), expected_rows.information());
    const auto storage = [](const auto& term) {
      return term.law().noise.root().covariance().data();
    };
    CHECK(storage(found.term(0)) == storage(all.observe(VectorXd::Zero(rows)).term(0)));
  };
  check([](const MatrixXd& map, const MatrixXd& r) {
    return pflow::gaussian_likelihood(pflow::linear(map), r);
  });
  check([](const MatrixXd& map, const MatrixXd& r) {
    return pflow::student_t_likelihood(pflow::linear(map), r, 4);
  });
  check([](const MatrixXd& map, const MatrixXd& r) {
    const VectorXd offset = VectorXd::Constant(r.rows(), 0.1);
    return pflow::mixture_likelihood(pflow::linear(map),
                                     std::array{pflow::mixture_component(0.6, offset, r),
                                                pflow::mixture_component(0.4, -offset, 1.2 * r)});
  });
}

TEST_CASE("A long diagonal covariance is the same noise however it is given") {
  constexpr int rows = 40;
  using Noise = pflow::GaussianNoise<double, Eigen::Dynamic>;
  const VectorXd variances = VectorXd::LinSpaced(rows, 0.5, 3);
  const VectorXd residual = VectorXd::LinSpaced(rows, -1, 2);
  const MatrixXd dense = variances.asDiagonal();
  for (const Noise& noise :
       {Noise::of(variances.asDiagonal(), "R"), Noise(dense), Noise::of(1 * dense, "R")}) {
    double expected = 0;
    for (int i = 0; i < rows; ++i) expected += log_normal(residual[i], variances[i]);
    near(noise.log_density(residual), expected);
    near(noise.colour(residual, 1.0), residual.cwiseProduct(variances.cwiseSqrt()));
    near(noise.root().variance(7), variances[7]);
    near(noise.covariance(), dense);
    near(noise.colour_jacobian(1.0), dense.cwiseSqrt());
  }
  MatrixXd other = dense;
  other(3, 30) = other(30, 3) = 0.2;
  near(Noise(other).covariance(), other);
  other(3, 30) = other(30, 3) = not_a_number;
  refused("finite", [&] { return Noise(other); });
  other = dense;
  other(5, 5) = 0;
  CHECK_FALSE(Noise(other).regular());
  other(5, 5) = -1;
  refused("negative", [&] { return Noise(other); });
}
