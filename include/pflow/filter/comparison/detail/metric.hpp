/// @file
/// The metric of manifold HMC, G(x) = Q^-1 + M(x) with the likelihood's curvature M, and the force
/// that its changes exert (Girolami and Calderhead 2011).
#pragma once

#include <pflow/kalman/detail/least_squares/least_squares.hpp>
#include <pflow/model/likelihood/gaussian.hpp>

namespace pflow::detail {

/// Whether entry i of the measurement depends on component i alone, if its noise is independent.
template <class Observation>
inline constexpr bool is_entrywise = false;
template <class F, class Law, class Space, class Context>
inline constexpr bool is_entrywise<Observation<MeasurementLikelihood<F, Law, Space>, Context>> =
    is_elementwise<typename Reader<F>::Function>&& is_flat<Space>&& detected<
        HasIndependentEntries, detail::Observation<MeasurementLikelihood<F, Law, Space>, Context>>;

/// Adds up tr(A M) over a likelihood's rows, for the symmetric A = `inverse` - v v'.
template <class D, class Square, class Velocity>
struct CurvatureTrace {
  const Square& inverse;
  const Velocity& v;
  D total = D(0);

  template <class J, class V>
  void add(const J& jacobian, const V& /*residual*/) {
    for (Index k = 0; k < jacobian.rows(); ++k) {
      for (Index i = 0; i < v.size(); ++i) {
        D half(jacobian(k, i) * ((inverse(i, i) - v[i] * v[i]) / 2));
        for (Index j = 0; j < i; ++j) half += jacobian(k, j) * (inverse(j, i) - v[j] * v[i]);
        total += 2 * half * jacobian(k, i);
      }
    }
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& /*residual*/) {
    for (Index i = 0; i < v.size(); ++i) {
      total += slopes[i] * slopes[i] * (inverse(i, i) - v[i] * v[i]);
    }
  }
};

/// The metric at one state.
template <class Model, class Observation>
class Metric {
  using S = typename Model::Scalar;
  using State = typename Model::State;
  using Square = typename Model::Covariance;
  using Read = typename Observation::Read;
  static constexpr int reads = Read::template size<Model::state_size>;
  using Point = Vector<S, reads>;

 public:
  /// Factors G at x. A linear likelihood's is the same everywhere, so `keep_factor` can spare that.
  void locate(const Observation& observation, const Square& prior_precision, const State& x,
              bool keep_factor = false) {
    observation_ = &observation;
    point_ = Read::read(x);
    NormalEquations<S, reads> rows(point_.size());
    observation.linearise(point_, rows);
    gradient_ = rows.gradient();
    if (keep_factor) return;
    sum_ = prior_precision;
    if (rows.is_diagonal()) {
      for (Index i = 0; i < point_.size(); ++i) {
        sum_(Read::index(i), Read::index(i)) += rows.diagonal()[i];
      }
    } else {
      const Matrix<S, reads> curvature = rows.information();
      for (Index j = 0; j < point_.size(); ++j) {
        for (Index i = 0; i < point_.size(); ++i) {
          sum_(Read::index(i), Read::index(j)) += curvature(i, j);
        }
      }
    }
    factor_ = Cholesky<S, Model::state_size>(sum_);
  }

  /// Whether G is finite and positive definite.
  bool valid() const {
    return factor_.regular() && all_finite(factor_.inverse_diagonal()) && all_finite(gradient_);
  }

  const Cholesky<S, Model::state_size>& factor() const { return factor_; }

  /// Finds what `force` needs. The metric must be valid.
  void differentiate() {
    if constexpr (!Observation::is_linear) {
      if constexpr (is_entrywise<Observation>) {
        if (observation_->law().independent()) return differentiate_diagonal();
      }
      const Square root = factor_.forward(identity<Square>(sum_.rows()));
      const auto rows = as_matrix(Read::read(transposed(root)));
      inverse_ = outer_square(rows);
    }
  }

  /// Minus the gradient by x of -log g + (log det G + p' G^-1 p) / 2.
  State force(const State& momentum) const {
    Point push = gradient_;
    if constexpr (!Observation::is_linear) {
      push = subtract(push, scaled(S(0.5), trace_gradient(Read::read(factor_.solve(momentum)))));
    }
    auto result = zeros<State>(momentum.size());
    for (Index i = 0; i < push.size(); ++i) result[Read::index(i)] += push[i];
    return result;
  }

 private:
  /// M is diagonal, and entry i depends on component i alone: one dual pass finds every slope.
  void differentiate_diagonal() {
    using D = Dual<S, 1>;
    NormalEquations<D, reads> rows(point_.size());
    observation_->linearise(
        tabulate<Vector<D, reads>>(
            point_.size(),
            [&](Index i) { return make_dual<1>(point_[i], [](int) { return S(1); }); }),
        rows);
    slopes_ = tabulate<Point>(point_.size(), [&](Index i) { return rows.diagonal()[i].slope[0]; });
    inverse_diagonal_ = Read::read(diagonal_of_inverse());
  }

  /// The squared columns of L^-1. They are zero above the diagonal, which spares two thirds.
  State diagonal_of_inverse() const {
    const Index n = sum_.rows();
    auto result = sized<State>(n);
    if constexpr (is_small(Model::state_size)) {
      const Square root = factor_.forward(identity<Square>(n));
      for (Index j = 0; j < n; ++j) result[j] = squared_norm(root.col(j));
    } else {
      constexpr Index panel = 48;
      Matrix<S, Eigen::Dynamic> columns;
      for (Index first = 0; first < n; first += panel) {
        columns.setIdentity(n - first, std::min(panel, n - first));
        factor_.lower()
            .bottomRightCorner(n - first, n - first)
            .template triangularView<Eigen::Lower>()
            .solveInPlace(columns);
        for (Index j = 0; j < columns.cols(); ++j) result[first + j] = columns.col(j).squaredNorm();
      }
    }
    return result;
  }

  /// The gradient of tr((G^-1 - v v') M(x)), with the bracket held fixed.
  Point trace_gradient(const Point& v) const {
    if constexpr (is_entrywise<Observation>) {
      if (observation_->law().independent()) {
        return tabulate<Point>(
            v.size(), [&](Index i) { return slopes_[i] * (inverse_diagonal_[i] - v[i] * v[i]); });
      }
    }
    const auto trace = [&](const auto& p) {
      CurvatureTrace<EntryOf<decltype(p)>, Matrix<S, reads>, Point> rows{inverse_, v};
      observation_->linearise(p, rows);
      return as_matrix(rows.total);
    };
    return transposed(by_duals<1>(trace, 1, point_).jacobian);
  }

  const Observation* observation_ = nullptr;
  Point point_;
  Point gradient_;
  Square sum_;
  Cholesky<S, Model::state_size> factor_;
  /// The read rows and columns of G^-1; or for a diagonal M only their diagonal, and M's slopes.
  Matrix<S, reads> inverse_;
  Point inverse_diagonal_;
  Point slopes_;
};

}  // namespace pflow::detail
