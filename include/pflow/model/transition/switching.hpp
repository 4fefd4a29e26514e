/// @file
/// Jump Markov models: a chain of modes, each with a transition of its own.
///
/// The model's state is yours with the mode's number appended. The prior, the transitions and the
/// sensors see only yours, and covariances have its size.
#pragma once

#include <pflow/model/detail/modal_transition.hpp>
#include <pflow/model/state_space_model.hpp>

namespace pflow {

/// @cond INTERNAL
/// See `switching_transition`.
template <class... Transition>
struct SwitchingTransition : detail::ModalTransition<Transition...> {
  using detail::ModalTransition<Transition...>::ModalTransition;
};
/// @endcond

namespace detail {

/// Refuses all but probabilities that add up to 1, and takes out their rounding errors.
template <class Chances>
Eigen::VectorXd as_distribution(const char* field, const Chances& given) {
  const typename Chances::PlainObject chances = given;
  for (const double chance : chances) {
    require(is_finite(chance) && chance >= 0, field, chance,
            "each must be finite and not negative");
  }
  require(std::abs(chances.sum() - 1) < 1e-6, field, chances.sum(),
          "that is their sum, which must be 1");
  return chances / chances.sum();
}

template <class Chain>
inline constexpr bool is_per_second = false;
template <class Chain>
inline constexpr bool is_per_second<PerSecond<Chain>> = true;

template <class Chain>
Eigen::MatrixXd square_of_modes(const Chain& chain, Index modes) {
  Eigen::MatrixXd rows = as_matrix(chain).template cast<double>();
  require_size("the mode chain's row count", rows.rows(), modes);
  require_size("the mode chain's column count", rows.cols(), modes);
  return rows;
}

template <class Chain>
Eigen::MatrixXd checked_chain(const Chain& chain, Index modes) {
  Eigen::MatrixXd rows = square_of_modes(chain, modes);
  for (Index i = 0; i < modes; ++i) {
    rows.row(i) = as_distribution("a row of the mode chain", rows.row(i).transpose()).transpose();
  }
  return rows;
}

/// Gives rates, with rows that add up to 0.
template <class Chain>
Eigen::MatrixXd checked_chain(const PerSecond<Chain>& chain, Index modes) {
  Eigen::MatrixXd rates = square_of_modes(chain.value, modes);
  rates.diagonal().setZero();
  for (const double rate : rates.reshaped()) {
    require(is_finite(rate) && rate >= 0, "a rate of the mode chain", rate,
            "it must be finite and not negative");
  }
  rates.diagonal() = -rates.rowwise().sum().eval();
  return rates;
}

template <class Prior, class Likelihood, class Space, class LaneChoice, class... Transition>
using ModalModel =
    StateSpaceModel<ModalPrior<Prior, sizeof...(Transition)>, ModalTransition<Transition...>,
                    BlindLikelihood<Likelihood, Prior::size_at_compile_time>,
                    ModalSpace<Space, Prior::size_at_compile_time>, LaneChoice>;

template <class Model, class Prior, class Likelihood, class Space, int Modes, int N>
auto models_of(const Model& model, const ModalPrior<Prior, Modes>& prior,
               const BlindLikelihood<Likelihood, N>& likelihood,
               const ModalSpace<Space, N>& space) {
  return std::apply(
      [&](const auto&... one) {
        return std::make_tuple(StateSpaceModel<Prior, Plain<decltype(one)>, Likelihood, Space>(
            prior.inner, one, likelihood, space.inner)...);
      },
      model.transition().transitions());
}

/// A tuple with the ordinary model of each mode.
template <class Model>
auto mode_models(const Model& model) {
  return models_of(model, model.prior(), model.likelihood(), model.space());
}

}  // namespace detail

/// A prediction draws the next mode from its row of `chain`, and then moves by that mode's
/// transition. `initial` has the probabilities of the modes at the time of the prior.
///
/// In `per_second(chain)`, the entries off the diagonal are the rates at which the modes change,
/// and the diagonal is not read. The modes' probabilities then do not depend on how time is cut.
template <class Chain, class Initial, class First, class... Rest>
SwitchingTransition<typename detail::KeptTransition<First>::Type,
                    typename detail::KeptTransition<Rest>::Type...>
switching_transition(const Chain& chain, const Initial& initial, First first, Rest... rest) {
  constexpr int modes = 1 + sizeof...(Rest);
  using Input = typename detail::KeptTransition<First>::Type::Input;
  static_assert((std::is_same_v<Input, typename detail::KeptTransition<Rest>::Type::Input> && ...),
                "pflow: the transitions of all modes must take the same inputs.");
  static_assert(!(detail::KeptTransition<First>::Type::has_scale || ... ||
                  detail::KeptTransition<Rest>::Type::has_scale),
                "pflow: the noise of each mode must come from standard normals alone. For heavy "
                "tails, add a mode with wider noise.");
  static_assert(!detail::is_per_second<Chain> || detail::may_be_time_step<Input>,
                "pflow: a chain per_second needs transitions whose only input is the time step.");
  const Eigen::MatrixXd rows = detail::checked_chain(chain, modes);
  const Eigen::VectorXd start = detail::as_matrix(initial).template cast<double>();
  detail::require_size("the number of initial mode probabilities", start.size(), modes);
  return {rows,
          detail::is_per_second<Chain>,
          detail::as_distribution("the initial mode probabilities", start),
          {std::move(first), std::move(rest)...}};
}

/// @cond INTERNAL
template <class Given, class... Mode, class Sensor, class Inner, class LaneChoice>
class StateSpaceModel<Given, SwitchingTransition<Mode...>, Sensor, Inner, LaneChoice>
    : public detail::ModalModel<Given, Sensor, Inner, LaneChoice, Mode...> {
  static_assert(Given::size_at_compile_time > 0 && ((Mode::template noise_size_for<1> > 0) && ...),
                "pflow: a switching model's state and noise must have fixed sizes.");

 public:
  StateSpaceModel(Given given, SwitchingTransition<Mode...> modes, Sensor sensor, Inner inner = {},
                  LaneChoice /*lanes*/ = {})
      : detail::ModalModel<Given, Sensor, Inner, LaneChoice, Mode...>(
            {std::move(given), modes.initial()}, modes, {std::move(sensor)}, {std::move(inner)}) {
    detail::mode_models(*this);  // Each checks its sizes.
  }
};
/// @endcond

}  // namespace pflow
