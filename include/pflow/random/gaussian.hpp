/// @file
/// The normal distribution: as zero-mean noise, and with a mean as a prior.
#pragma once

#include <pflow/random/detail/covariance_root.hpp>
#include <pflow/random/stream.hpp>

namespace pflow {

/// @cond INTERNAL
/// N(0, covariance). The covariance may be singular; there is then no density.
template <class S, int N>
class GaussianNoise {
 public:
  using Scalar = S;
  static constexpr int size_at_compile_time = N;
  static constexpr bool has_scale = false;

  /// `field` names the covariance in errors.
  explicit GaussianNoise(const Matrix<S, N>& covariance, const char* field = "the covariance")
      : root_(field, covariance) {}

  /// The same from whatever stands for a matrix, without a dense copy of a large diagonal.
  template <class M>
  static GaussianNoise of(const M& covariance, const char* field) {
    return GaussianNoise(detail::CovarianceRoot<S, N>(field, detail::as_covariance(covariance)));
  }

  Index size() const { return root_.size(); }
  bool regular() const { return root_.regular(); }
  const Matrix<S, N>& covariance() const { return root_.covariance(); }
  const detail::CovarianceRoot<S, N>& root() const { return root_; }

  /// The noise that the standard normals `w` stand for.
  template <class T>
  PFLOW_INLINE Vector<T, N> colour(const Vector<T, N>& w, const T& /*scale*/) const {
    return root_.coloured(w);
  }

  /// The derivative of `colour` by `w`.
  template <class T>
  const Matrix<S, N>& colour_jacobian(const T& /*scale*/) const {
    return root_.colour().matrix();
  }

  template <class T>
  Vector<T, N> sample(RandomStream<T>& random) const {
    return root_.coloured(random.template normals<N>(size()));
  }

  /// The log density at zero.
  S log_peak() const {
    return -root_.log_determinant() - static_cast<S>(root_.count()) * S(detail::log_two_pi / 2);
  }

  template <class T>
  PFLOW_INLINE T log_density(const Vector<T, N>& noise) const {
    return log_peak() - S(0.5) * root_.squared_distance(noise);
  }

  /// The gradient of `log_density`.
  Vector<S, N> score(const Vector<S, N>& noise) const {
    return detail::scaled(S(-1), root_.whiten().adjoint(root_.whiten()(noise)));
  }

  /// The marginal of the components that are present.
  template <class Flags>
  GaussianNoise restricted(const Flags& present) const {
    return GaussianNoise(root_.restricted(present));
  }

 private:
  explicit GaussianNoise(detail::CovarianceRoot<S, N> root) : root_(std::move(root)) {}

  detail::CovarianceRoot<S, N> root_;
};
/// @endcond

/// N(mean, covariance) as a model's prior. On a curved state space the covariance is that of the
/// tangent vector, whose size is `Tangent`.
template <int N, class S = double, int Tangent = N>
class Gaussian {
 public:
  using Scalar = S;
  /// @cond INTERNAL
  static constexpr int size_at_compile_time = N;
  static constexpr bool is_gaussian = true;
  /// @endcond

  Gaussian(const Vector<S, N>& mean, const Matrix<S, Tangent>& covariance)
      : mean_(mean), noise_(covariance, "the prior covariance") {
    detail::require_finite("the prior mean", mean);
    if (N == Tangent) detail::require_size("the prior covariance's size", noise_.size(), size());
  }

  /// For a state of one component.
  template <int Size = N, class = std::enable_if_t<Size == 1>>
  Gaussian(S mean, S variance) : Gaussian(detail::as_matrix(mean), detail::as_matrix(variance)) {}

  Index size() const { return mean_.size(); }
  const Vector<S, N>& mean() const { return mean_; }
  const Matrix<S, Tangent>& covariance() const { return noise_.covariance(); }
  const GaussianNoise<S, Tangent>& noise() const { return noise_; }

  /// Draws the states of the particles from `first` on.
  template <class T, class Space>
  Vector<T, N> sample(const Space& space, const RandomKey& key, Index first) const {
    RandomStream<T> random(key, first);
    return space.plus(detail::convert<T>(mean_), noise_.sample(random));
  }

