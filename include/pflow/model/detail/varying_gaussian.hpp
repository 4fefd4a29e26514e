/// @file
/// Gaussian measurement noise whose covariance R = L L' depends on the state.
///
/// With e = L^-1 (z - h) and A = L^-1 dR L^-T, the log-density changes by e' L^-1 dh plus half the
/// sum of A_ij (e_i e_j - delta_ij). So each entry of R adds a row to the usual ones. Its curvature
/// is the Fisher information times (e_i^2 + e_j^2) / 2, which is exact where log R is linear.
#pragma once

#include <pflow/model/detail/held_noise.hpp>
#include <pflow/model/detail/paired.hpp>

namespace pflow::detail {

constexpr int triangle_of(int size) {
  return size == Eigen::Dynamic ? size : size * (size + 1) / 2;
}

/// The place of entry (i, j), with i >= j, in a lower triangle that is stored by rows.
constexpr Index in_triangle(Index i, Index j) { return i * (i + 1) / 2 + j; }

template <class F, class... Args>
using GivesColumns =
    std::enable_if_t<Plain<std::invoke_result_t<F, const Args&...>>::ColsAtCompileTime != 1>;

template <class Likelihood, class Context, class Values>
class VaryingGaussianObservation
    : public PairedObservation<VaryingGaussianObservation<Likelihood, Context, Values>, Likelihood,
                               Context, Values> {
  using Base = PairedObservation<VaryingGaussianObservation, Likelihood, Context, Values>;
  static constexpr int entries = rows_of<Values>;
  static constexpr int packed = triangle_of(entries);

 public:
  using Base::Base;
  using Base::present;
  using Base::size;

  /// h, and then the lower triangle of R.
  template <class T, int N>
  Vector<T, sum_of_sizes(entries, packed)> expected(const Vector<T, N>& p) const {
    const auto h = this->first(p);
    const auto r = triangle(p);
    return tabulate<Vector<T, sum_of_sizes(entries, packed)>>(
        size() + r.size(), [&](Index i) { return i < size() ? h[i] : r[i - size()]; });
  }

  /// L^-1 B.
  template <class B, class V>
  B whiten(const B& b, const V& expected) const {
    return white(factor(expected, size()), b);
  }

  template <class T, int N>
  PFLOW_INLINE T log_density(const Vector<T, N>& p) const {
    using S = ScalarOf<T>;
    const auto residual = this->residual(this->first(p));
    const S constant = static_cast<S>(this->count()) * S(log_two_pi / 2);
    if constexpr (entries == 1) {
      if (!present(0)) return T(0);
      const T variance = triangle(p)[0];
      return S(-0.5) * (square(residual[0]) / variance + log(variance)) - constant;
    } else {
      const auto root = factor(triangle(p), 0);
      return S(-0.5) * squared_norm(white(root, residual)) - root.log_determinant() - constant;
    }
  }

  template <class S, int N>
  double misfit(const Vector<S, N>& p) const {
    return squared_norm(white(factor(triangle(p), 0), this->residual(this->first(p))));
  }

  template <class S, int N>
  Vector<EntryCdf, entries> chances(const Vector<S, N>& p) const {
    const auto residual = this->residual(this->first(p));
    const auto r = triangle(p);
    return tabulate<Vector<EntryCdf, entries>>(size(), [&](Index i) {
      return EntryCdf{normal_cdf(residual[i] / std::sqrt(r[in_triangle(i, i)]))};
    });
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    using S = ScalarOf<T>;
    const Index count = in_triangle(size(), 0);
    const auto mean = this->linearised(this->first_function(), p);
    const auto noise = differentiate<packed>(
        this->second_function(), [&](const auto& point) { return this->triangle(point); }, count,
        Euclidean{}, p);
    const auto root = factor(noise.value, 0);
    const auto e = white(root, this->residual(mean.value));
    rows.add(white(root, mean.jacobian), e);

    auto slopes = sized<Storable<T, packed, N>>(count, p.size());
    VarianceResiduals<Vector<T, packed>> residuals(sized<Vector<T, packed>>(count));
    auto weights = sized<Vector<T, packed>>(count);
    for (Index i = 0; i < size(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const S share = i == j ? 0.5 : 1;
        // The floor bounds the residual where the measurement equals its mean.
        const T weight = sqrt(share * ((square(e[i]) + square(e[j])) / 2 + S(0.01)));
        weights[in_triangle(i, j)] = weight;
        residuals[in_triangle(i, j)] = share * (e[i] * e[j] - S(i == j && present(i))) / weight;
      }
    }
    for (Index k = 0; k < p.size(); ++k) {
      const auto change = tabulate<Matrix<T, entries>>(size(), size(), [&](Index i, Index j) {
        return noise.jacobian(in_triangle(std::max(i, j), std::min(i, j)), k);
      });
      const auto a = white(root, transposed(white(root, change)));
      for (Index i = 0; i < size(); ++i) {
        for (Index j = 0; j <= i; ++j) {
          slopes(in_triangle(i, j), k) = weights[in_triangle(i, j)] * a(i, j);
        }
      }
    }
    rows.add(slopes, residuals);
  }

 private:
  /// The lower triangle of R, with the identity's entries where the measurement has none. It is NaN
  /// where R is not symmetric.
  template <class T, int N>
  PFLOW_INLINE Vector<T, packed> triangle(const Vector<T, N>& p) const {
    const auto given = std::apply(
        [&](const auto&... known) { return this->covariance(p, known...); }, this->context());
    auto result = sized<Vector<T, packed>>(in_triangle(size(), 0));
    for (Index i = 0; i < size(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        T& entry = result[in_triangle(i, j)];
        if (!present(i) || !present(j)) {
          entry = T(i == j ? 1 : 0);
        } else if constexpr (cols_of<decltype(given)> == 1) {
          entry = i == j ? given[i] : T(0);
        } else {
          const auto skew =
              square(given(i, j) - given(j, i)) > epsilon<T> * given(i, i) * given(j, j);
          entry = select(skew, T(std::numeric_limits<double>::quiet_NaN()), given(i, j));
        }
      }
    }
    return result;
  }

  template <class T, int N, class... Known>
  PFLOW_INLINE auto covariance(const Vector<T, N>& p, const Known&... known) const {
    const auto& f = this->second_function();
    if constexpr (detected<GivesColumns, decltype(f), Vector<T, N>, Known...>) {
      return conformed_call<Matrix<T, entries>>(f, size(), size(), p, known...);
    } else {
      return evaluate<entries>(f, size(), p, known...);
    }
  }

  /// Of the triangle that starts at `values[first]`. It is NaN unless that is positive definite.
  template <class V, class T = EntryOf<V>>
  Cholesky<T, entries> factor(const V& values, Index first) const {
    const auto entry = [&](Index i, Index j) { return values[first + in_triangle(i, j)]; };
    Cholesky<T, entries> root(size(), entry);
    const auto regular = root.regular();
    if (all(regular)) return root;
    return Cholesky<T, entries>(size(), [&](Index i, Index j) {
      return select(regular, entry(i, j), T(std::numeric_limits<double>::quiet_NaN()));
    });
  }

  template <class T, class B>
  B white(const Cholesky<T, entries>& root, B b) const {
    for (Index i = 0; i < b.rows() && this->count() < size(); ++i) {
      for (Index j = 0; j < b.cols() && !present(i); ++j) b(i, j) = EntryOf<B>(0);
    }
    return root.forward(std::move(b));
  }
};

struct VaryingGaussianLaw {
  template <class Likelihood, class Context, class Values>
  using Observation = VaryingGaussianObservation<Likelihood, Context, Values>;

  template <class Space, class V, class M, class S>
  static V sample(const Space& space, const V& mean, const M& given, RandomStream<S>& random) {
    const char* const field = "the measurement covariance";
    const Index n = mean.size();
    require_size("the measurement covariance's row count", given.rows(), n);
    require_size("the measurement covariance's column count", given.cols(),
                 cols_of<M> == 1 ? 1 : n);
    const GaussianNoise<S, rows_of<V>> noise(
        tabulate<Matrix<S, rows_of<V>>>(n, n,
                                        [&](Index i, Index j) {
                                          if (cols_of<M> == 1) return i == j ? given(i, 0) : S(0);
                                          return given(i, j);
                                        }),
        field);
    return space.plus(mean, require_regular(noise, field).sample(random));
  }
};

}  // namespace pflow::detail
