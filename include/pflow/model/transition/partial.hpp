/// @file
/// Transitions that move only some components of the state, and leave the others as they are.
///
/// `on_components<...>(transition)` is such a transition. Filters see it as one that is driven by
/// the inner transition's noise. Those that know of it work on the listed components alone.
#pragma once

#include <pflow/model/components.hpp>
#include <pflow/model/transition/additive.hpp>
#include <pflow/model/transition/noise_driven.hpp>

namespace pflow {
namespace detail {

/// The space of the listed components, with the angles that are among them. The model refuses any
/// other space.
template <class Space, class Moved>
struct Subspace {
  using Type = Euclidean;
};

template <int... Angle, int... Component>
struct Subspace<Angles<Angle...>, Components<Component...>> {
  static constexpr bool is_angle([[maybe_unused]] int component) {
    return ((component == Angle) || ...);
  }

  /// The place in the list of its k-th angle.
  static constexpr int place(int k) {
    int i = 0;
    while (!is_angle(static_cast<int>(Components<Component...>::index(i))) || k-- > 0) ++i;
    return i;
  }

  template <int... K>
  static Angles<place(K)...> listed(std::integer_sequence<int, K...>);

  using Type =
      decltype(listed(std::make_integer_sequence<int, (int{is_angle(Component)} + ...)>{}));
};

template <class Moved>
constexpr bool has_repeats() {
  for (Index i = 0; i < Moved::count(0); ++i) {
    for (Index j = 0; j < i; ++j) {
      if (Moved::index(i) == Moved::index(j)) return true;
    }
  }
  return false;
}

/// Writes the rows of `part` over the rows `Moved` of `whole`.
template <class Moved, class M, class Part>
PFLOW_INLINE void set_rows(M& whole, const Part& part) {
  for (Index j = 0; j < whole.cols(); ++j) {
    for (Index i = 0; i < Moved::count(0); ++i) whole(Moved::index(i), j) = part(i, j);
  }
}

/// The same for a square block.
template <class Moved, class M, class Part>
void set_block(M& whole, const Part& part) {
  for (Index j = 0; j < Moved::count(0); ++j) {
    for (Index i = 0; i < Moved::count(0); ++i)
      whole(Moved::index(i), Moved::index(j)) = part(i, j);
  }
}

template <class MovedComponents, class InnerTransition>
class PartialTransition {
 public:
  using Moved = MovedComponents;
  using Inner = InnerTransition;
  using Input = typename Inner::Input;
  static constexpr int size = Moved::template size<Eigen::Dynamic>;
  static constexpr bool is_sampled = detail::is_sampled<Inner>;
  static constexpr bool is_additive = false;
  static constexpr bool has_scale = false;
  static constexpr bool has_constant_noise = false;
  static constexpr bool is_linear = false;
  template <int Tangent>
  static constexpr int noise_size_for = Inner::template noise_size_for<size>;

  template <class Space>
  using InnerSpace = typename Subspace<Space, Moved>::Type;

  static_assert(!has_repeats<Moved>(), "pflow: a transition's on_components lists an index twice.");
  static_assert(!Inner::has_scale,
                "pflow: a transition on_components needs noise from standard normals alone, and no "
                "modes. Put on_components around each mode's transition.");

  template <class Given>
  PartialTransition(OnComponents<Moved, Given> given) : inner_(std::move(given.function)) {
    if constexpr (Inner::is_additive) {
      static_assert(Inner::template suits<size>(),
                    "pflow: the process covariance of a transition on_components must have the "
                    "fixed size of that list.");
    }
  }

  const Inner& inner() const { return inner_; }

  Index noise_size(Index /*tangent_size*/) const { return inner_.noise_size(size); }

  void require_fits(Index state_size, Index /*tangent_size*/) const {
    Moved::require_fits(state_size);
    inner_.require_fits(size, size);
  }

