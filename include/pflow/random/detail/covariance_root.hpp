/// @file
/// A checked covariance P with a root L, where L L' = P. L turns standard normals into the noise,
/// which colours them. If P is regular, L^-1 turns the noise back, which whitens it.
#pragma once

#include <memory>
#include <optional>
#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/linear_map.hpp>
#include <pflow/random/detail/covariance_checks.hpp>

namespace pflow::detail {

/// An inverse root that is too large to copy for each measurement with a gap.
template <class S, int N>
class LargeWhitening {
 public:
  LargeWhitening() = default;
  explicit LargeWhitening(const Matrix<S, N>& matrix)
      : dense_(std::make_shared<const LinearMap<S, N, N>>(matrix)) {
    if (!dense_->diagonal()) return;
    scales_ = tabulate<Vector<S, N>>(matrix.rows(), [&](Index i) { return matrix(i, i); });
    dense_.reset();
  }

  bool diagonal() const { return !dense_; }

  Matrix<S, N> matrix() const { return dense_ ? dense_->matrix() : dense(Slopes<S, N>{scales_}); }

  /// Only for a diagonal.
  const Vector<S, N>& scales() const { return scales_; }

  /// Zeroes entry i of a diagonal, and returns what it was.
  S drop(Index i) { return std::exchange(scales_[i], S(0)); }

  template <class B>
  Storable<EntryOf<B>, N, cols_of<B>> operator()(const B& b) const {
    if (dense_) return (*dense_)(b);
    return tabulate<Storable<EntryOf<B>, N, cols_of<B>>>(
        scales_.size(), b.cols(), [&](Index i, Index j) { return b(i, j) * scales_[i]; });
  }

  template <class B>
  Storable<EntryOf<B>, N, cols_of<B>> adjoint(const B& b) const {
    return dense_ ? dense_->adjoint(b) : (*this)(b);
  }

 private:
  std::shared_ptr<const LinearMap<S, N, N>> dense_;
  Vector<S, N> scales_ = zeros<Vector<S, N>>(std::max(N, 0));
};

template <class S, int N>
class CovarianceRoot {
  using Whitening = std::conditional_t<is_small(N), LinearMap<S, N, N>, LargeWhitening<S, N>>;

 public:
  CovarianceRoot(const char* field, const Matrix<S, N>& covariance) : count_(covariance.rows()) {
    require_symmetric(field, covariance);
    Matrices made{covariance, {}, {}};
    mirror_lower(made.covariance);
    Cholesky<S, N> factor(made.covariance);
    regular_ = factor.regular();
    made.is_implied =
        tabulate<Vector<bool, N>>(count_, [&](Index i) { return factor.lower()(i, i) == 0; });
    made.colour =
        LinearMap<S, N, N>(regular_ ? factor.lower() : pivoted_root(field, made.covariance));
    if constexpr (is_small(N)) {
      matrices_ = std::move(made);
    } else {
      matrices_ = std::make_shared<const Matrices>(std::move(made));
    }
    if (!regular_) factor = factor.completed();
    whiten_ = Whitening(factor.forward(identity<Matrix<S, N>>(size())));
    log_determinant_ = factor.log_determinant();
  }

  Index size() const { return covariance().rows(); }
  const Matrix<S, N>& covariance() const { return matrices_->covariance; }
  bool regular() const { return regular_; }

  /// L, with L L' the covariance.
  const LinearMap<S, N, N>& colour() const { return matrices_->colour; }

  /// Whether component i is a function of those before it.
  bool is_implied(Index i) const { return matrices_->is_implied[i]; }

  /// The inverse of L. For a singular covariance it turns the noise into standard normals, but for
  /// a zero wherever `is_implied`.
  const Whitening& whiten() const { return whiten_; }

  /// The squared norm of `whiten()(v)`.
  template <class T>
  PFLOW_INLINE T squared_distance(const Vector<T, N>& v) const {
    if constexpr (!is_small(N)) {
      if (whiten_.diagonal()) {
        // Two sums do not wait for each other, and nothing is stored.
        const auto term = [&](Index i) { return square(T(v[i] * whiten_.scales()[i])); };
        T even = v.size() % 2 == 1 ? term(v.size() - 1) : T(0);
        T odd(0);
        for (Index i = 0; i + 1 < v.size(); i += 2) {
          even += term(i);
          odd += term(i + 1);
        }
        return even + odd;
      }
    }
    return squared_norm(whiten_(v));
  }

  /// Minus the log determinant of `whiten`: log det L, if that is regular.
  S log_determinant() const { return log_determinant_; }

  /// How many components `whiten` keeps.
  Index count() const { return count_; }

  /// Whitens only the present components, by the factor of their own block of the covariance.
  template <class Flags>
  CovarianceRoot restricted(const Flags& present) const {
    if constexpr (!is_small(N)) {
      if (regular_ && whiten_.diagonal()) {
        CovarianceRoot result = *this;
        double log_scales = 0;
        for (Index i = 0; i < size(); ++i) {
          const double scale = present[i] ? 0 : result.whiten_.drop(i);
          if (scale == 0) continue;
          log_scales += std::log(scale);
          --result.count_;
        }
        result.log_determinant_ += static_cast<S>(log_scales);
        return result;
      }
    }
    const auto only_present = [&](const Matrix<S, N>& a, S diagonal) {
      return tabulate<Matrix<S, N>>(size(), size(), [&](Index i, Index j) {
        return present[i] && present[j] ? a(i, j) : S(i == j) * diagonal;
      });
    };
    CovarianceRoot result("the covariance", only_present(covariance(), 1));
    result.whiten_ = Whitening(only_present(result.whiten_.matrix(), 0));
    for (Index i = 0; i < size(); ++i) result.count_ -= present[i] ? 0 : 1;
    return result;
  }

 private:
  struct Matrices {
    Matrix<S, N> covariance;
    LinearMap<S, N, N> colour;
    Vector<bool, N> is_implied;
  };

  std::conditional_t<is_small(N), std::optional<Matrices>, std::shared_ptr<const Matrices>>
      matrices_;
  Whitening whiten_;
  S log_determinant_ = 0;
  Index count_;
  bool regular_ = false;
};

}  // namespace pflow::detail
