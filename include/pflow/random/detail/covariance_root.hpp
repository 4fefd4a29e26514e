/// @file
/// A checked covariance with its square root, and the inverse root when it has one.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/linear_map.hpp>
#include <string>

namespace pflow::detail {

template <class M>
void require_symmetric(const char* field, const M& a) {
  if (a.rows() != a.cols() || a.rows() == 0) {
    refuse(field, to_text(a.rows()) + " x " + to_text(a.cols()), "it must be square and not empty");
  }
  require_finite(field, a);
  const auto name = [&](Index i, Index j) {
    return std::string(field) + "(" + to_text(i) + ", " + to_text(j) + ")";
  };
  for (Index j = 0; j < a.rows(); ++j) {
    if (a(j, j) < 0) {
      throw InvalidArgument(name(j, j), to_text(a(j, j)), "a variance cannot be negative");
    }
    for (Index i = 0; i < j; ++i) {
      const double scale = std::sqrt(a(i, i)) * std::sqrt(a(j, j));
      if (std::abs(a(i, j) - a(j, i)) <= std::sqrt(epsilon<EntryOf<M>>) * scale) continue;
      throw InvalidArgument(
          name(i, j), to_text(a(i, j)),
          "a covariance must be symmetric, and " + name(j, i) + " is " + to_text(a(j, i)));
    }
  }
}

/// A root of a singular covariance, by elimination with the largest remaining share of variance as
/// the pivot. Throws if the matrix is not a covariance.
template <class S, int N>
Matrix<S, N> pivoted_root(const char* field, const Matrix<S, N>& a) {
  const Index n = a.rows();
  Matrix<S, N> rest = a;
  Matrix<S, N> root = zeros<Matrix<S, N>>(n, n);
  for (Index column = 0; column < n; ++column) {
    Index pivot = -1;
    S largest = 8 * static_cast<S>(n) * epsilon<S>;
    for (Index i = 0; i < n; ++i) {
      if (rest(i, i) <= largest * a(i, i)) continue;
      largest = rest(i, i) / a(i, i);
      pivot = i;
    }
    if (pivot < 0) break;
    const S deviation = std::sqrt(rest(pivot, pivot));
    for (Index i = 0; i < n; ++i) root(i, column) = rest(i, pivot) / deviation;
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) rest(i, j) -= root(i, column) * root(j, column);
    }
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      const S scale = std::sqrt(a(i, i)) * std::sqrt(a(j, j));
      if (std::abs(rest(i, j)) <= std::sqrt(epsilon<S>) * scale) continue;
      refuse(field,
             "indefinite (elimination leaves " + to_text(rest(i, j)) + " at entry " + to_text(i) +
                 ", " + to_text(j) + ")",
             "a covariance must be positive semidefinite");
    }
  }
  return root;
}

/// Throws unless `a` is symmetric and positive semidefinite.
template <class S, int N>
void require_covariance(const char* field, const Matrix<S, N>& a) {
  require_symmetric(field, a);
  if (!Cholesky<S, N>(a).regular()) pivoted_root(field, a);
}

template <class S, int N>
class CovarianceRoot {
 public:
  CovarianceRoot(const char* field, const Matrix<S, N>& covariance)
      : covariance_(covariance), count_(covariance.rows()) {
    require_symmetric(field, covariance);
    mirror_lower(covariance_);
    const Cholesky<S, N> factor(covariance_);
    regular_ = factor.regular();
    colour_ = LinearMap<S, N, N>(regular_ ? factor.lower() : pivoted_root(field, covariance_));
    if (!regular_) return;
    whiten_ = LinearMap<S, N, N>(factor.forward(identity<Matrix<S, N>>(size())));
    log_determinant_ = factor.log_determinant();
  }

  Index size() const { return covariance_.rows(); }
  const Matrix<S, N>& covariance() const { return covariance_; }
  bool regular() const { return regular_; }

  /// L, with L L' the covariance.
  const LinearMap<S, N, N>& colour() const { return colour_; }

  /// The inverse of L. Only for a regular covariance.
  const LinearMap<S, N, N>& whiten() const { return whiten_; }

  /// log det L.
  S log_determinant() const { return log_determinant_; }

  /// How many components `whiten` keeps.
  Index count() const { return count_; }

  /// Whitens only the present components, by the factor of their own block of the covariance.
  template <class Flags>
  CovarianceRoot restricted(const Flags& present) const {
    const auto kept = [&](Index i, Index j) { return present[i] && present[j]; };
    CovarianceRoot result("the covariance",
                          tabulate<Matrix<S, N>>(size(), size(), [&](Index i, Index j) {
                            return kept(i, j) ? covariance_(i, j) : S(i == j);
                          }));
    result.whiten_ =
        LinearMap<S, N, N>(tabulate<Matrix<S, N>>(size(), size(), [&](Index i, Index j) {
          return kept(i, j) ? result.whiten_.matrix()(i, j) : S(0);
        }));
    for (Index i = 0; i < size(); ++i) result.count_ -= present[i] ? 0 : 1;
    return result;
  }

 private:
  Matrix<S, N> covariance_;
  LinearMap<S, N, N> colour_;
  LinearMap<S, N, N> whiten_;
  S log_determinant_ = 0;
  Index count_;
  bool regular_ = false;
};

}  // namespace pflow::detail
