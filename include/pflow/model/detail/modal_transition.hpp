/// @file
/// A switching transition, as particle filters see it: the state's last entry is the mode.
///
/// A step draws the next mode from its row of the chain, and then moves by that mode's transition.
/// A flow cannot guide a discrete choice, so the choice goes in the argument `scale`, which in
/// other transitions holds a heavy-tailed noise's scale. Below 1 it is a uniform number, which
/// picks the mode by the chain. 1 keeps the mode, and `into(k)` goes to mode k.
#pragma once

#include <algorithm>
#include <pflow/model/detail/modal_parts.hpp>
#include <pflow/model/time_step.hpp>
#include <pflow/model/transition/additive.hpp>
#include <pflow/model/transition/noise_driven.hpp>
#include <pflow/model/transition/sampled.hpp>

namespace pflow::detail {

/// exp(Q t) for the rates Q of a chain in continuous time, whose rows add up to 0. With the largest
/// rate of leaving q, I + Q / q has no negative entry, so the series of exp(Q t) in it cannot
/// cancel. A long time is halved until that series is short, and the result is squared.
template <int Modes>
Matrix<double, Modes> chain_over(const Matrix<double, Modes>& rates, double time) {
  using Chain = Matrix<double, Modes>;
  double jumps = -rates.diagonal().minCoeff() * time;
  if (jumps == 0) return Chain::Identity();
  require(is_finite(jumps), "the time step", time, "times a mode's rate, it must be finite");
  const Chain jump = Chain::Identity() + rates * (time / jumps);
  int halvings = 0;
  for (; jumps > 0.25; jumps /= 2) ++halvings;
  Chain sum = Chain::Identity();
  Chain term = sum;
  for (double k = 1, size = 1; size > 1e-17; size *= jumps / k++) {
    term = term.lazyProduct(jump).eval() * (jumps / k);
    sum += term;
  }
  for (int k = 0; k <= halvings; ++k) {
    if (k > 0) sum = sum.lazyProduct(sum).eval();
    for (int i = 0; i < Modes; ++i) sum.row(i) /= sum.row(i).sum();
  }
  return sum;
}

template <class First, class... Rest>
class ModalTransition {
  // The condition puts the question off until `log_density` is asked for.
  template <class Transition, class Space, class X>
  using DensityOf =
      decltype(std::declval<const std::enable_if_t<(Space::size > 0), Transition>&>().log_density(
          std::declval<const Space&>().inner, std::declval<X>(), std::declval<X>(),
          std::declval<typename First::Input>()));

 public:
  using Input = typename First::Input;
  static constexpr int modes = 1 + sizeof...(Rest);
  static constexpr bool is_additive = false;
  static constexpr bool has_scale = true;
  static constexpr bool has_constant_noise = false;
  static constexpr bool is_linear = false;
  template <int Tangent>
  static constexpr int noise_size_for = std::max({First::template noise_size_for<Tangent>,
                                                  Rest::template noise_size_for<Tangent>...});

  /// If it `has_rates`, the `chain` holds them, with rows that add up to 0.
  ModalTransition(const Matrix<double, modes>& chain, bool has_rates,
                  const Vector<double, modes>& initial, std::tuple<First, Rest...> transitions)
      : chain_(chain),
        has_rates_(has_rates),
        initial_(initial),
        transitions_(std::move(transitions)) {}

  /// Entry (i, j) is the probability that this prediction takes mode i to mode j.
  Matrix<double, modes> chain([[maybe_unused]] const Input& input) const {
    if constexpr (may_be_time_step<Input>) {
      const double dt = std::get<0>(input);
      if (has_rates_) require_time_step(dt);
      if (has_rates_) return chain_over(chain_, dt);
      if (knows_time_step<ModalTransition> && dt == 0) return Matrix<double, modes>::Identity();
    }
    return chain_;
  }

  /// Most predictions have this chain, unless it holds rates.
  const Matrix<double, modes>& given_chain() const { return chain_; }
  const Vector<double, modes>& initial() const { return initial_; }
  const std::tuple<First, Rest...>& transitions() const { return transitions_; }

  Index noise_size(Index tangent_size) const {
    Index most = 0;
    for_each(
        [&](int /*k*/, const auto& one) { most = std::max(most, one.noise_size(tangent_size)); });
    return most;
  }

  /// The model for each mode has checked the sizes.
  static void require_fits(Index /*state_size*/, Index /*tangent_size*/) {}

  template <class Space, class S, int N>
  void require_valid(const Space& space, const Vector<S, N>& x, const Input& input) const {
    if (has_rates_) chain(input);
    for_each([&](int /*k*/, const auto& one) {
      one.require_valid(space.inner, leading<N - 1>(x), input);
    });
  }

