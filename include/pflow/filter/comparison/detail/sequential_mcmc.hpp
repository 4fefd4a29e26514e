/// @file
/// Sequential MCMC (Septier, Pang, Carmi and Godsill 2009): at each update, a Markov chain on an
/// ancestor a and a state x, whose target is w_a f(x | x_a) g(z | x).
///
/// An iteration proposes both afresh, then another ancestor, and then refines x by a move that the
/// shell supplies.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/transition_density.hpp>

namespace pflow::detail {

/// The settings that `McmcPf` and `SmHmc` share.
struct SequentialMcmcOptions : Options {
  SequentialMcmcOptions() = default;
  SequentialMcmcOptions(const Options& common) : Options(common) {}

  /// The iterations that each chain drops before it keeps any.
  Index burn_in = 20;
  /// The iterations for each particle kept.
  Index thinning = 1;
  /// Independent chains that share the particles between them. Threads can only run whole chains.
  Index chains = 1;
};

/// The inverse of a noise's covariance.
template <class Noise>
auto precision_of(const Noise& noise) {
  using Square = Plain<decltype(noise.covariance())>;
  const Cholesky<EntryOf<Square>, rows_of<Square>> root(noise.covariance());
  return outer_square(transposed(root.forward(identity<Square>(root.lower().rows()))));
}

/// Where a chain stands. The state is `centre` plus `noise`.
template <class Model, class Observation>
class StateChain {
 public:
  using S = typename Model::Scalar;
  using State = typename Model::State;

  struct Point {
    Index ancestor = -1;
    State parent;
    State centre;
    State noise;
    double log_likelihood = -infinity<double>;
  };

  /// `sums` holds the running sums of the parents' weights.
  StateChain(const Generation<Model>& generation, const Observation& observation,
             const std::vector<double>& sums, Index number)
      : generation_(&generation),
        observation_(&observation),
        sums_(&sums),
        random_(generation.key(Purpose::move), number) {}

  const Point& point() const { return point_; }
  RandomStream<S>& random() { return random_; }
  const Observation& observation() const { return *observation_; }

  /// Whether the chain has found a state that the measurement allows.
  bool possible() const { return is_finite(point_.log_likelihood); }

  /// Whether a draw from the prediction has not been finite since the last call.
  bool drew_non_finite() { return std::exchange(drew_non_finite_, false); }

  /// The law of the noise from the current ancestor.
  decltype(auto) law() const { return law_at(point_); }

  State state_at(const State& noise) const { return model().space().plus(point_.centre, noise); }

  double log_likelihood(const State& noise) const {
    return log_likelihood_at(*observation_, state_at(noise));
  }

  /// The Metropolis-Hastings test, which a ratio of NaN fails.
  bool accepts(double log_ratio) {
    const double log_uniform = std::log(random_.uniform());
    return !is_nan(log_ratio) && log_uniform < log_ratio;
  }

  void move_to(const State& noise, double log_likelihood) {
    point_.noise = noise;
    point_.log_likelihood = log_likelihood;
  }

  /// Proposes a draw from the prediction, and returns its log-likelihood.
  double move_jointly() {
    Point next = draw_ancestor();
    const auto& noise = law_at(next);
    S scale = 1;
    if constexpr (Model::Transition::has_scale) scale = noise.draw_scale(random_);
    next.noise = noise.colour(random_.template normals<Model::state_size>(model().states()), scale);
    const State x = model().space().plus(next.centre, next.noise);
    drew_non_finite_ = drew_non_finite_ || !all_finite(x);
    if (all_finite(x)) next.log_likelihood = log_likelihood_at(*observation_, x);
    const double drawn = next.log_likelihood;
    if (!possible() || accepts(drawn - point_.log_likelihood)) point_ = std::move(next);
    return drawn;
  }

  /// Proposes another ancestor for the same state. Both must have a density.
  void move_ancestor() {
    Point next = draw_ancestor();
    next.noise = add(point_.noise, model().space().minus(point_.centre, next.centre));
    next.log_likelihood = point_.log_likelihood;
    const auto& from = law();
    const auto& to = law_at(next);
    if (!from.regular() || !to.regular()) return;
    if (accepts(to.log_density(next.noise) - from.log_density(point_.noise))) {
      point_ = std::move(next);
    }
  }

 private:
  const Model& model() const { return generation_->model; }
  const typename Model::Input& input() const { return generation_->pending[0].input; }

  decltype(auto) law_at(const Point& point) const {
    return model().transition().noise(model().space(), point.parent, input());
  }

