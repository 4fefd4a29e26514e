/// @file
/// One measurement z of a `MeasurementLikelihood`: checked once, and then evaluated at many states.
///
/// It joins the function h to the law of the residual minus(z, h(x)). Missing entries, or noise
/// that came with z, give it its own copy of the law.
#pragma once

#include <optional>
#include <pflow/model/detail/chances.hpp>
#include <pflow/model/detail/jacobian.hpp>
#include <pflow/model/measurement.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail {

template <class Law, class Function, class Space>
inline constexpr bool is_linear_under =
    Law::is_gaussian&& has_constant_jacobian<Function>&& std::is_same_v<Space, Euclidean>;

template <class Law>
using TermLaw = decltype(std::declval<const Law&>().term(0));

template <class Law>
using TakesNoise = decltype(&Law::with);

/// A term of a mixture has another `Law` than its likelihood.
template <class Likelihood, class Context, class Law = typename Likelihood::Law>
class Observation : public ObservationBase<Observation<Likelihood, Context, Law>> {
  using S = typename Likelihood::Law::Scalar;
  using Space = typename Likelihood::Space;
  static constexpr bool is_term = !std::is_same_v<Law, typename Likelihood::Law>;
  static constexpr bool may_be_exact = Law::is_gaussian && !is_term;

 public:
  using Read = typename Likelihood::Read;
  using Function = Plain<decltype(std::declval<Likelihood>().function())>;
  static constexpr int size_at_compile_time = Likelihood::size_at_compile_time;
  static constexpr bool has_covariance = Law::has_covariance;
  static constexpr bool is_linear = is_linear_under<Law, Function, Space>;
  static constexpr bool is_gaussian = Law::is_gaussian;
  static constexpr bool has_terms = detected<TermLaw, Law>;
  static constexpr bool has_misfit = true;
  template <class T>
  using Value = Vector<T, size_at_compile_time>;

  template <class Z>
  Observation(const Likelihood& likelihood, const Z& z, Context context)
      : likelihood_(&likelihood), context_(std::move(context)) {
    if constexpr (has_own_noise<Z>) {
      take_noise<Z>(z.noise);
      take_entries(z.value);
    } else {
      take_entries(z);
    }
    log_constant_ = law().log_constant(z_);
  }

  Index count() const { return count_; }

  /// Whether some combination of the entries has no noise.
  bool is_exact() const {
    if constexpr (may_be_exact) return !law().noise.regular();
    return false;
  }

  bool is_exact_row([[maybe_unused]] Index i) const {
    if constexpr (may_be_exact) return law().noise.root().is_implied(i);
    return false;
  }

  Index terms() const {
    if constexpr (has_terms) return Law::terms;
    return 1;
  }

  decltype(auto) term([[maybe_unused]] Index k) const {
    if constexpr (has_terms) {
      return Observation<Likelihood, Context, TermLaw<Law>>(*this, law().term(k));
    } else {
      return *this;
    }
  }

  /// The measurement, with zero for each missing entry.
  const Value<S>& measured() const { return z_; }

  const KeptSpace<Space>& space() const { return likelihood_->space(); }

  template <class T, int N>
  PFLOW_INLINE Value<T> expected(const Vector<T, N>& p) const {
    return evaluate_with<size_at_compile_time>(likelihood_->function(), z_.size(), context_, p);
  }

  /// The tangent vector from `b` to `a`.
  template <class T>
  PFLOW_INLINE auto difference(const Value<T>& a, const Value<T>& b) const {
    return space().minus(a, b);
  }

  template <class T>
  PFLOW_INLINE auto residual(const Value<T>& expected) const {
    if constexpr (is_term) {
      return subtract(difference(viewed_as<T>(z_), expected), law().mean);
    } else if constexpr (is_flat<Space> && is_lane<T>) {
      return space().minus(z_, expected);
    } else {
      return difference(viewed_as<T>(z_), expected);
    }
  }

  const Law& law() const {
    if constexpr (!is_term) {
      if (!own_law_) return likelihood_->law();
    }
    return *own_law_;
  }

  template <class T, int N>
  PFLOW_INLINE T log_density(const Vector<T, N>& p) const {
    if constexpr (may_be_exact && is_flat<Space> && is_lane<T>) {
      // A plain Gaussian needs only the residual, which can then take the place of h.
      const Value<T> r = space().minus(z_, expected(p));
      return law().log_density(r, r) + log_constant_;
    } else {
      const Value<T> h = expected(p);
      const auto r = residual(h);
      if constexpr (is_flat<Space>) {
        return law().log_density(r, h) + log_constant_;
      } else {
        return law().log_density(r, r) + log_constant_;
      }
    }
  }

  template <int N>
  double misfit(const Vector<S, N>& p) const {
    const Value<S> h = expected(p);
    const auto r = residual(h);
    if constexpr (is_flat<Space>) {
      return law().misfit(r, h);
    } else {
      return law().misfit(r, r);
    }
  }

  template <int N>
  Vector<EntryCdf, Law::size_at_compile_time> chances(const Vector<S, N>& p) const {
    const Value<S> h = expected(p);
    const auto r = residual(h);
    return tabulate<Vector<EntryCdf, Law::size_at_compile_time>>(
        r.size(), [&](Index i) { return law().chances(i, z_[i], r[i], h[i]); });
  }

