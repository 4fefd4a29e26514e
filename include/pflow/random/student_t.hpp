/// @file
/// Heavy-tailed noise: a Gaussian whose covariance has a random scale W = 1 / Gamma(nu/2, nu/2).
#pragma once

#include <pflow/math/special.hpp>
#include <pflow/random/gaussian.hpp>

namespace pflow {

/// @cond INTERNAL
/// sqrt(W) N(0, scale): the multivariate Student-t.
template <class S, int N>
class StudentTNoise {
 public:
  using Scalar = S;
  static constexpr int size_at_compile_time = N;
  static constexpr bool has_scale = true;

  StudentTNoise(const Matrix<S, N>& scale, double degrees_of_freedom)
      : StudentTNoise(detail::CovarianceRoot<S, N>("the scale matrix", scale), degrees_of_freedom) {
  }

  Index size() const { return root_.size(); }
  bool regular() const { return root_.regular(); }
  double degrees_of_freedom() const { return degrees_; }
  const detail::CovarianceRoot<S, N>& root() const { return root_; }

  /// The mean of W. It has none up to two degrees of freedom, and 1 stands in.
  S typical_scale() const { return static_cast<S>(degrees_ > 2 ? degrees_ / (degrees_ - 2) : 1); }

  /// What a Kalman filter takes for the noise's covariance.
  Matrix<S, N> covariance() const { return detail::scaled(typical_scale(), root_.covariance()); }

  template <class T>
  T draw_scale(RandomStream<T>& random) const {
    return static_cast<S>(degrees_ / 2) / random.gamma(degrees_ / 2);
  }

  /// The noise that the standard normals `w` stand for at this scale W.
  template <class T>
  Vector<T, N> colour(const Vector<T, N>& w, const T& scale) const {
    return detail::scaled(sqrt(scale), root_.coloured(w));
  }

  /// The derivative of `colour` by `w`.
  template <class T>
  Matrix<T, N> colour_jacobian(const T& scale) const {
    return detail::scaled(sqrt(scale), root_.colour().matrix());
  }

  template <class T>
  Vector<T, N> sample(RandomStream<T>& random) const {
    const T scale = draw_scale(random);
    return colour(random.template normals<N>(size()), scale);
  }

  template <class T>
  T log_density(const Vector<T, N>& noise) const {
    const T distance = detail::squared_norm(root_.whiten()(noise));
    return log_peak_ - static_cast<S>(exponent()) * log1p(distance / static_cast<S>(degrees_));
  }

  /// The gradient of `log_density`.
  Vector<S, N> score(const Vector<S, N>& noise) const {
    const Vector<S, N> white = root_.whiten()(noise);
    return detail::scaled(-expected_precision(detail::squared_norm(white)),
                          root_.whiten().adjoint(white));
  }

  /// The mean of 1 / W, given a noise whose whitened squared length is `distance`.
  template <class T>
  T expected_precision(const T& distance) const {
    return static_cast<S>(2 * exponent()) / (static_cast<S>(degrees_) + distance);
  }

  /// The marginal of the components that are present.
  template <class Flags>
  StudentTNoise restricted(const Flags& present) const {
    return StudentTNoise(root_.restricted(present), degrees_);
  }

 private:
  StudentTNoise(detail::CovarianceRoot<S, N> root, double degrees)
      : root_(std::move(root)), degrees_(degrees) {
    detail::require_positive("the degrees of freedom", degrees);
    const double half_count = exponent() - degrees / 2;
    log_peak_ =
        static_cast<S>(log_gamma(exponent()) - log_gamma(degrees / 2) -
                       half_count * std::log(detail::pi * degrees) - root_.log_determinant());
  }

  double exponent() const { return (degrees_ + static_cast<double>(root_.count())) / 2; }

  detail::CovarianceRoot<S, N> root_;
  double degrees_;
  S log_peak_ = 0;
};

/// W skew + sqrt(W) N(0, scale): the generalised hyperbolic skewed-t. Its mean is not zero.
template <class S, int N>
class SkewedTNoise {
 public:
  using Scalar = S;
  static constexpr int size_at_compile_time = N;
  static constexpr bool has_scale = true;

  SkewedTNoise(const Matrix<S, N>& scale, double degrees_of_freedom, const Vector<S, N>& skew)
      : symmetric_(scale, degrees_of_freedom), skew_(skew) {
    detail::require_size("the skew's size", skew.size(), size());
    detail::require_finite("the skew", skew);
    detail::require(regular(), "the scale matrix", "singular", "it must be positive definite");
    white_skew_ = root().whiten()(skew);
  }

