/// @file
/// The guided filter: an auxiliary particle filter (Pitt and Shephard 1999) whose proposal is
/// Laplace's approximation of the optimal one, taken over the process noise and not the state.
///
/// For each ancestor, it finds the noise w of all predictions since the last update that maximises
/// p(z | x(w)) N(w; 0, I), and fits a Gaussian q there. The height of that peak is the look-ahead.
/// A child draws w from q, and has the weight p(z | x(w)) N(w; 0, I) / q(w). No density of the next
/// state enters that, so the noise may be small, singular or not additive.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/guided/local.hpp>
#include <pflow/filter/detail/guided/shared.hpp>
#include <pflow/flow/exact_flow.hpp>

namespace pflow {

/// The settings of `Guided`.
struct GuidedOptions : Options {
  GuidedOptions() = default;
  GuidedOptions(const Options& common) : Options(common) {}

  /// The share of children drawn from the transition itself. It bounds every weight, so that a
  /// misleading linearisation cannot make the filter much worse than the bootstrap.
  double defensive_share = 0.1;
  /// How many predictions are kept for an update to steer. Memory grows with them. Older ones are
  /// drawn blindly, but for a linear Gaussian transition's, which are summed and steered too.
  Index pending_limit = 32;
  /// From how many draws of a Gaussian prior the first update looks for peaks.
  Index starts = 128;
  /// With a linear Gaussian transition, keeps undrawn the noise that is still Gaussian after an
  /// update, so that later updates can steer it: what `on_components` hides from the likelihood,
  /// and all of it if that is linear too. The smoothers turn this off.
  bool defer_unread_noise = true;
  /// If positive, each update ends by resampling and then this many Metropolis-Hastings moves of
  /// every particle's noise. Each costs as much as drawing the particles.
  int moves = 0;
};

namespace detail {

/// Lets `Guided` choose: a search for each ancestor up to 24 states, and above that one for all if
/// the model allows it. Neither runs a flow.
struct AutomaticFlow {};

PFLOW_COLD inline const GuidedOptions& validated(const GuidedOptions& options) {
  require(is_finite(options.defensive_share) && options.defensive_share >= 0 &&
              options.defensive_share < 1,
          "options.defensive_share", options.defensive_share, "it must lie in [0, 1)");
  require(options.pending_limit >= 1, "options.pending_limit", options.pending_limit,
          "it must be at least 1");
  require(options.starts >= 1, "options.starts", options.starts, "it must be at least 1");
  require(options.moves >= 0, "options.moves", options.moves, "it cannot be negative");
  require(options.moves == 0 || !options.regularisation.enabled(), "options.moves", options.moves,
          "moves and regularisation do the same job, and only one can be set");
  require(options.moves == 0 || options.executor.ranks() == nullptr, "options.moves", options.moves,
          "moves need all the particles on one rank");
  return options;
}

/// For a state whose size is known only at run time.
template <class Model>
class EitherGuide : public LocalGuide<Model, NoFlow> {
  using Local = LocalGuide<Model, NoFlow>;

 public:
  using typename Local::Carry;

  EitherGuide(const Model& model, NoFlow route, const GuidedOptions& options)
      : Local(model, route, options),
        shared_(model, route, options),
        large_(model.states() > largest_lane_matrix) {}

  Index pending_limit(bool from_prior) const {
    return large_ ? shared_.pending_limit(from_prior) : Local::pending_limit(from_prior);
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& carried, Carry& next) {
    if (!large_) return Local::propose(step, carried, next);
    next.clear(step.model);
    shared_.propose(step, carried, next);
  }

 private:
  SharedGuide<Model, NoFlow> shared_;
  bool large_;
};

template <class Proposal>
struct Chosen {
  using Type = Proposal;
};

template <class Model, class Flow>
constexpr auto choose_guide() {
  if constexpr (std::is_same_v<Flow, AutomaticFlow>) {
    if constexpr (!has_shared_noise<Model> || is_small(Model::state_size)) {
      return Chosen<LocalGuide<Model, NoFlow>>{};
    } else if constexpr (Model::state_size == Eigen::Dynamic) {
      return Chosen<EitherGuide<Model>>{};
    } else {
      return Chosen<SharedGuide<Model, NoFlow>>{};
    }
  } else if constexpr (std::is_same_v<Flow, Ledh>) {
    return Chosen<LocalGuide<Model, Schedule>>{};
  } else if constexpr (std::is_same_v<Flow, Edh> && has_shared_noise<Model>) {
    return Chosen<SharedGuide<Model, Schedule>>{};
  } else {
    static_assert(never<Flow>,
                  "pflow: Guided takes Ledh, or Edh if the transition adds constant noise to a "
                  "state without angles. Leave the flow out to let it choose.");
    return Chosen<RefusedProposal>{};
  }
}

inline Options with_threshold(Options options) {
  options.resample_below = options.resample_below.value_or(0.9);
  return options;
}

template <class Flow>
auto route_of([[maybe_unused]] const Flow& flow) {
  if constexpr (std::is_same_v<Flow, Edh> || std::is_same_v<Flow, Ledh>) {
    require(flow.schedule().method() != Schedule::Method::euler, "the schedule", "Euler's",
            "Guided takes exact steps: use Schedule::exact for a fixed grid");
    return flow.schedule();
  } else {
    return NoFlow{};
  }
}

}  // namespace detail

/// A flow filter with exact weights. `Ledh` linearises at each ancestor, and `Edh` once for all,
/// which is what large states need.
template <class Model, class Flow = detail::AutomaticFlow>
class Guided
    : public ParticleFilter<Model, typename decltype(detail::choose_guide<Model, Flow>())::Type> {
 public:
  explicit Guided(const Model& model, const GuidedOptions& options = {})
      : Guided(model, Flow{}, options) {}

  PFLOW_NOINLINE Guided(const Model& model, const Flow& flow, const GuidedOptions& options = {})
      : Guided::ParticleFilter(model, {model, detail::route_of(flow), detail::validated(options)},
                               detail::with_threshold(options)) {}
};

/// @cond INTERNAL
template <class Model>
Guided(const Model&, const Options&) -> Guided<Model>;
/// @endcond

}  // namespace pflow

#include <pflow/core/detail/restore_warnings.hpp>
