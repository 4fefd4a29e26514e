/// @file
/// Transitions that draw their own noise: counts, jumps, anything that can be simulated.
#pragma once

#include <pflow/model/detail/draw_with.hpp>
#include <pflow/model/detail/jacobian.hpp>
#include <pflow/model/motion.hpp>

namespace pflow {
namespace detail {

template <class F>
struct WrongSampler {
  WrongSampler() {
    static_assert(never<F>,
                  "pflow: a sampled transition's function takes (const auto& state, auto& random, "
                  "inputs...).");
  }
};

template <class F>
inline constexpr bool is_scalar_only = false;
template <class F>
inline constexpr bool is_scalar_only<ScalarOnly<F>> = true;

}  // namespace detail

/// @cond INTERNAL
/// See `sampled_transition`.
template <class F, class InputTuple>
class SampledTransition {
 public:
  using Input = InputTuple;
  static constexpr bool is_sampled = true;
  static constexpr bool is_additive = false;
  static constexpr bool has_scale = false;
  static constexpr bool has_constant_noise = false;
  static constexpr bool is_linear = false;
  template <int Tangent>
  static constexpr int noise_size_for = 0;

  explicit SampledTransition(F function) : function_(std::move(function)) {}

  Index noise_size(Index /*tangent_size*/) const { return 0; }
  void require_fits(Index /*state_size*/, Index /*tangent_size*/) const {}
  template <class Space, class X>
  void require_valid(const Space& /*space*/, const X& /*x*/, const Input& /*input*/) const {}

  template <class Space, class T, int N, class W>
  Vector<T, N> advance(const Space& space, const Vector<T, N>& x, const W& /*w*/,
                       const detail::Streams& streams, const Input& input) const {
    // Adding zero brings angles back into their range.
    return space.plus(draw(x, streams, input), detail::zero_tangent<Space>(x));
  }

  // The rest is refused. Each has a result of the usual type, so that there is only one error.
  template <class T>
  T draw_scale(const RandomKey& /*key*/, Index /*first*/) const {
    return refused<T>();
  }
  template <class Space, class T, int N, class W>
  Vector<T, N> advance(const Space& /*space*/, const Vector<T, N>& /*x*/, const W& /*w*/,
                       const T& /*scale*/, const Input& /*input*/) const {
    return refused<Vector<T, N>>();
  }
  template <class Space, class X>
  X mean(const Space& /*space*/, const X& /*x*/, const Input& /*input*/) const {
    return refused<X>();
  }
  template <class Space, class T, int N>
  auto state_jacobian(const Space& /*space*/, const Vector<T, N>& /*x*/,
                      const Input& /*input*/) const {
    return refused<Matrix<T, detail::tangent_size_of<Space, N>()>>();
  }
  template <class Space, class T, int N, class Scale>
  auto noise_jacobian(const Space& /*space*/, const Vector<T, N>& /*x*/, const Scale& /*scale*/,
                      const Input& /*input*/) const {
    return refused<Matrix<T, detail::tangent_size_of<Space, N>(), 0>>();
  }
  template <class Space, class X>
  auto noise_covariance(const Space& space, const X& x, const Input& input) const {
    return state_jacobian(space, x, input);
  }

 private:
  template <class Result>
  static Result refused() {
    static_cast<void>(detail::NotSteerable<SampledTransition>{});
    return {};
  }

  template <class T, int N>
  Vector<T, N> draw(const Vector<T, N>& x, const detail::Streams& streams,
                    const Input& input) const {
    if constexpr (detail::is_scalar_only<F>) {
      return draw_by_slot(function_->function(), x, streams, input);
    } else if constexpr (detail::is_scalar_only<detail::Generic<F>>) {
      return draw_by_slot(*function_, x, streams, input);
    } else {
      return detail::on_every_path<T>([&] { return draw_once(*function_, x, streams, input); });
    }
  }

  template <class G, class T, int N>
  static Vector<T, N> draw_by_slot(const G& f, const Vector<T, N>& x,
                                   const detail::Streams& streams, const Input& input) {
    using State = Vector<detail::ScalarOf<T>, N>;
    std::array<State, detail::width_of<T>> next;
    for (int l = 0; l < detail::width_of<T>; ++l) {
      const auto own =
          detail::tabulate<State>(x.size(), [&](Index i) { return detail::to_array(x[i])[l]; });
      next[l] = draw_once(f, own, {streams.key, streams.first + l}, input);
    }
    return detail::tabulate<Vector<T, N>>(
        x.size(), [&](Index i) { return detail::generate<T>([&](int l) { return next[l][i]; }); });
  }

  template <class G, class X, class... U>
  static X draw_once(const G& f, const X& x, const detail::Streams& streams,
                     const std::tuple<U...>& input) {
    using Stream = RandomStream<detail::EntryOf<X>>;
    if constexpr (std::is_invocable_v<const G&, const X&, Stream&, const U&...>) {
      Stream random(streams.key, streams.first);
      const auto with = [&](const U&... u) { return detail::draw_with(f, x, random, u...); };
      return detail::conform<X, G>(std::apply(with, input), x.size(), 1);
    } else {
      static_cast<void>(detail::WrongSampler<G>{});
      return x;
    }
  }

  detail::Box<F> function_;
};
/// @endcond

/// x' = function(x, random, inputs...), where `random` is the particle's `RandomStream`. A generic
/// function runs on lanes, and may branch. Take one draw in a statement, since compilers order the
/// parts of an expression differently.
///
/// It has no mean, slopes or density, so it suits `Bootstrap` and what is built on that.
template <class F, class... Input>
SampledTransition<F, std::tuple<Input...>> sampled_transition(F function,
                                                              Inputs<Input...> /*inputs*/ = {}) {
  return SampledTransition<F, std::tuple<Input...>>(std::move(function));
}

}  // namespace pflow