  template <class T>
  static T draw_scale(const RandomKey& key, Index first) {
    return min(RandomStream<T>(key, first).uniform(), T(1 - epsilon<T>));
  }

  template <class T>
  static T into(const T& mode) {
    return mode + 2;
  }

  /// The probability that `from` is followed by `to`.
  template <class T>
  T chance(const T& from, const T& to, const Input& input) const {
    const auto chances = chain(input);
    T result(0);
    for (int j = 0; j < modes; ++j)
      result = select(to == T(j), chance_of(chances, from, j), result);
    return result;
  }

  template <class T>
  T next_mode(const T& mode, const T& scale, const Input& input) const {
    const auto chances = chain(input);
    const T drawn =
        pick_by_chance(scale, modes, [&](int j) { return chance_of(chances, mode, j); });
    return select(scale < T(1), drawn, select(scale > T(1), T(scale - 2), mode));
  }

  template <class Space, class T, int N, int Noises>
  Vector<T, N> advance(const Space& space, const Vector<T, N>& x, const Vector<T, Noises>& w,
                       const T& scale, const Input& input) const {
    const T mode = next_mode(x[N - 1], scale, input);
    const auto next = by_mode<Vector<T, N - 1>>(mode, [&](const auto& one) {
      constexpr int noises = Plain<decltype(one)>::template noise_size_for<Space::tangent_size>;
      return one.advance(space.inner, leading<N - 1>(x), leading<noises>(w), T(1), input);
    });
    return with_mode(next, mode);
  }

  template <class Space, class T, int N>
  Vector<T, N> mean(const Space& space, const Vector<T, N>& x, const Input& input) const {
    const auto next = by_mode<Vector<T, N - 1>>(
        x[N - 1], [&](const auto& one) { return one.mean(space.inner, leading<N - 1>(x), input); });
    return with_mode(next, x[N - 1]);
  }

  template <class Space, class T, int N, class = DensityOf<First, Space, Vector<T, N - 1>>,
            class = std::void_t<DensityOf<Rest, Space, Vector<T, N - 1>>...>>
  T log_density(const Space& space, const Vector<T, N>& x, const Vector<T, N>& next,
                const Input& input) const {
    const auto moved = by_mode<Vector<T, 1>>(next[N - 1], [&](const auto& one) {
      return as_matrix(
          one.log_density(space.inner, leading<N - 1>(x), leading<N - 1>(next), input));
    });
    return log(chance(x[N - 1], next[N - 1], input)) + moved[0];
  }

  template <class Space, class T, int N>
  Matrix<T, Space::tangent_size> state_jacobian(const Space& space, const Vector<T, N>& x,
                                                const Input& input, const T& scale = T(1)) const {
    return by_mode<Matrix<T, Space::tangent_size>>(
        next_mode(x[N - 1], scale, input), [&](const auto& one) {
          return dense(one.state_jacobian(space.inner, leading<N - 1>(x), input));
        });
  }

  template <class Space, class T, int N>
  auto noise_jacobian(const Space& space, const Vector<T, N>& x, const T& scale,
                      const Input& input) const {
    using Slopes = Matrix<T, Space::tangent_size, noise_size_for<Space::tangent_size>>;
    return by_mode<Slopes>(next_mode(x[N - 1], scale, input), [&](const auto& one) {
      return one.noise_jacobian(space.inner, leading<N - 1>(x), T(1), input);
    });
  }

  template <class Space, class T, int N>
  auto noise_covariance(const Space& space, const Vector<T, N>& x, const Input& input) const {
    return outer_square(noise_jacobian(space, x, T(1), input));
  }

 private:
  template <class Visit>
  void for_each(const Visit& visit) const {
    int k = 0;
    std::apply([&](const auto&... one) { (visit(k++, one), ...); }, transitions_);
  }

  template <class T>
  static T chance_of(const Matrix<double, modes>& chances, const T& from, int to) {
    T result(0);
    for (int i = 0; i < modes; ++i) result = select(from == T(i), T(chances(i, to)), result);
    return result;
  }

  /// What `find(transition)` gives for each slot's mode, with zeros for columns that it lacks.
  template <class M, class T, class Find>
  M by_mode(const T& mode, const Find& find) const {
    M result = M::Constant(T(std::nan("")));
    for_each([&](int k, const auto& one) {
      const auto taken = mode == T(k);
      if (!any(taken)) return;
      const auto found = find(one);
      for (Index j = 0; j < result.cols(); ++j) {
        for (Index i = 0; i < result.rows(); ++i) {
          result(i, j) = select(taken, j < found.cols() ? T(found(i, j)) : T(0), result(i, j));
        }
      }
    });
    return result;
  }

  Matrix<double, modes> chain_;
  bool has_rates_;
  Vector<double, modes> initial_;
  std::tuple<First, Rest...> transitions_;
};

}  // namespace pflow::detail
