/// @file
/// A likelihood raised to a power, for measurements that say less than their model claims.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/model/detail/contradiction.hpp>
#include <pflow/model/detail/mapped_rows.hpp>
#include <pflow/model/detail/worth.hpp>

namespace pflow {
namespace detail {

template <class Inner>
class TemperedObservation : public ObservationBase<TemperedObservation<Inner>> {
  static_assert(!is_scan<Inner>,
                "pflow: a power of a clutter likelihood has no associations. Temper the likelihood "
                "of one detection.");

 public:
  using Read = typename Inner::Read;
  static constexpr bool is_linear = Inner::is_linear;
  /// The power leaves them without a known law.
  static constexpr bool has_residuals = false;
  static constexpr bool has_terms =
      detail::has_terms<Inner> && std::is_same_v<TermOf<Inner>, Inner>;

  TemperedObservation(Inner inner, double power)
      : inner_(std::move(inner)), power_(power), root_(std::sqrt(power)) {}

  Index count() const { return inner_.count(); }
  bool informs() const { return detail::informs(inner_); }
  double worth() const { return power_ * worth_of(inner_); }
  bool can_contradict() const { return detail::can_contradict(inner_); }

  template <class P>
  double contradiction(const P& p) const {
    return contradiction_at(inner_, p);
  }

  /// A sum's power is not the sum of its terms' powers, so only a lone term is passed on.
  TemperedObservation term(Index /*k*/) const {
    if constexpr (has_terms) {
      if (inner_.terms() == 1) return {inner_.term(0), power_};
    }
    return *this;
  }

  template <class T, int N>
  PFLOW_INLINE T log_density(const Vector<T, N>& p) const {
    return static_cast<ScalarOf<T>>(power_) * inner_.log_density(p);
  }

  template <class T, int N>
  T log_scale(const Vector<T, N>& p) const {
    return static_cast<ScalarOf<T>>(power_) * inner_.log_scale(p);
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    const auto scale = [root = static_cast<ScalarOf<T>>(root_)](const auto& slopes,
                                                                const auto& residual) {
      return std::pair{scaled(root, slopes), scaled(root, residual)};
    };
    MappedRows scaled_rows{scale, rows};
    inner_.linearise(p, scaled_rows);
  }

 private:
  Inner inner_;
  double power_;
  double root_;
};

}  // namespace detail

/// @cond INTERNAL
/// See `tempered_likelihood`.
template <class Likelihood>
class TemperedLikelihood {
 public:
  TemperedLikelihood(Likelihood likelihood, double power)
      : likelihood_(std::move(likelihood)), power_(power) {
    detail::require_positive("the likelihood's power", power);
  }

  /// Throws `InvalidArgument` if this cannot be a likelihood of a state of that size.
  template <class Own = Likelihood>
  auto require_fits(Index state_size) const
      -> decltype(std::declval<const Own&>().require_fits(state_size)) {
    return likelihood_.require_fits(state_size);
  }

  /// Takes what the likelihood takes.
  template <class Z>
  auto observe(const Z& z) const {
    auto observation = likelihood_.observe(z);
    detail::require_density(observation);
    return detail::TemperedObservation<decltype(observation)>(std::move(observation), power_);
  }

 private:
  Likelihood likelihood_;
  double power_;
};
/// @endcond

/// p(z | x) to the given power. With 2 / 60, sixty beams count as two independent ones. It is not
/// normalised over z, so the filter's log-likelihood compares only models with the same power.
template <class Likelihood>
TemperedLikelihood<Likelihood> tempered_likelihood(Likelihood likelihood, double power) {
  return {std::move(likelihood), power};
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
