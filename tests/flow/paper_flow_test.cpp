// The transcription is other tests' answer, so it is itself checked against closed forms.
#include "support/paper_flow.hpp"

#include <cmath>
#include <numeric>

#include "support/catch.hpp"

namespace {

using Scalar = Eigen::Matrix<double, 1, 1>;

/// h(x) = linear x + square x^2 + cube x^3.
struct Cubic : reference::ModelBase<1, 1> {
  double linear = 2;
  double square = 0;
  double cube = 0;

  Cubic(double transition, double process_noise, double measurement_noise)
      : ModelBase(Scalar(transition), Scalar(process_noise), Scalar(measurement_noise)) {}

  Scalar h(const Scalar& x) const {
    return Scalar(x[0] * (linear + x[0] * (square + x[0] * cube)));
  }
  Scalar jacobian(const Scalar& x) const {
    return Scalar(linear + x[0] * (2 * square + 3 * x[0] * cube));
  }
};

constexpr auto textbook = reference::Recursion::textbook;

}  // namespace

TEST_CASE("the transcribed grid is the paper's") {
  const reference::Grid grid = reference::geometric_grid();
  REQUIRE(grid.size() == 29);
  CHECK_THAT(grid[0], WithinAbs(0.00101619, 1e-8));
  CHECK_THAT(std::accumulate(grid.begin(), grid.end(), 0.0), WithinAbs(1, 1e-14));
}

TEST_CASE("the transcribed flows carry a linear prior to the Kalman posterior") {
  const Cubic model(0.5, 1, 4);
  const reference::Grid grid = reference::geometric_grid(4000, 1);
  // N(1, 3) and z = 6 give N(2.5, 0.75), so deviations from the mean halve.
  const Scalar m(1.0);
  const Scalar p(3.0);
  const Scalar z(6.0);
  const auto moved = reference::flow(model, grid, m, p, m, Scalar(3.0), z);
  CHECK_THAT(moved.particle[0], WithinAbs(3.5, 2e-3));
  CHECK_THAT(moved.log_det, WithinAbs(std::log(0.5), 2e-3));
  const reference::Cloud<Cubic> cloud{Scalar(-1.0), Scalar(3.0)};
  CHECK_THAT(reference::edh_flow(model, grid, m, p, cloud, z)[0][0], WithinAbs(1.5, 2e-3));
  CHECK_THAT(reference::ledh_flow(model, grid, m, p, cloud, z)[1][0], WithinAbs(3.5, 2e-3));
  CHECK_THAT(reference::update_covariance(model, m, p)[0], WithinAbs(0.75, 1e-14));
  CHECK(reference::predict_covariance(model, p, textbook)[0] == 1.75);
  CHECK(reference::predict_covariance(model, p, reference::Recursion::compat)[0] == 4);
}

TEST_CASE("the transcribed weights integrate to the evidence of a nonlinear model") {
  Cubic model(1, 0.25, 0.25);
  model.linear = 0;
  model.square = 1;
  model.cube = 1.0 / 6;
  const Scalar z(4.0);
  const reference::Grid grid = reference::geometric_grid();
  const double width = 0.01;
  for (const double parent : {-2.5, 1.5}) {
    reference::Particles<Cubic> parents;
    reference::Cloud<Cubic> eta0;
    double evidence = 0;
    for (int i = -2000; i <= 2000; ++i) {
      eta0.emplace_back(parent + i * width);
      parents.states.emplace_back(parent);
      parents.covariances.emplace_back(0.0);
      parents.log_weights.push_back(model.q.log_density(Scalar(i * width)) + std::log(width));
      evidence +=
          std::exp(parents.log_weights.back() + model.r.log_density(z - model.h(eta0.back())));
    }
    for (const auto& children :
         {reference::pfpf_ledh_update(model, grid, textbook, parents, eta0, z),
          reference::pfpf_edh_update(model, grid, textbook, Scalar(parent), parents, eta0, z)}) {
      double sum = 0;
      for (const double log_weight : children.log_weights) sum += std::exp(log_weight);
      CHECK_THAT(sum, WithinRel(evidence, 1e-4));
    }
  }
}

TEST_CASE("the transcribed filter follows the Kalman filter") {
  const Cubic model(0.9, 1, 4);
  reference::PaperPfPfLedh<Cubic> filter(model, Scalar(0.0), Scalar(2.0), 20000, 1);
  double mean = 0;
  double variance = 2;
  double log_likelihood = 0;
  for (const double z : {1.0, 5.0, -3.0, 0.5, 2.0}) {
    mean *= 0.9;
    variance = 0.81 * variance + 1;
    const double spread = 4 * variance + 4;
    const double innovation = z - 2 * mean;
    log_likelihood -=
        0.5 * (std::log(2 * std::acos(-1.0) * spread) + innovation * innovation / spread);
    mean += 2 * variance / spread * innovation;
    variance *= 4 / spread;
    filter.step(Scalar(z));
    CHECK_THAT(filter.mean()[0], WithinAbs(mean, 0.05));
  }
  CHECK_THAT(filter.log_likelihood(), WithinAbs(log_likelihood, 0.1));
}