  /// Each entry's share of the log-density, less a constant. The law must have `independent()`.
  template <class T, int N>
  Value<T> log_terms(const Vector<T, N>& p) const {
    const Value<T> h = expected(p);
    return law().log_terms(residual(h), h);
  }

  /// `visit(h, context...)`.
  template <class Visit>
  PFLOW_INLINE auto with_function(const Visit& visit) const {
    return std::apply(
        [&](const auto&... known) { return visit(likelihood_->function(), known...); }, context_);
  }

  /// The `value` and the `jacobian` of h.
  template <class T, int N>
  PFLOW_INLINE auto tangent_at(const Vector<T, N>& p) const {
    return std::apply(
        [&](const auto&... known) {
          return detail::linearise<size_at_compile_time>(likelihood_->function(), z_.size(),
                                                         space(), p, known...);
        },
        context_);
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    const auto local = tangent_at(p);
    const auto r = residual(local.value);
    if constexpr (is_flat<Space>) {
      law().add_rows(local.jacobian, r, local.value, rows);
    } else {
      const auto chart = minus_jacobian(space(), local.value, local.value);
      law().add_rows(times(chart, dense(local.jacobian)), r, r, rows);
    }
  }

  template <class T, int N>
  T log_scale(const Vector<T, N>& p) const {
    if constexpr (Law::is_gaussian) {
      return T(law().log_peak() + log_constant_);
    } else {
      return ObservationBase<Observation>::log_scale(p);
    }
  }

  template <class Visit>
  void for_each_part(const Visit& visit) const {
    visit(
        *this, [](const auto& p) -> const auto& { return p; });
  }

 private:
  template <class, class, class>
  friend class Observation;

  Observation(const Observation<Likelihood, Context>& sum, const Law& term)
      : likelihood_(sum.likelihood_),
        context_(sum.context_),
        z_(sum.z_),
        own_law_(term),
        log_constant_(term.log_weight),
        count_(sum.count_) {}

  template <class Z, class Noise>
  void take_noise([[maybe_unused]] const Noise& noise) {
    if constexpr (detected<TakesNoise, Law>) {
      constexpr int size = Law::size_at_compile_time;
      static_assert(sizes_agree(Noise::size_at_compile_time, size),
                    "pflow: the size of with_noise's covariance differs from the likelihood's.");
      const Law& usual = likelihood_->law();
      const Index n = noise.size();
      require_size("the size of the measurement's covariance", n, usual.size(n));
      const char* const field = "the measurement's covariance";
      if constexpr (!may_be_exact) require_regular(noise, field);
      if constexpr (std::is_same_v<Noise, GaussianNoise<S, size>>) {
        own_law_.emplace(usual.with(noise));
      } else {
        const auto entry = [&](Index i, Index j) { return S(noise.covariance()(i, j)); };
        const GaussianNoise<S, size> own(tabulate<Matrix<S, size>>(n, n, entry), field);
        own_law_.emplace(usual.with(may_be_exact ? own : require_regular(own, field)));
      }
    } else {
      refuse_own_noise<Z>();
    }
  }

  template <class Z>
  void take_entries(const Z& z) {
    if constexpr (is_incomplete<Z>) {
      take(z.value);
      drop_missing();
    } else if constexpr (is_optional<Z>) {
      static_assert(never<Z>,
                    "pflow: this takes no std::optional. For a step without a measurement, call "
                    "predict alone, or give NaN through nan_as_missing.");
    } else if constexpr (std::is_same_v<Z, Value<S>>) {
      take(z);
    } else {
      take(as_matrix(z));
    }
    require_finite("the measurement", z_, is_incomplete<Z> ? finite_or_missing : finite_or_wrapped);
  }

  template <class Z>
  void take(const Z& z) {
    static_assert(sizes_agree(rows_of<Z>, size_at_compile_time) && sizes_agree(cols_of<Z>, 1),
                  "pflow: the measurement's size differs from the likelihood's.");
    const bool sized_by_law = is_flat<Space>;
    require_size("the measurement's size", z.size(),
                 sized_by_law ? likelihood_->law().size(z.size()) : z.size());
    require_fits(space(), z.size());
    z_ = tabulate<Value<S>>(z.size(), [&](Index i) { return static_cast<S>(z(i)); });
    count_ = likelihood_->law().size(z.size());
  }

  void drop_missing() {
    static_assert(is_flat<Space>, "pflow: a measurement on a space of your own cannot have gaps.");
    const auto present = tabulate<Value<bool>>(z_.size(), [&](Index i) { return !is_nan(z_[i]); });
    for (Index i = 0; i < z_.size(); ++i) {
      if (present[i]) continue;
      z_[i] = 0;
      --count_;
    }
    if (count_ < z_.size()) own_law_.emplace(law().restricted(present));
  }

  const Likelihood* likelihood_;
  Context context_;
  Value<S> z_;
  std::optional<Law> own_law_;
  S log_constant_ = 0;
  Index count_ = 0;
};

template <class Observation>
using HasIndependentEntries = decltype(std::declval<const Observation&>().law().independent());

}  // namespace pflow::detail