 private:
  Vector<S, N> mean_;
  GaussianNoise<S, Tangent> noise_;
};

namespace detail {

template <class M>
using GaussianNoiseFor = GaussianNoise<EntryOf<AsMatrix<M>>, rows_of<AsMatrix<M>>>;

/// Gaussian noise whose covariance was just computed, perhaps a different one in each lane. Where
/// that is no covariance the noise is NaN, so a filter drops the particle.
template <class U, int N>
class LocalGaussianNoise {
 public:
  explicit LocalGaussianNoise(const Matrix<U, N>& covariance)
      : covariance_(covariance),
        factor_(covariance),
        regular_(factor_.regular() && finite_entries(factor_.inverse_diagonal())) {
    if (!all(regular_) && !all(regular_ || reproduced())) set_nan_if_indefinite();
  }

  /// The same noise in every slot of a lane.
  template <class S>
  PFLOW_INLINE explicit LocalGaussianNoise(const LocalGaussianNoise<S, N>& shared)
      : covariance_(convert<U>(shared.covariance_)),
        factor_(shared.factor_),
        regular_(mask_of<U>(shared.regular_)),
        shared_(true) {}

  MaskOf<U> regular() const { return regular_; }
  const Matrix<U, N>& covariance() const { return covariance_; }

  template <class T>
  Vector<T, N> colour(const Vector<T, N>& w, const T& /*scale*/) const {
    return times(factor_.lower(), w);
  }

  template <class T>
  Matrix<U, N> colour_jacobian(const T& /*scale*/) const {
    return factor_.lower();
  }

  template <class T>
  T log_density(const Vector<T, N>& noise) const {
    using S = ScalarOf<T>;
    const S constant = static_cast<S>(noise.size()) * S(log_two_pi / 2);
    return S(-0.5) * squared_norm(factor_.forward(noise)) - log_determinant() - constant;
  }

  Vector<U, N> score(const Vector<U, N>& noise) const {
    return scaled(U(-1), factor_.solve(noise));
  }

 private:
  template <class, int>
  friend class LocalGaussianNoise;

  static ScalarOf<U> slack() { return std::sqrt(epsilon<U>); }

  U log_determinant() const {
    if (!shared_) return factor_.log_determinant();
    ScalarOf<U> sum = 0;
    for (Index i = 0; i < covariance_.rows(); ++i) {
      sum += std::log(to_array(value_of(factor_.lower()(i, i)))[0]);
    }
    return U(sum);
  }

  /// Where L L' is the covariance, although the factor has left out columns.
  MaskOf<U> reproduced() const {
    const Matrix<U, N>& lower = factor_.lower();
    MaskOf<U> same = mask_of<U>(true);
    for (Index j = 0; j < lower.rows(); ++j) {
      if (all(lower(j, j) > U(0))) continue;
      for (Index i = j; i < lower.rows(); ++i) {
        U rest = covariance_(i, j);
        for (Index k = 0; k <= j; ++k) rest -= lower(i, k) * lower(j, k);
        same = same && covariance_(j, j) >= U(0) &&
               square(rest) <= epsilon<U> * covariance_(i, i) * covariance_(j, j);
      }
    }
    return same;
  }

  // Elimination magnifies the rounding errors of a singular matrix. Whether one with a slightly
  // larger diagonal is definite does not depend on them.
  PFLOW_COLD void set_nan_if_indefinite() {
    using Limits = std::numeric_limits<ScalarOf<U>>;
    const Index n = covariance_.rows();
    const Cholesky<U, N> widened(n, [&](Index i, Index j) {
      return i == j ? U(covariance_(i, i) * (1 + slack()) + Limits::min()) : covariance_(i, j);
    });
    const MaskOf<U> valid = widened.regular() && finite_entries(covariance_);
    factor_ = Cholesky<U, N>(n, [&](Index i, Index j) {
      return select(regular_ || valid, covariance_(i, j), U(Limits::quiet_NaN()));
    });
  }

  Matrix<U, N> covariance_;
  Cholesky<U, N> factor_;
  MaskOf<U> regular_;
  bool shared_ = false;
};

}  // namespace detail
}  // namespace pflow
