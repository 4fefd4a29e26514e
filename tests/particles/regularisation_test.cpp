// Regularisation with an automatic bandwidth, on a cloud that nothing else changes.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <set>

#include "support/checks.hpp"

namespace regularisation_test {

using checks::near;
using pflow::Index;

constexpr Index count = 20'000;
constexpr int steps = 30;

/// A place, a heading, and a label that has no tangent.
struct Labelled {
  static constexpr int tangent_size = 2;

  template <class T>
  pflow::Vector<T, 3> plus(const pflow::Vector<T, 3>& x, const pflow::Vector<T, 2>& step) const {
    return pflow::vector(x[0] + step[0], pflow::wrap_angle(T(x[1] + step[1])), x[2]);
  }

  template <class T>
  pflow::Vector<T, 2> minus(const pflow::Vector<T, 3>& a, const pflow::Vector<T, 3>& b) const {
    return pflow::vector(a[0] - b[0], pflow::wrap_angle(T(a[1] - b[1])));
  }
};

const auto blind = pflow::gaussian_likelihood(
    pflow::on_components<0>([](const auto& x) { return 0 * x[0]; }), 1.0);

pflow::Options automatic() {
  pflow::Options options;
  options.particles = count;
  options.resample_below = 1;
  options.regularisation.automatic = true;
  return options;
}

/// The standard error of a mean after all the steps, in deviations. Each adds noise with the
/// squared bandwidth.
double error(double dimensions) {
  const double bandwidth = std::pow(4 / (count * (dimensions + 2)), 1 / (dimensions + 4));
  return std::sqrt((1 + steps * bandwidth * bandwidth) / count);
}

TEST_CASE("An automatic bandwidth parts copies, and keeps the moments on a space of one's own") {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<3, double, 2>{Eigen::Vector3d::Zero(), Eigen::Matrix2d::Identity()},
      pflow::linear_transition(Eigen::Matrix3d::Identity(), Eigen::Matrix2d::Zero()), blind,
      Labelled{}};
  pflow::Bootstrap filter{model, automatic()};
  const auto run = [&](const Eigen::Matrix3Xd& states) {
    filter.set_particles(states);
    for (int k = 0; k < steps; ++k) filter.step(0.0);
    return filter.particles().states();
  };

  SECTION("four states, on both sides of the heading's seam") {
    Eigen::Matrix<double, 3, 4> four;
    four << 4, 6, 6, 4, checks::pi - 0.5, 0.5 - checks::pi, 0.1 - checks::pi, checks::pi - 0.1, 0,
        1, 1, 1;
    const Eigen::Matrix3Xd after = run(four.replicate(1, count / 4));
    const Eigen::Vector3d mean = filter.mean();
    const Eigen::Matrix2d p = filter.covariance();
    near({mean[0], std::abs(mean[1])}, {5, checks::pi}, 4.5 * error(2));
    near({p(0, 0), p(0, 1) / 0.3, p(1, 1) / 0.13}, {1, 1, 1}, 4.5 * 2.2 * error(2));
    CHECK(std::set<double>(after.row(0).begin(), after.row(0).end()).size() == count);
    CHECK(std::set<double>(after.row(2).begin(), after.row(2).end()) == std::set<double>{0, 1});
    near(after.row(2).mean(), 0.75, 1e-3);
  }

  SECTION("an unknown heading") {
    Eigen::Matrix3Xd states = Eigen::Matrix3Xd::Zero(3, count);
    states.row(1).setLinSpaced(-checks::pi, checks::pi * (1 - 2.0 / count));
    const Eigen::ArrayXd headings = run(states).row(1);
    near({headings.cos().mean(), headings.sin().mean()}, {0, 0}, 4.5 * std::sqrt(0.5 / count));
  }
}

TEST_CASE("Guided steers the noise of an automatic bandwidth, and keeps the moments too") {
  const Eigen::Matrix2d prior{{1, 0.2}, {0.2, 0.25}};
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{Eigen::Vector2d(3, -1), prior},
      pflow::linear_transition(Eigen::Matrix2d::Identity(), Eigen::Matrix2d::Zero()), blind};
  pflow::Guided filter{model, automatic()};
  for (int k = 0; k < steps; ++k) filter.step(0.0);
  const Eigen::Matrix2d p = filter.covariance();
  near(filter.mean(), {3, -1}, 4.5 * error(2));
  near({p(0, 0), p(0, 1) / 0.4, p(1, 1) / 0.25}, {1, 0.5, 1}, 4.5 * 2.2 * error(2));
}

}  // namespace regularisation_test
