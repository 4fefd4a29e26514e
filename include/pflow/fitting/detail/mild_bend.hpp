/// @file
/// The distribution of a Gaussian measurement of a Gaussian state, without draws, where the
/// measurement function h bends only a little within the state's spread.
///
/// With x = plus(m, L u) for standard normals u, an entry of h is about h(m) + a'u + u'B u / 2. The
/// measurement then has the mean h(m) + trace(B) / 2, the variance |a|^2 + R and the third cumulant
/// 3 a'B a, but for terms in B^2. Pairs of points at u and -u give all three: half the difference
/// of their values is h's odd part, and their mean less h(m) its even part. More pairs test the
/// fit.
#pragma once

#include <optional>
#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/special.hpp>
#include <pflow/model/observation.hpp>
#include <pflow/posterior/detail/terms.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

template <class Observation>
using HasGaussianNoise =
    std::enable_if_t<Observation::is_gaussian && Observation::has_covariance,
                     decltype(std::declval<const Observation&>().law().noise.root())>;

template <class Model, class Observation>
class MildBend {
  using S = typename Model::Scalar;
  using Value = typename Observation::template Value<S>;
  using Point = Vector<double, Model::tangent_size>;
  static constexpr int size =
      Plain<decltype(std::declval<const Observation&>().law())>::size_at_compile_time;

 public:
  using Entries = Vector<double, size>;

  /// How often it calls h.
  static Index cost(Index tangents, Index entries) { return 1 + 2 * (tangents + tests + entries); }

  /// It refers to the model, the observation and the mean.
  MildBend(const Model& model, const Observation& observation, const typename Model::State& mean,
           const typename Model::Covariance& covariance)
      : model_(model),
        observation_(observation),
        mean_(mean),
        root_(covariance),
        centre_(at(mean)) {
    const Index n = model.tangents();
    const Index m = observation.law().noise.size();
    slopes_.resize(m, n);
    shift_ = zeros<Entries>(m);
    for (Index j = 0; j < n; ++j) {
      const Parts parts = split(tabulate<Point>(n, [&](Index i) { return i == j ? reach : 0; }));
      for (Index i = 0; i < m; ++i) {
        slopes_(i, j) = parts.odd[i] / reach;
        shift_[i] += parts.even[i] / square(reach);
      }
    }
    deviations_ = tabulate<Entries>(m, [&](Index i) {
      return std::sqrt(slopes_.row(i).squaredNorm() + observation.law().noise.root().variance(i));
    });
    skews_ = zeros<Entries>(m);
    holds_ = fits_at_random();
    for (Index i = 0; i < m && holds_; ++i) holds_ = follow_slope(i);
  }

  /// Whether h passed the tests. The rest means nothing otherwise.
  bool holds() const { return holds_; }

  Value mean() const { return observation_.space().plus(centre_, convert<S>(shift_)); }

  Matrix<double, size> covariance() const {
    return add(outer_square(slopes_), convert<double>(observation_.law().noise.covariance()));
  }

  /// P(Z <= z) for each entry. Cornish and Fisher's t - skew (t^2 - 1) / 6 is normal, and a cubic
  /// term of the next order keeps it rising.
  Entries chances() const {
    const auto residual = observation_.residual(centre_);
    return tabulate<Entries>(shift_.size(), [&](Index i) {
      const double t = (residual[i] - shift_[i]) / deviations_[i];
      const double sixth = skews_[i] / 6;
      return normal_cdf(sixth + t * (1 - sixth * t * (1 - sixth * t / 3)));
    });
  }

 private:
  /// In deviations of the state. Here the slope of a cubic is that of its regression line.
  static constexpr double reach = 1.7320508075688772;
  static constexpr int tests = 8;
  /// The root mean squares that the fit may leave, in deviations of the measurement. An odd part
  /// can move a chance by a quarter of its size, and an even part by about its square. Both are
  /// then well below the standard error of 4096 draws, which is up to 0.008.
  static constexpr double odd_tolerance = 0.005;
  static constexpr double even_tolerance = 0.05;
  /// The test along the slope goes so many deviations out, where a square or a cube leaves up to
  /// `far_allowance` times its root mean square.
  static constexpr double outer_reach = 3;
  static constexpr double far_allowance = 7;