  Index size() const { return symmetric_.size(); }
  bool regular() const { return symmetric_.regular(); }
  double degrees_of_freedom() const { return symmetric_.degrees_of_freedom(); }
  const detail::CovarianceRoot<S, N>& root() const { return symmetric_.root(); }
  const Vector<S, N>& skew() const { return skew_; }
  Vector<S, N> mean() const { return detail::scaled(symmetric_.typical_scale(), skew_); }

  /// What a Kalman filter takes for the noise's covariance. W has no variance up to four degrees
  /// of freedom, and its squared mean stands in.
  Matrix<S, N> covariance() const {
    const double nu = degrees_of_freedom();
    const auto variance =
        static_cast<S>(square(symmetric_.typical_scale()) * (nu > 4 ? 2 / (nu - 4) : 1));
    return detail::add(symmetric_.covariance(),
                       detail::scaled(variance, detail::outer_square(skew_)));
  }

  template <class T>
  T draw_scale(RandomStream<T>& random) const {
    return symmetric_.draw_scale(random);
  }

  /// The noise that the standard normals `w` stand for at this scale W.
  template <class T>
  Vector<T, N> colour(const Vector<T, N>& w, const T& scale) const {
    return detail::add(symmetric_.colour(w, scale), detail::scaled(scale, skew_));
  }

  /// The derivative of `colour` by `w`.
  template <class T>
  Matrix<T, N> colour_jacobian(const T& scale) const {
    return symmetric_.colour_jacobian(scale);
  }

  /// Li and Coates (2017), equation 43, with its constant.
  template <class T>
  T log_density(const Vector<T, N>& noise) const {
    const double rho = detail::squared_norm(white_skew_);
    if (rho == 0) return symmetric_.log_density(noise);
    const double nu = degrees_of_freedom();
    const double half_size = static_cast<double>(size()) / 2;
    const double order = nu / 2 + half_size;
    const double constant = (1 - order) * std::log(2.0) - log_gamma(nu / 2) -
                            half_size * std::log(detail::pi * nu) - root().log_determinant();
    const Vector<T, N> white = root().whiten()(noise);
    const auto distances = detail::to_array(detail::squared_norm(white));
    return detail::dot(white, white_skew_) + detail::generate<T>([&](int l) -> double {
             if (!detail::is_finite(distances[l])) return -distances[l];
             const double a = std::sqrt((nu + distances[l]) * rho);
             return constant + log_bessel_k(order, a) +
                    order * (std::log(a) - std::log1p(distances[l] / nu));
           });
  }

  /// The gradient of `log_density`.
  Vector<S, N> score(const Vector<S, N>& noise) const {
    const double rho = detail::squared_norm(white_skew_);
    const Vector<S, N> white = root().whiten()(noise);
    const double a = std::sqrt((degrees_of_freedom() + detail::squared_norm(white)) * rho);
    if (rho == 0 || !detail::is_finite(a)) return symmetric_.score(noise);
    const double order = (degrees_of_freedom() + static_cast<double>(size())) / 2;
    const auto pull = static_cast<S>(rho / a * bessel_k_ratio(order, a));
    return root().whiten().adjoint(detail::subtract(white_skew_, detail::scaled(pull, white)));
  }

 private:
  StudentTNoise<S, N> symmetric_;
  Vector<S, N> skew_;
  Vector<S, N> white_skew_;
};
/// @endcond

/// Student-t noise from a scale matrix, or from a squared scale for one component.
template <class M, class Scale = detail::AsMatrix<M>>
StudentTNoise<detail::EntryOf<Scale>, detail::rows_of<Scale>> student_t_noise(
    const M& scale, double degrees_of_freedom) {
  return {detail::as_matrix(scale), degrees_of_freedom};
}

/// Skewed-t noise from a scale matrix and a skew vector.
template <class M, class V, class Scale = detail::AsMatrix<M>>
SkewedTNoise<detail::EntryOf<Scale>, detail::rows_of<Scale>> skewed_t_noise(
    const M& scale, double degrees_of_freedom, const V& skew) {
  return {detail::as_matrix(scale), degrees_of_freedom, detail::as_matrix(skew)};
}

}  // namespace pflow
