// The conformance suite on the Gaussian filters, and its check of a space.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/testing/conformance.hpp>

#include "support/checks.hpp"

namespace conformance_test {

using Lines = std::vector<std::string>;

TEST_CASE("The Gaussian filters conform") {
  const pflow::ConformanceOptions few{50, 2, 0};
  const auto ekf = [](const auto& model, const pflow::Options&) {
    return pflow::ExtendedKalmanFilter{model};
  };
  const auto ukf = [](const auto& model, const pflow::Options&) {
    return pflow::UnscentedKalmanFilter{model};
  };
  const auto sum = [](const auto& model, const pflow::Options& options) {
    return pflow::GaussianSum{model, options};
  };
  // Two modes that move alike have the posterior of one.
  const auto imm = [](const auto& model, const pflow::Options&) {
    return pflow::Imm{pflow::StateSpaceModel{
        model.prior(),
        pflow::switching_transition(Eigen::Matrix2d{{0.9, 0.1}, {0.3, 0.7}}, Eigen::Vector2d(1, 0),
                                    model.transition(), model.transition()),
        model.likelihood()}};
  };
  CHECK(pflow::conformance_failures(ekf, few) == Lines{});
  CHECK(pflow::conformance_failures(ukf, few) == Lines{});
  CHECK(pflow::conformance_failures(imm, few) == Lines{});
  CHECK(pflow::conformance_failures(sum, few) == Lines{});
}

/// A direction as a unit vector. Its `minus` is right if `sign` is 1.
struct Circle {
  static constexpr int tangent_size = 1;
  double sign;

  template <class T>
  pflow::Vector<T, 1> minus(const pflow::Vector<T, 2>& a, const pflow::Vector<T, 2>& b) const {
    return pflow::vector(sign * pflow::atan2(b[0] * a[1] - b[1] * a[0], a.dot(b)));
  }

  template <class T>
  pflow::Vector<T, 2> plus(const pflow::Vector<T, 2>& x, const pflow::Vector<T, 1>& turn) const {
    const T c = pflow::cos(turn[0]);
    const T s = pflow::sin(turn[0]);
    return pflow::vector(c * x[0] - s * x[1], s * x[0] + c * x[1]);
  }
};

TEST_CASE("The check of a space passes sound ones, and names a broken law") {
  const std::vector<Eigen::Vector2d> directions{{1, 0}, {0.6, -0.8}};
  CHECK(pflow::space_failures(Circle{1}, directions) == Lines{});
  CHECK(pflow::space_failures(pflow::angles<1>, directions) == Lines{});
  CHECK(pflow::space_failures(pflow::QuaternionSpace<4, 0>{},
                              std::vector<Eigen::Vector4d>{{1, 0, 0, 0}, {0.5, 0.5, -0.5, 0.5}}) ==
        Lines{});
  const Lines failures = pflow::space_failures(Circle{-1}, directions);
  REQUIRE(failures.size() == 6);
  CHECK(failures[0] == "point 0: not true: plus(x, minus(y, x)) is y");
}

}  // namespace conformance_test