  struct Parts {
    Entries odd;
    Entries even;
  };

  Value at(const typename Model::State& x) const {
    return observation_.expected(as_matrix(Observation::Read::read(x)));
  }

  PFLOW_NOINLINE Parts split(const Point& u) const {
    const auto step = times(root_.lower(), convert<S>(u));
    if constexpr (is_flat<typename Model::Space>) {
      if (Observation::Read::read(step).isZero(0))
        return {zeros<Entries>(shift_.size()), zeros<Entries>(shift_.size())};
    }
    const auto change = [&](S side) {
      return convert<double>(
          observation_.difference(at(model_.space().plus(mean_, scaled(side, step))), centre_));
    };
    const Entries ahead = change(1);
    const Entries behind = change(-1);
    return {scaled(0.5, subtract(ahead, behind)), scaled(0.5, add(ahead, behind))};
  }

  /// Standard normal, and the same at every call.
  static Matrix<double, Model::tangent_size, tests> test_points(Index tangents) {
    RandomStream<double> random({0, 0, Purpose::smoothing});
    return tabulate<Matrix<double, Model::tangent_size, tests>>(
        tangents, tests, [&](Index /*i*/, Index /*k*/) { return random.normal(); });
  }

  /// Points off the axes show products of components.
  bool fits_at_random() const {
    constexpr bool is_fixed = Model::tangent_size != Eigen::Dynamic;
    static const auto kept = test_points(is_fixed ? Model::tangent_size : 0);
    const auto points = is_fixed ? kept : test_points(model_.tangents());
    Parts squares{zeros<Entries>(shift_.size()), zeros<Entries>(shift_.size())};
    for (Index k = 0; k < tests; ++k) {
      const Point u = points.col(k);
      const Parts parts = split(u);
      for (Index i = 0; i < shift_.size(); ++i) {
        squares.odd[i] += square((parts.odd[i] - slopes_.row(i).dot(u)) / deviations_[i]) / tests;
        squares.even[i] += square((parts.even[i] - shift_[i]) / deviations_[i]) / tests;
      }
    }
    return all_finite(squares.odd) && all_finite(squares.even) &&
           squares.odd.maxCoeff() <= square(odd_tolerance) &&
           squares.even.maxCoeff() <= square(even_tolerance);
  }

  /// Finds entry i's skewness, and tests the fit where that entry is most extreme.
  bool follow_slope(Index i) {
    const double slope = slopes_.row(i).norm();
    if (slope == 0) return true;
    const Parts parts = split(tabulate<Point>(
        slopes_.cols(), [&](Index j) { return outer_reach * slopes_(i, j) / slope; }));
    const double odd = (parts.odd[i] - outer_reach * slope) / deviations_[i];
    const double even = parts.even[i] / deviations_[i];
    skews_[i] = 6 * even * square(slope / deviations_[i] / outer_reach);
    return is_finite(odd + even) && std::abs(odd) <= far_allowance * odd_tolerance &&
           std::abs(even) <= far_allowance * even_tolerance;
  }

  const Model& model_;
  const Observation& observation_;
  const typename Model::State& mean_;
  Cholesky<S, Model::tangent_size> root_;
  Value centre_;
  Storable<double, size, Model::tangent_size> slopes_;
  Entries shift_;
  Entries deviations_;
  Entries skews_;
  bool holds_ = false;
};

/// Calls `visit(weight, bend)` with the `MildBend` of each of the filter's components. It gives up,
/// and returns false, at one that does not hold, or if they would call h over `most_calls` times.
template <class Filter, class Observation, class Visit>
bool for_each_mild_bend(const Filter& filter, const Observation& observation, Index most_calls,
                        const Visit& visit) {
  using Bend = MildBend<typename Filter::Model, Observation>;
  const auto& components = filter.components();
  const Index cost = Bend::cost(filter.model().tangents(), observation.law().noise.size());
  bool holds = cost * static_cast<Index>(std::size(components)) <= most_calls;
  terms_in(components)([&](double weight, const auto& mean, const auto* covariance) {
    if (!holds) return;
    const Bend bend(filter.model(), observation, mean, *covariance);
    holds = bend.holds();
    if (holds) visit(weight, bend);
  });
  return holds;
}

}  // namespace pflow::detail
