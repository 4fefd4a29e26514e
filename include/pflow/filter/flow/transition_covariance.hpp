/// @file
/// The default of the weighted flow filters: flow from the distribution that a particle is drawn
/// from.
///
/// A child of x is drawn from N(g(x), Q), and weighted by that density. The papers build its flow
/// for the cloud's covariance, F P F' + Q. Where that is much wider than Q, the flow moves a child
/// by many of its own deviations, and the weights have no finite variance. The weights are exact
/// for any covariance that does not depend on the child's noise (Li and Coates 2017, equation 20),
/// so Q serves, and then no Kalman recursion runs.
///
/// At the first update a particle is drawn from the prior and the noise together, and Q alone
/// could not move it from a blind draw of a wide prior. That update is the guided filter's.
/// So is one after several nonlinear predictions, whose noises add up to no one Gaussian.
#pragma once

#include <pflow/filter/guided.hpp>

namespace pflow {

/// The default covariance helper of `PfPf`, `PfApf` and `Upf`. It keeps no covariance of its own.
struct TransitionCovariance {};

namespace detail {

template <class Helper>
inline constexpr bool has_recursion = !std::is_same_v<Helper, TransitionCovariance>;

/// Which updates the guided filter takes over. In any other, older predictions are drawn blindly.
enum class GuidedUpdates : std::uint8_t { first, first_and_after_several };

/// Adds those updates to `OneStep`, a proposal that draws one transition's noise.
template <class Model, class OneStep, GuidedUpdates Which = GuidedUpdates::first_and_after_several>
class WithGuide : public OneStep {
  using Guide = typename decltype(choose_guide<Model, AutomaticFlow>())::Type;

 public:
  static constexpr bool steers_without_prediction = true;

  template <class... Settings>
  WithGuide(const Model& model, Settings&&... settings)
      : OneStep(model, std::forward<Settings>(settings)...),
        guide_(model, NoFlow{}, guide_options()),
        has_wide_prior_(has_spread(model.prior())) {}

  /// Drawing an early prediction would draw the prior with it. A backlog draws nothing.
  Index pending_limit(bool from_prior) const {
    const bool keeps_several = Which != GuidedUpdates::first || (from_prior && has_wide_prior_);
    return keeps_several && !OneStep::steers_backlog ? guide_.pending_limit(from_prior) : 1;
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Proposal::Carry& carried,
               Proposal::Carry& next) {
    if ((step.from_prior && has_wide_prior_) || step.pending.size() > 1) return guide(step);
    if (step.pending.empty()) return reweight_parents(step);
    OneStep::propose(step, carried, next);
  }

 private:
  /// `OneStep` needs whole states for parents, so no noise is deferred.
  static GuidedOptions guide_options() {
    GuidedOptions options;
    options.defer_unread_noise = false;
    return options;
  }

  /// A sampled prior has no density, so only its own draws have exact weights.
  static bool has_spread([[maybe_unused]] const typename Model::Prior& prior) {
    if constexpr (Model::Prior::is_gaussian) {
      return prior.covariance().trace() > 0;
    } else {
      return false;
    }
  }

  template <class Observation>
  PFLOW_NOINLINE void guide(Step<Model, Observation>& step) {
    guide_.propose(step, unused_, unused_);
  }

  Guide guide_;
  typename Guide::Carry unused_;
  bool has_wide_prior_;
};

}  // namespace detail
}  // namespace pflow
