/// @file
/// Likelihoods whose law has two arguments that depend on the state, such as a mean and a variance.
/// The measurement's size is that of the `z` that they are given.
#pragma once

#include <pflow/model/detail/chances.hpp>
#include <pflow/model/detail/jacobian.hpp>
#include <pflow/model/measurement.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail {

/// A vector, or one number for all entries, in place of a function.
template <class Values>
struct Constant {
  Values values;

  template <class... Args>
  Values operator()(const Args&... /*args*/) const {
    return values;
  }
};

template <class F>
inline constexpr bool is_constant_function = false;
template <class Values>
inline constexpr bool is_constant_function<Constant<Values>> = true;

/// The base of their observations. `expected(p)` is the measurement's mean, followed by what
/// `whiten` needs to know of the noise at p.
template <class Derived, class Likelihood, class Context, class Values>
class PairedObservation : public ObservationBase<Derived> {
 public:
  using Read = typename Likelihood::Read;
  static constexpr int size_at_compile_time = rows_of<Values>;
  static constexpr bool has_covariance = true;
  static constexpr bool has_misfit = true;
  template <class T>
  using Value = Vector<T, size_at_compile_time>;

  template <class Z>
  PairedObservation(const Likelihood& likelihood, const Z& z, Context context)
      : likelihood_(&likelihood), context_(std::move(context)) {
    if constexpr (has_own_noise<Z>) {
      refuse_own_noise<Z>();
    } else if constexpr (is_incomplete<Z>) {
      take(z.value, true);
    } else {
      take(as_matrix(z), false);
    }
  }

  Index count() const { return count_; }
  Index size() const { return z_.size(); }
  bool present(Index i) const { return present_[i]; }

  /// The measurement, with zero for each missing entry.
  const Values& measured() const { return z_; }

  const typename Likelihood::Space& space() const { return likelihood_->space(); }
  const Derived& law() const { return static_cast<const Derived&>(*this); }

  template <class V>
  PFLOW_INLINE Value<EntryOf<V>> difference(const V& a, const V& b) const {
    return space().minus(mean_in(a), mean_in(b));
  }

  template <class V>
  PFLOW_INLINE Value<EntryOf<V>> residual(const V& expected) const {
    return space().minus(convert<EntryOf<V>>(z_), mean_in(expected));
  }

  template <class Visit>
  void for_each_part(const Visit& visit) const {
    visit(
        law(), [](const auto& p) -> const auto& { return p; });
  }

 protected:
  template <class T, int N>
  PFLOW_INLINE Value<T> first(const Vector<T, N>& p) const {
    return value(first_function(), p);
  }

  template <class T, int N>
  PFLOW_INLINE Value<T> second(const Vector<T, N>& p) const {
    return value(second_function(), p);
  }

  template <class F, class T, int N>
  DenseLinearised<T, size_at_compile_time, N> linearised(const F& f, const Vector<T, N>& p) const {
    if constexpr (is_constant_function<F>) {
      return {value(f, p), zeros<Storable<T, size_at_compile_time, N>>(size(), p.size())};
    } else {
      const auto local = std::apply(
          [&](const auto&... known) {
            return detail::linearise<size_at_compile_time>(f, size(), space(), p, known...);
          },
          context_);
      return {local.value, convert<T>(dense(local.jacobian))};
    }
  }

  const auto& first_function() const { return likelihood_->function(); }
  const auto& second_function() const { return likelihood_->second(); }
  const Context& context() const { return context_; }

 private:
  template <class F, class T, int N>
  PFLOW_INLINE Value<T> value(const F& f, [[maybe_unused]] const Vector<T, N>& p) const {
    if constexpr (std::is_same_v<F, Constant<double>>) {
      return tabulate<Value<T>>(size(), [&](Index /*i*/) { return T(f.values); });
    } else {
      return evaluate_with<size_at_compile_time>(f, size(), context_, p);
    }
  }

  template <class V>
  PFLOW_INLINE Value<EntryOf<V>> mean_in(const V& expected) const {
    return tabulate<Value<EntryOf<V>>>(size(), [&](Index i) { return expected[i]; });
  }

  template <class Z>
  void take(const Z& z, bool has_gaps) {
    static_assert(sizes_agree(cols_of<Z>, 1), "pflow: a measurement is a number or a column.");
    require_size("the measurement's column count", z.cols(), 1);
    require_fits(space(), z.size());
    const auto at = [&](Index i) { return static_cast<double>(z(i)); };
    present_ =
        tabulate<Value<bool>>(z.size(), [&](Index i) { return !has_gaps || !is_nan(at(i)); });
    z_ = tabulate<Values>(z.size(), [&](Index i) { return present_[i] ? at(i) : 0.0; });
    require_finite("the measurement", z_, has_gaps ? finite_or_missing : finite_or_wrapped);
    for (Index i = 0; i < size(); ++i) count_ += present_[i] ? 1 : 0;
  }

  const Likelihood* likelihood_;
  Context context_;
  Values z_;
  Value<bool> present_;
  Index count_ = 0;
};

/// `LawType` names the observation, and draws from the two functions' values.
template <class F, class G, class LawType, class SpaceType>
class PairedLikelihood : public WithCdf<PairedLikelihood<F, G, LawType, SpaceType>> {
  using Function = typename Reader<F>::Function;
  using Second = typename Reader<G>::Function;

 public:
  using Law = LawType;
  using Space = SpaceType;
  using Read = typename Reader<F>::Read;
  static constexpr bool is_linear = false;

  static_assert(is_flat<Space>,
                "pflow: noise that depends on the state needs a measurement that is a vector, with "
                "or without angles.");
  static_assert(Reader<G>::Read::whole || std::is_same_v<typename Reader<G>::Read, Read>,
                "pflow: a likelihood's two functions get the same components. List all that either "
                "reads in an on_components around the mean or the chance.");
  static_assert(!is_named<Function> || is_named<Second> || is_constant_function<Second>,
                "pflow: put on_components(which, ...) around both of this likelihood's functions.");

  PairedLikelihood(F function, G second, Space space)
      : function_(Reader<F>::unwrap(std::move(function))),
        second_(Reader<G>::unwrap(std::move(second))),
        space_(std::move(space)) {}

  const Function& function() const { return *function_; }
  const Second& second() const { return *second_; }
  const Space& space() const { return space_; }

  /// Throws `InvalidArgument` if this cannot be a likelihood of a state of that size.
  void require_fits(Index state_size) const { Read::require_fits(state_size); }

  /// Checks `z`, and throws `InvalidArgument` if it is no measurement of this likelihood.
  template <class Z>
  auto observe(const Z& z) const {
    if constexpr (is_reading<Z>) {
      return observation(z.value, z.context);
    } else {
      return observation(z, std::tuple<>{});
    }
  }

  /// Draws a measurement of the state `x`.
  template <class S, int N, class... Context>
  auto sample(const Vector<S, N>& x, RandomStream<S>& random, const Context&... context) const {
    const auto p = as_matrix(Read::read(x));
    return Law::sample(space_, convert<S>(as_matrix(call(*function_, p, context...))),
                       convert<S>(as_matrix(call(*second_, p, context...))), random);
  }

 private:
  template <class Z, class Context, int Size = rows_of<typename EntriesOf<Z>::Type>>
  typename Law::template Observation<PairedLikelihood, Context, Vector<double, Size>> observation(
      const Z& z, const Context& context) const {
    return {*this, z, context};
  }

  Box<Function> function_;
  Box<Second> second_;
  Space space_;
};

}  // namespace pflow::detail
