/// @file
/// The auxiliary particle filter with multiple importance sampling (Kronander and Schön 2014).
///
///     auto near_z = pflow::proposal(
///         [](const auto& from, auto& random) { return from.measured()[0] + random.normal(); },
///         [](const auto& from, const auto& x) { return from.log_likelihood(x); });
///     pflow::MisAuxiliary filter{model, std::tuple{pflow::TransitionProposal{}, near_z}};
#pragma once

#include <pflow/filter/flow/flow_proposal.hpp>
#include <pflow/filter/look_ahead.hpp>

namespace pflow {

/// With shares a_k and densities q_k, what divides the target's density at a draw from proposal p.
enum class MisWeights : std::uint8_t {
  /// The sum of a_k q_k. It is the safe choice: together, the proposals must cover the posterior.
  balance,
  /// a_p q_p times the number of proposals. Each of them must cover the posterior.
  uniform,
  /// The sum of (a_k q_k)^c, over (a_p q_p)^(c - 1), with c = `MisAuxiliaryOptions::power`.
  power,
  /// As `balance`, but each particle draws its proposal at random, so their counts vary.
  random_mixture,
};

/// The settings of `MisAuxiliary`.
struct MisAuxiliaryOptions : Options {
  MisAuxiliaryOptions() = default;
  MisAuxiliaryOptions(const Options& common) : Options(common) {}

  MisWeights weights = MisWeights::balance;
  /// The exponent of `MisWeights::power`.
  double power = 2;
  /// Each proposal's share of the particles, up to a common factor. Empty means equal shares.
  std::vector<double> shares;
};

namespace detail {

/// Shares the children out among the proposals, and gives the divisors of their weights.
template <std::size_t Count>
class Mixing {
 public:
  explicit Mixing(const MisAuxiliaryOptions& options)
      : scheme_(options.weights), power_(options.power) {
    require_positive("options.power", power_);
    require(scheme_ == MisWeights::power || power_ == MisAuxiliaryOptions().power, "options.power",
            power_, "only MisWeights::power uses it");
    shares_.fill(1);
    if (!options.shares.empty()) {
      require_size("the size of options.shares", static_cast<Index>(options.shares.size()), Count);
      std::copy(options.shares.begin(), options.shares.end(), shares_.begin());
    }
    for (const double share : shares_) require_positive("an entry of options.shares", share);
    const double total = checked_total(shares_);
    for (std::size_t k = 0; k < Count; ++k) log_shares_[k] = std::log(shares_[k] / total);
  }

  /// Gives each of `count` children a proposal. Counts are rounded at random, so that a child's
  /// chances are exactly the shares, however few children there are.
  void assign(Index count, const RandomKey& key) {
    labels_.assign(static_cast<std::size_t>(padded(count)), 0);
    const Span<ParticleIndex> live(labels_.data(), count);
    RandomStream<double> random(key);
    if (scheme_ == MisWeights::random_mixture) {
      Multinomial{}(shares_, random, live);
    } else {
      Systematic{}(shares_, random, live);
    }
    // Ancestors come sorted, so without a shuffle each lineage would stay with one proposal.
    // Shuffling the proposals instead of the ancestors keeps a family together, to share one flow.
    shuffle(live, random);
  }

  /// Where the children from `first` on draw from proposal `k`.
  template <class T>
  MaskOf<T> draws_from(std::size_t k, Index first) const {
    const auto label = static_cast<ParticleIndex>(k);
    return T(0) < generate<T>([&](int l) { return labels_[first + l] == label ? 1 : 0; });
  }

  /// The log of what divides the target, from every proposal's log-density at the children.
  template <class T>
  T log_divisor(Index first, const std::array<T, Count>& log_densities) const {
    using S = ScalarOf<T>;
    const auto power = static_cast<S>(scheme_ == MisWeights::power ? power_ : 1);
    T own(0);
    T sum(0);
    for (std::size_t k = 0; k < Count; ++k) {
      const T term = log_densities[k] + static_cast<S>(log_shares_[k]);
      own = select(draws_from<T>(k, first), term, own);
      sum = k == 0 ? T(power * term) : log_add(sum, T(power * term));
    }
    if (scheme_ == MisWeights::uniform) return own + std::log(static_cast<S>(Count));
    return scheme_ == MisWeights::power ? T(sum - (power - 1) * own) : sum;
  }

 private:
  MisWeights scheme_;
  double power_;
  std::array<double, Count> shares_;
  std::array<double, Count> log_shares_;
  std::vector<ParticleIndex> labels_;
};

template <class Model, class LookAhead, class... Given>
class MisProposal : public Proposal {
  using T = typename Model::MatrixBlock;
  static constexpr std::size_t count = sizeof...(Given);

 public:
  static constexpr const char* name = "MisAuxiliary";
  static constexpr bool needs_density = true;

