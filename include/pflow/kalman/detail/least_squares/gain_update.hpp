/// @file
/// The Kalman update in gain form, a whitened row at a time (Bierman 1977).
///
/// A row h with the residual r gives u = P h' and s = 1 + h u. The mean gains u r / s, and P loses
/// u u' / s. That factors nothing, and so is the fastest form. But it subtracts, so it serves only
/// measurements that are not far sharper than the prior.
#pragma once

#include <pflow/kalman/belief.hpp>

namespace pflow::detail {

/// Takes rows on the components `Read` of a state's error, and narrows its covariance.
template <class S, int N, class Read>
class GainRows {
 public:
  /// Both must outlive this.
  GainRows(const Matrix<S, N>& prior, Matrix<S, N>& posterior)
      : prior_(&prior),
        current_(&prior),
        posterior_(&posterior),
        shift_(zeros<Vector<S, N>>(prior.rows())) {
    posterior.resize(prior.rows(), prior.rows());
  }

  template <class J, class V>
  PFLOW_INLINE void add(const J& jacobian, const V& residual) {
    for (Index k = 0; k < jacobian.rows(); ++k) {
      add_row(
          jacobian.cols(), [&](Index i) { return Read::index(i); },
          [&](Index i) { return jacobian(k, i); }, residual[k]);
    }
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index k = 0; k < slopes.size(); ++k) {
      add_row(
          1, [&](Index /*i*/) { return Read::index(k); }, [&](Index /*i*/) { return slopes[k]; },
          residual[k]);
    }
  }

  /// Whether there was a row, and the results keep three quarters of their digits.
  bool precise() const {
    return current_ == posterior_ && is_finite(sharpness_ + squared_innovation_) &&
           square(square(sharpness_)) * epsilon<S> < 1;
  }

  const Vector<S, N>& shift() const { return shift_; }
  S squared_innovation() const { return squared_innovation_; }

  /// Of the whitened innovation's covariance.
  S log_determinant() const { return static_cast<S>(logs_ + std::log(product_)); }

 private:
  /// The row that has `slope(i)` in the column `place(i)`, for i below `entries`.
  template <class Place, class Slope>
  PFLOW_INLINE void add_row(Index entries, const Place& place, const Slope& slope, S residual) {
    const auto cross = column_sums<Vector<S, N>>(
        shift_.size(), 1, entries, [&](Index i) { return &(*current_)(0, place(i)); },
        [&](Index i, Index /*j*/) { return slope(i); });
    S variance = 1;
    for (Index i = 0; i < entries; ++i) {
      variance += slope(i) * cross[place(i)];
      residual -= slope(i) * shift_[place(i)];
      sharpness_ += square(slope(i)) * (*prior_)(place(i), place(i));
    }
    const S inverse = 1 / variance;
    narrow(cross, inverse, residual * inverse);
    squared_innovation_ += residual * residual * inverse;
    product_ *= variance;
    if (product_ > 1e200) logs_ += std::log(std::exchange(product_, 1.0));
  }

  // Entries (i, j) and (j, i) round alike, so the covariance stays exactly symmetric.
  PFLOW_INLINE void narrow(const Vector<S, N>& cross, S inverse, S step) {
    if constexpr (is_small(N)) {
      using Column = Packs<S, N>;
      const auto add_to = [&](const S* from, S* to, const auto& change) {
        std::array<typename Column::Pack, Column::count> sums;
        PFLOW_UNROLL
        for (int p = 0; p < Column::count; ++p)
          sums[p] = Column::get(from, p) + change(Column::get(cross.data(), p));
        PFLOW_UNROLL
        for (int p = 0; p < Column::count; ++p) Column::set(to, p, sums[p]);
      };
      add_to(shift_.data(), shift_.data(), [&](const auto& u) { return u * step; });
      for (Index j = 0; j < N; ++j) {
        add_to(&(*current_)(0, j), &(*posterior_)(0, j),
               [&](const auto& u) { return u * cross[j] * -inverse; });
      }
    } else {
      for (Index j = 0; j < cross.size(); ++j) {
        shift_[j] += cross[j] * step;
        for (Index i = 0; i < cross.size(); ++i)
          (*posterior_)(i, j) = (*current_)(i, j) - cross[i] * cross[j] * inverse;
      }
    }
    current_ = posterior_;
  }

  const Matrix<S, N>* prior_;
  const Matrix<S, N>* current_;
  Matrix<S, N>* posterior_;
  Vector<S, N> shift_;
  S squared_innovation_ = 0;
  /// About the factor by which the subtractions magnify the prior's rounding errors.
  S sharpness_ = 0;
  double product_ = 1;
  double logs_ = 0;
};

/// Turns rows on the components that are read into rows on the tangent space.
template <class Chart, class Rows>
struct ChartedRows {
  Chart chart;
  Rows& rows;

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    rows.add(times(jacobian, chart), residual);
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    add(dense(Slopes<EntryOf<V>, rows_of<V>>{slopes}), residual);
  }
};

/// The extended Kalman update for Gaussian noise. Returns false, with `result` undefined, where
/// `kalman_update` is more precise or, because there are many rows, faster.
template <class Model, class Observation>
PFLOW_INLINE bool update_by_gain(const Model& model, const Observation& observation,
                                 const Belief<Model>& prior, UpdatedBelief<Model>& result) {
  using Read = typename Observation::Read;
  constexpr bool flat = is_flat<typename Model::Space>;
  const auto& point = Read::read(prior.mean);
  const bool few_states = model.tangents() <= largest_lane_matrix;
  if (observation.count() > (few_states ? 4 * point.size() : 1 + point.size() / 4)) return false;

  GainRows<typename Model::Scalar, Model::tangent_size,
           std::conditional_t<flat, Read, Components<>>>
      rows(prior.covariance, result.belief.covariance);
  if constexpr (flat) {
    observation.linearise(point, rows);
  } else {
    const auto chart = as_matrix(Read::read(plus_jacobian(model.space(), prior.mean)));
    ChartedRows<decltype(chart), decltype(rows)> charted{chart, rows};
    observation.linearise(point, charted);
  }
  if (!rows.precise()) return false;
  result.belief.mean = model.space().plus(prior.mean, rows.shift());
  result.squared_innovation = rows.squared_innovation();
  result.log_likelihood =
      observation.log_scale(point) - (rows.squared_innovation() + rows.log_determinant()) / 2;
  result.valid = true;
  return true;
}

}  // namespace pflow::detail
