// Lanes against the standard library, and dual numbers against finite differences.
#include <pflow/math/detail/spectrum.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using pflow::detail::generate;
using pflow::detail::to_array;
using Lane = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;
constexpr int width = pflow::detail::width_of<Lane>;

/// Every elementary function, for x in (0, 1).
template <class T>
std::vector<T> functions_of(const T& x) {
  namespace p = pflow;
  return {p::abs(x - 0.5),
          p::sqrt(x),
          p::exp(x),
          p::expm1(x),
          p::log(x),
          p::log1p(x),
          p::sin(9 * x),
          p::cos(9 * x),
          p::tan(x),
          p::asin(x),
          p::acos(x),
          p::atan(x),
          p::sinh(x),
          p::cosh(x),
          p::tanh(x),
          p::erf(x),
          p::floor(7 * x),
          p::pow(x, 2.5),
          p::pow(1.5, x),
          p::min(x, 0.4),
          p::max(x, 0.4),
          p::atan2(x - 0.3, 0.6 - x),
          p::hypot(x, 2.0),
          p::wrap_angle(20 * x),
          p::select(x < 0.5 && !(x <= 0.2), x * x, 3.0),
          (1 - x) / (2 + x),
          3 / x};
}

double point(int slot) { return 0.11 + 0.103 * slot; }

}  // namespace

TEST_CASE("Each slot of a lane gets the scalar's value, and a dual number its slope") {
  pflow::Dual<Lane, 1> x = generate<Lane>(point);
  x.slope[0] = Lane(1);
  const auto results = functions_of(x);
  for (int l = 0; l < width; ++l) {
    const auto values = functions_of(point(l));
    const auto above = functions_of(point(l) + 1e-6);
    const auto below = functions_of(point(l) - 1e-6);
    for (std::size_t f = 0; f < values.size(); ++f) {
      INFO("function " << f << ", slot " << l);
      near(to_array(results[f].value)[l], values[f], 1e-13);
      near(to_array(results[f].slope[0])[l], (above[f] - below[f]) / 2e-6, 1e-7);
    }
  }
  near(to_array(pflow::atan2(Lane(0), Lane(0)))[0], 0.0, 0);
}

TEST_CASE("Nested dual numbers give second derivatives") {
  using Inner = pflow::Dual<double, 1>;
  pflow::Dual<Inner, 1> x = 0.7;
  x.value.slope[0] = 1;
  x.slope[0] = 1;
  near((x * pflow::sin(x)).slope[0].slope[0], 2 * std::cos(0.7) - 0.7 * std::sin(0.7));
}

TEST_CASE("Eigen multiplies a matrix of doubles by a vector of lanes") {
  const Eigen::Matrix<double, 16, 16> a = Eigen::Matrix<double, 16, 16>::Random();
  const Eigen::Matrix<double, 16, width> columns = Eigen::Matrix<double, 16, width>::Random();
  pflow::Vector<Lane, 16> x;
  for (int i = 0; i < 16; ++i) x[i] = generate<Lane>([&](int l) { return columns(i, l); });
  const pflow::Vector<Lane, 16> product = a * x;
  for (int l = 0; l < width; ++l) near(to_array(product.norm())[l], (a * columns.col(l)).norm());
}

TEST_CASE("Factors and spectra agree with Eigen's, also for a singular matrix") {
  const Eigen::Matrix4d root = Eigen::Matrix4d::Random();
  const Eigen::Matrix4d a = root * root.transpose() + 0.1 * Eigen::Matrix4d::Identity();
  const pflow::detail::Cholesky<double, 4> factor(a);
  near(factor.lower(), Eigen::Matrix4d(a.llt().matrixL()));
  near(a * factor.solve(root), root);
  near(2 * factor.log_determinant(), std::log(a.determinant()));
  const auto spectrum = pflow::detail::spectrum_of(factor);
  near(spectrum.vectors.transpose() * spectrum.vectors, Eigen::Matrix4d::Identity());
  near(spectrum.apply(spectrum.values, root), a * root);

  const Eigen::Matrix4d singular = root.leftCols<2>() * root.leftCols<2>().transpose();
  const pflow::detail::Cholesky<double, 4> partial(singular);
  CHECK_FALSE(partial.regular());
  near(partial.lower() * partial.lower().transpose(), singular, 1e-9);
}