  MisProposal(const Model& /*model*/, std::tuple<Given...> proposals, LookAhead look_ahead,
              const MisAuxiliaryOptions& options)
      : samplers_(std::move(proposals)), look_ahead_(std::move(look_ahead)), mixing_(options) {}

  void start(const Model& model, const Options& /*options*/, const ParticlesOf<Model>& /*cloud*/,
             bool /*from_prior*/, Carry& /*carry*/) const {
    for_each_sampler([&](std::size_t /*k*/, const auto& sampler) { sampler.require_fits(model); });
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) {
    choose_ancestors(step, *look_ahead_);
    mixing_.assign(step.count(), step.common_key(Purpose::shuffle));
    std::apply([&](auto&... sampler) { (sampler.prepare(step, step.observation), ...); },
               samplers_);
    step.expect_heavy_work();
    step.template draw<T>([&](const auto& from, auto& /*random*/) { return draw(step, from); });
  }

 private:
  template <class Observation>
  auto draw(Generation<Model>& generation, const Ancestor<Model, Observation, T>& ancestor) const {
    const Model& model = generation.model;
    const Index first = ancestor.first();
    // A step with no density, such as one of no time, is left to the transition.
    const auto usable = with_density<T, typename Model::Transition>(
        generation, first,
        model.transition().noise(model.space(), ancestor.state(), ancestor.inputs()));
    auto x = all(usable) ? ancestor.state() : ancestor.drawn();
    for_each_sampler([&](std::size_t k, const auto& sampler) {
      const MaskOf<T> wanted = usable && mixing_.template draws_from<T>(k, first);
      if (any(wanted)) x = blend(wanted, sampler.sample(ancestor, wanted), x);
    });

    const T log_transition = ancestor.log_transition(x);
    std::array<T, count> log_densities;
    for_each_sampler([&](std::size_t k, const auto& sampler) {
      log_densities[k] = sampler.log_density(ancestor, x, log_transition);
    });
    const T log_target = select(usable, log_transition, T(0)) + ancestor.log_likelihood(x);
    const T log_divisor = select(usable && !(log_target <= T(-infinity<T>)),
                                 mixing_.log_divisor(first, log_densities), T(0));
    return Weighted{x, T(log_target - log_divisor)};
  }

  template <class Visit>
  void for_each_sampler(const Visit& visit) const {
    std::size_t k = 0;
    std::apply([&](const auto&... sampler) { (visit(k++, sampler), ...); }, samplers_);
  }

  std::tuple<Sampler<Model, Given>...> samplers_;
  Box<LookAhead> look_ahead_;
  Mixing<count> mixing_;
};

template <class Model, class LookAhead, class... Given>
struct MisChoice {
  static constexpr bool are_proposals = sizeof...(Given) > 0 &&
                                        (Sampler<Model, Given>::is_proposal && ...);
  static constexpr bool have_densities = (Sampler<Model, Given>::has_density && ...);
  using Mixture = MisProposal<Model, LookAhead, Given...>;
  using Started = std::conditional_t<(is_flow_proposal<Given> || ...),
                                     WithGuide<Model, Mixture, GuidedUpdates::first>, Mixture>;
  using Type = std::conditional_t<are_proposals && have_densities, Started, RefusedProposal>;
};

}  // namespace detail

/// Draws each particle from one of several proposals, and weights it against them all, so that the
/// filter does about as well as the best of them without knowing which that is. It needs additive
/// process noise of full rank. `LookAhead` is as in `Auxiliary`.
template <class Model, class LookAhead, class... Proposals>
class MisAuxiliary
    : public ParticleFilter<Model,
                            typename detail::MisChoice<Model, LookAhead, Proposals...>::Type> {
 public:
  MisAuxiliary(const Model& model, std::tuple<Proposals...> proposals,
               const MisAuxiliaryOptions& options = {}, LookAhead look_ahead = {})
      : MisAuxiliary::ParticleFilter(
            model, {model, std::move(proposals), std::move(look_ahead), options}, options) {
    using Choice = detail::MisChoice<Model, LookAhead, Proposals...>;
    static_assert(
        Choice::are_proposals,
        "pflow: MisAuxiliary mixes one or more of TransitionProposal, FlowProposal and the "
        "results of pflow::proposal or pflow::scalar_proposal.");
    static_assert(
        Choice::have_densities,
        "pflow: FlowProposal needs a flow with an affine map, which it inverts to find its "
        "density. NZDDH has none: use Edh, Ledh or ClusteredLedh.");
  }
};

/// @cond INTERNAL
template <class Model, class... Proposals>
MisAuxiliary(Model, std::tuple<Proposals...>, const MisAuxiliaryOptions& = {})
    -> MisAuxiliary<Model, NoLookAhead, Proposals...>;
/// @endcond

}  // namespace pflow
