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
template <class Chain, class Initial, class First, class... Rest>
SwitchingTransition<typename detail::KeptTransition<First>::Type,
                    typename detail::KeptTransition<Rest>::Type...>
switching_transition(const Chain& chain, const Initial& initial, First first, Rest... rest) {
  constexpr int modes = 1 + sizeof...(Rest);
  static_assert((std::is_same_v<typename First::Input, typename Rest::Input> && ...),
                "pflow: the transitions of all modes must take the same inputs.");
  static_assert(!(detail::KeptTransition<First>::Type::has_scale || ... ||
                  detail::KeptTransition<Rest>::Type::has_scale),
                "pflow: the noise of each mode must come from standard normals alone. For heavy "
                "tails, add a mode with wider noise.");
  Eigen::MatrixXd rows = detail::as_matrix(chain).template cast<double>();
  const Eigen::VectorXd start = detail::as_matrix(initial).template cast<double>();
  detail::require_size("the mode chain's row count", rows.rows(), modes);
  detail::require_size("the mode chain's column count", rows.cols(), modes);
  detail::require_size("the number of initial mode probabilities", start.size(), modes);
  for (Index i = 0; i < modes; ++i) {
    rows.row(i) =
        detail::as_distribution("a row of the mode chain", rows.row(i).transpose()).transpose();
  }
  return {rows,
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
