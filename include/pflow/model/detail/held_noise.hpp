/// @file
/// Holds measurement noise that depends on the state at its value at the prediction, for a Kalman
/// update.
///
/// A residual's size says something of the variance, and so of the state. But a step that
/// linearises only once would take the prediction's own error for noise. So it leaves out the
/// variance's rows.
#pragma once

#include <pflow/model/observation.hpp>

namespace pflow::detail {

struct VaryingGaussianLaw;

/// Whether that law is among the template arguments of `T` at any depth, so that products and sums
/// of observations need not pass the news on.
template <class T>
inline constexpr bool has_varying_noise = std::is_same_v<T, VaryingGaussianLaw>;
template <template <class...> class Outer, class... Inner>
inline constexpr bool has_varying_noise<Outer<Inner...>> = (has_varying_noise<Plain<Inner>> || ...);
template <template <class, int> class Outer, class Inner, int N>
inline constexpr bool has_varying_noise<Outer<Inner, N>> = has_varying_noise<Inner>;

/// Marks the residuals of the variance's rows.
template <class V>
struct VarianceResiduals : V {
  explicit VarianceResiduals(V values) : V(std::move(values)) {}
};

template <class Rows>
struct MeanRows {
  Rows& rows;

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    rows.add(jacobian, residual);
  }
  template <class J, class V>
  void add(const J& /*jacobian*/, const VarianceResiduals<V>& /*residual*/) {}
  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    rows.add_diagonal(slopes, residual);
  }
};

template <class Observation>
class HeldNoise : public ObservationBase<HeldNoise<Observation>> {
 public:
  using Read = typename Observation::Read;

  explicit HeldNoise(const Observation& observation) : observation_(&observation) {}

  Index count() const { return observation_->count(); }

  template <class T, int N>
  T log_density(const Vector<T, N>& p) const {
    return observation_->log_density(p);
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    MeanRows<Rows> kept{rows};
    observation_->linearise(p, kept);
  }

 private:
  const Observation* observation_;
};

/// `observation` without the rows of any variance. The result refers to it.
template <class Observation>
decltype(auto) holding_noise(const Observation& observation) {
  if constexpr (has_varying_noise<Observation>) {
    return HeldNoise<Observation>(observation);
  } else {
    return observation;
  }
}

}  // namespace pflow::detail