  template <class Space, class X>
  void require_valid(const Space& /*space*/, const X& x, const Input& input) const {
    inner_.require_valid(InnerSpace<Space>{}, Moved::read(x), input);
  }

  template <class T>
  T draw_scale(const RandomKey& key, Index first) const {
    return inner_.template draw_scale<T>(key, first);
  }

  template <class Space, class X, class W, class Scale>
  X advance(const Space& /*space*/, const X& x, const W& w, const Scale& scale,
            const Input& input) const {
    X next = x;
    set_rows<Moved>(next, inner_.advance(InnerSpace<Space>{}, Moved::read(x), w, scale, input));
    return next;
  }

  template <class Space, class X>
  X mean(const Space& /*space*/, const X& x, const Input& input) const {
    X next = x;
    set_rows<Moved>(next, inner_.mean(InnerSpace<Space>{}, Moved::read(x), input));
    return next;
  }

  template <class Space, class T, int N>
  Storable<T, N, N> state_jacobian(const Space& /*space*/, const Vector<T, N>& x,
                                   const Input& input) const {
    auto whole = identity<Storable<T, N, N>>(x.size());
    set_block<Moved>(whole,
                     dense(inner_.state_jacobian(InnerSpace<Space>{}, Moved::read(x), input)));
    return whole;
  }

  template <class Space, class T, int N, class Scale>
  auto noise_jacobian(const Space& /*space*/, const Vector<T, N>& x, const Scale& scale,
                      const Input& input) const {
    auto whole = zeros<Storable<T, N, noise_size_for<N>>>(x.size(), noise_size(x.size()));
    set_rows<Moved>(whole,
                    inner_.noise_jacobian(InnerSpace<Space>{}, Moved::read(x), scale, input));
    return whole;
  }

  template <class Space, class T, int N>
  Storable<T, N, N> noise_covariance(const Space& /*space*/, const Vector<T, N>& x,
                                     const Input& input) const {
    auto whole = zeros<Storable<T, N, N>>(x.size(), x.size());
    set_block<Moved>(whole, inner_.noise_covariance(InnerSpace<Space>{}, Moved::read(x), input));
    return whole;
  }

 private:
  Inner inner_;
};

template <class Moved, class Given>
struct KeptTransition<OnComponents<Moved, Given>> {
  using Type = PartialTransition<Moved, typename KeptTransition<Given>::Type>;
};

template <class Which, class Given>
struct KeptTransition<NamedComponents<Which, Given>> {
  static_assert(never<Given>,
                "pflow: a transition lists its components at compile time, as in "
                "on_components<0, 1, 2>(transition).");
};

template <class Transition>
inline constexpr bool is_partial = false;
template <class Moved, class Inner>
inline constexpr bool is_partial<PartialTransition<Moved, Inner>> = true;

/// Whether the components that move do so linearly.
template <class Transition>
inline constexpr bool is_linear_where_it_moves = is_linear_given_input<Transition>;
template <class Moved, class Inner>
inline constexpr bool is_linear_where_it_moves<PartialTransition<Moved, Inner>> =
    is_linear_where_it_moves<Inner>;

}  // namespace detail

/// The same as `on_components<...>(additive_transition(function, noise, inputs))`.
template <class Moved, class F, class Noise, class... Input>
auto additive_transition(OnComponents<Moved, F> listed, const Noise& noise,
                         Inputs<Input...> inputs_taken = {}) {
  auto inner = additive_transition(std::move(listed.function), noise, inputs_taken);
  return OnComponents<Moved, decltype(inner)>{std::move(inner)};
}

/// The same as `on_components<...>(noise_driven_transition<Noises>(function, inputs))`.
template <int Noises, class Moved, class F, class... Input>
auto noise_driven_transition(OnComponents<Moved, F> listed, Inputs<Input...> inputs_taken = {}) {
  auto inner = noise_driven_transition<Noises>(std::move(listed.function), inputs_taken);
  return OnComponents<Moved, decltype(inner)>{std::move(inner)};
}

}  // namespace pflow