  Point draw_ancestor() {
    Point next;
    const double place = random_.uniform() * sums_->back();
    next.ancestor = std::lower_bound(sums_->begin(), sums_->end() - 1, place) - sums_->begin();
    next.parent = generation_->parents.state(next.ancestor);
    next.centre = model().transition().centre(next.parent, input());
    return next;
  }

  const Generation<Model>* generation_;
  const Observation* observation_;
  const std::vector<double>* sums_;
  RandomStream<S> random_;
  Point point_;
  bool drew_non_finite_ = false;
};

/// `Refinement` holds a move's settings. Its `Move<Chain>` is made from them for each chain, and
/// has `adopt(chain)`, for when the noise's law changes, and `refine(chain)`, which returns the
/// share of its proposals that were accepted.
template <class Model, class Refinement>
class ChainProposal : public Proposal {
  static_assert(is_flat<typename Model::Space>,
                "pflow: McmcPf and SmHmc take states that are plain vectors or have angles. Guided "
                "works on a state space of your own.");

 public:
  static constexpr const char* name = Refinement::name;
  static constexpr bool needs_density = true;
  static constexpr bool is_weighted = false;
  static constexpr bool has_paths = false;

  ChainProposal(Refinement refinement, const SequentialMcmcOptions& options)
      : refinement_(std::move(refinement)),
        burn_in_(options.burn_in),
        thinning_(options.thinning),
        chains_(options.chains) {
    refuse_regularisation(options, "a Markov chain does not resample");
    require(burn_in_ >= 0, "options.burn_in", burn_in_, "it cannot be negative");
    require(thinning_ >= 1, "options.thinning", thinning_, "it must be at least 1");
    require(chains_ >= 1, "options.chains", chains_, "it must be at least 1");
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) {
    const Span<const double> weights = step.parents.weights().relative();
    sums_.resize(static_cast<std::size_t>(weights.size()));
    std::partial_sum(weights.begin(), weights.end(), sums_.begin());
    step.choose_no_ancestors();
    step.begin_drawing();
    const Index chains = std::min(chains_, step.count());
    counts_.resize(static_cast<std::size_t>(chains));
    for_each_range(step.options.executor, chains, 1, [&](Index number, Index /*end*/) {
      StateChain<Model, Observation> chain(step, step.observation, sums_, number);
      counts_[number] =
          run(step, chain, number * step.count() / chains, (number + 1) * step.count() / chains);
    });
    ChainCounts total;
    for (const ChainCounts& counts : counts_) {
      total.log_evidence = log_add(total.log_evidence, counts.log_evidence);
      total.iterations += counts.iterations;
      total.accepted += counts.accepted;
    }
    // The joint proposals are independent draws from the prediction, so they estimate the evidence.
    step.set_log_likelihood(total.log_evidence - std::log(total.iterations));
    step.report.acceptance = total.accepted / total.iterations;
  }

 private:
  struct ChainCounts {
    double log_evidence = -infinity<double>;
    double iterations = 0;
    double accepted = 0;
  };

  /// Emits the children from `begin` to `end`.
  template <class ChainType>
  ChainCounts run(Generation<Model>& generation, ChainType& chain, Index begin, Index end) const {
    using S = typename Model::Scalar;
    typename Refinement::template Move<ChainType> move(refinement_);
    ChainCounts counts;
    Index adopted = -1;
    bool invalid = false;
    const auto iterate = [&] {
      const double drawn = chain.move_jointly();
      invalid = invalid || is_nan(drawn) || (!is_finite(drawn) && drawn > 0);
      counts.log_evidence = log_add(counts.log_evidence, drawn);
      ++counts.iterations;
      if (!chain.possible()) return;
      chain.move_ancestor();
      if (!chain.law().regular()) return;
      const Index law = Model::Transition::has_constant_noise ? 0 : chain.point().ancestor;
      if (std::exchange(adopted, law) != law) move.adopt(chain);
      counts.accepted += move.refine(chain);
    };
    for (Index i = begin; i < end; ++i) {
      for (Index left = thinning_ + (i == begin ? burn_in_ : 0); left > 0; --left) iterate();
      const S log_factor = invalid            ? std::numeric_limits<S>::quiet_NaN()
                           : chain.possible() ? 0
                                              : -infinity<S>;
      if (chain.drew_non_finite() && chain.possible()) generation.tally.drop(i);
      generation.store(i, chain.state_at(chain.point().noise), log_factor);
    }
    return counts;
  }

  Refinement refinement_;
  Index burn_in_;
  Index thinning_;
  Index chains_;
  std::vector<double> sums_;
  std::vector<ChainCounts> counts_;
};

}  // namespace pflow::detail
