/// @file
/// The guided filter with a linearisation for each ancestor. guided.hpp gives the method.
///
/// 1. A class of noise reduces each ancestor's pending noise to the s ~ N(0, I) that the likelihood
/// sees.
/// 2. A Gauss-Newton search finds a peak in s for each term of the likelihood and each mode of the
/// transition.
/// 3. Ancestors are chosen by the peaks' evidence, and a child draws s from their mixture q. The
/// share d
///    draws from N(0, I) instead, so that its weight, p(z | x) / (d + (1 - d) q(s) / N(s; 0, I)),
///    is bounded.
///
/// A Gaussian prior is a single ancestor, whose peaks are sought from many starts.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/filter/detail/guided/bent_motion.hpp>
#include <pflow/filter/detail/guided/linear_noise.hpp>
#include <pflow/filter/detail/guided/moves.hpp>
#include <pflow/filter/detail/guided/peak_table.hpp>
#include <pflow/filter/detail/guided/scan_noise.hpp>
#include <pflow/filter/detail/guided/stacked_noise.hpp>
#include <pflow/filter/detail/guided/warm_starts.hpp>

namespace pflow::detail {

/// `Route` is the `Schedule` of a flow that comes before each climb, or `NoFlow`.
template <class Model, class Route>
class LocalGuide : public Proposal {
  using T = typename Model::MatrixBlock;
  using Noise =
      std::conditional_t<has_linear_noise<Model>, LinearNoise<Model>, StackedNoise<Model>>;

 public:
  static constexpr const char* name = "Guided";
  static constexpr bool runs_across_ranks = true;
  static constexpr bool steers_backlog = has_linear_noise<Model>;
  static constexpr bool steers_without_prediction = true;
  using Carry = typename Noise::Carry;

  template <class GuidedOptions>
  LocalGuide(const Model& /*model*/, Route route, const GuidedOptions& options)
      : route_(std::move(route)),
        defensive_share_(options.defensive_share),
        pending_limit_(options.pending_limit),
        starts_(options.starts),
        moves_(options.moves),
        defers_(options.defer_unread_noise) {}

  Index pending_limit(bool /*from_prior*/) const { return pending_limit_; }
  void keep_paths() { defers_ = false; }

  void start(const Model& model, const Options& /*options*/, const ParticlesOf<Model>& /*cloud*/,
             bool /*from_prior*/, Carry& carry) const {
    carry.clear(model);
  }

  void coast(Generation<Model>& generation, const Carry& /*carried*/, Carry& next) const {
    next.clear(generation.model);
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& carried, Carry& next) {
    using Read = typename Observation::Read;
    next.clear(step.model);
    StartingPoint<Model> origin(step);
    const Carry* deferred = defers_ && carried.deferred ? &carried : nullptr;
    if constexpr (has_linear_noise<Model>) {
      if (carried.has_own_spreads() && !defers_misses<Observation>) deferred = nullptr;
      // Linear updates have left one Gaussian, whose peaks are sought as the prior's are.
      if (deferred != nullptr && carried.centre) origin = {*carried.centre, carried.spread};
    }
    if (step.pending.empty() && !origin.spread && deferred == nullptr)
      return reweight_parents(step);

    // Each ancestor's posterior is then exactly Gaussian, and none of the noise need be spent.
    constexpr bool is_gaussian = has_linear_noise<Model> && Observation::is_linear;
    const bool defers_all = is_gaussian && defers_ && moves_ == 0;
    const double defensive = defers_all ? 0 : defensive_share_;
    step.use_columns(defers_misses<Observation> ? ScanNoise<Model>::columns : moves_ > 0 ? 1 : 0);
    Bent<Observation> bent;
    if (origin.only_ancestor) {
      if constexpr (!has_modes<Model>)
        step.choose_no_ancestors(find_first_peaks(step, origin, bent) ? defensive : 1);
    } else {
      look_ahead(step, origin, deferred);
      step.choose_by_score(defensive);
      peaks_.column().follow(step);
      noise<Observation>().follow(step);
    }

    draw_and_move<T>(step, moves_, [&](const auto& from, auto& random, const T& chance) {
      return draw(step, origin, bent, from, random, chance, defers_all);
    });
    if constexpr (is_gaussian) {
      if (defers_all)
        noise_.keep_posterior(peaks_.template first_precision<reads<Observation>>(), Read::whole);
    }
    if constexpr (defers_misses<Observation>) {
      if (defers_) ScanNoise<Model>::keep(step.child_rows(), next);
    } else if constexpr (has_linear_noise<Model> && (is_gaussian || !Read::whole)) {
      if (defers_all || !Read::whole)
        noise_.complete(step, defers_ ? &next : nullptr, defers_all && origin.only_ancestor);
    }
  }

 private:
  template <class Observation>
  static constexpr int reads = Observation::Read::template size<Model::state_size>;

  /// It is set at a first update that follows a nonlinear prediction.
  template <class Observation>
  using Bent = std::optional<BentMotion<T, reads<Observation>>>;
  static constexpr bool may_bend =
      !has_linear_noise<Model> && !has_modes<Model> && Model::Prior::is_gaussian;

  static constexpr bool suits_scans = has_linear_noise<Model> && is_small(Model::state_size);

  /// Whether a miss says nothing of the state.
  template <class Observation>
  static constexpr bool defers_misses = suits_scans&& has_constant_miss<Observation>;

  template <class Observation>
  auto& noise() {
    if constexpr (defers_misses<Observation>) {
      return scan_noise_;
    } else {
      return noise_;
    }
  }

  /// Searches in four components or fewer are too short to gain by a warm start.
  template <class Observation>
  static constexpr bool starts_warm =
      has_linear_noise<Model>&& std::is_same_v<Route, NoFlow> && !Observation::is_linear &&
      !has_terms<Observation> && (reads<Observation> > 4 || reads<Observation> == Eigen::Dynamic);

  /// Finds the best noise in each branch under each term of the likelihood alone, since a narrow
  /// term shows no slope from afar. Returns the log of the evidence.
  template <bool FromCentre, int R, class Observation, class GaussianOf, class StartOf>
  PFLOW_NOINLINE T climb_terms(Step<Model, Observation>& step, PeakTable<Model>& table, Index first,
                               Index live, const GaussianOf& gaussian_of,
                               const StartOf& start_of) const {
    const Index terms = term_count(step.observation);
    ReadGaussian<T, R> prior;
    // An unlikely mode needs particles enough to outlast the step that may prove it.
    constexpr auto power = static_cast<typename Model::Scalar>(has_modes<Model> ? 1.0 / 3 : 1);
    return table.fill(first, power, [&](Index peak) -> std::optional<FoundPeak<T, R>> {
      const Index k = peak % terms;
      if (k == 0) prior = gaussian_of(peak / terms);
      const auto& term = term_of(step.observation, k);
      const WhitenedProblem<TermOf<Observation>, T, R> problem(term, prior.centre, prior.lower);
      T log_chance = prior.log_chance;
      if constexpr (is_scan<Observation>) {
        if (k > 0 && !step.from_prior)
          log_chance += log_gate(step.observation, problem, prior.centre);
      }
      if (!any(finite_mask(log_chance))) return std::nullopt;
      auto found = find_peak<FromCentre>(problem, route_, start_of(prior));
      found.log_evidence += log_chance;
      if (live > 0) step.tally.add(found.path, live);
      return found;
    });
  }

  /// Minus infinity for a detection outside the gate, and otherwise 0. The miss's proposal then
  /// covers it, so the weights stay exact.
  template <class Scan, class Problem, int R>
  static T log_gate(const Scan& scan, const Problem& problem, const Vector<T, R>& centre) {
    const auto local = problem.linearise(problem.origin());
    const T explained = dot(local.gradient, problem.temper(local, T(1)).mean);
    // By chance, a NIS exceeds twice its mean by this much less than once in 1e8.
    constexpr int gate_margin = 40;
    const auto beyond = local.misfit - explained >
                        T(gate_margin + 2 * scan.count()) + local.misfit * std::sqrt(epsilon<T>);
    return select(beyond && finite_mask(scan.log_miss(centre)), T(-infinity<T>), T(0));
  }

  /// Scores each ancestor by how good its best noise is. If they are then to be resampled, the
  /// regularisation's noise is one more to steer.
  template <class Observation, int R = reads<Observation>>
  void look_ahead(Step<Model, Observation>& step, StartingPoint<Model>& origin,
                  const Carry* deferred) {
    using Read = typename Observation::Read;
    const Index count = step.parents.size();
    const Index size = read_count<Read>(step.model);
    for (;;) {
      noise<Observation>().template begin<Read>(step, origin, deferred);
      peaks_.resize(count, noise_.branches() * term_count(step.observation), size);

      if constexpr (starts_warm<Observation>) {
        warm_.template prepare<R>(step, [&](Index first) {
          return noise<Observation>().template read_gaussian<Read>(
              step, origin, step.parents.template block<T>(first), first, 0);
        });
      }
      const double ess = step.score([&](const auto& from) {
        const auto gaussian_of = [&](Index branch) {
          return noise<Observation>().template read_gaussian<Read>(step, origin, from.state(),
                                                                   from.first(), branch);
        };
        const auto start_of = [&]([[maybe_unused]] const ReadGaussian<T, R>& prior) {
          if constexpr (starts_warm<Observation>) {
            return warm_.start(from.first(), prior);
          } else {
            return zeros<Vector<T, R>>(size);
          }
        };
        return climb_terms<true, R>(step, peaks_, from.first(), count - from.first(), gaussian_of,
                                    start_of);
      });
      if (origin.spread || !step.options.regularisation.enabled() || !step.resampling_due(ess))
        return;
      origin.spread = step.take_over_jitter();
      // Shrunk parents no longer hold the noise that was deferred.
      if (step.options.regularisation.automatic) deferred = nullptr;
    }
  }

  /// Starts from several draws, so that they find different peaks. Returns whether any did.
  template <class Observation, int R = reads<Observation>>
  PFLOW_COLD bool find_first_peaks(Step<Model, Observation>& step,
                                   const StartingPoint<Model>& origin,
                                   [[maybe_unused]] Bent<Observation>& bent) {
    using Read = typename Observation::Read;
    const Index count = TermOf<Observation>::is_linear ? 1 : starts_;
    const Index size = read_count<Read>(step.model);
    noise<Observation>().template begin<Read>(step, origin, nullptr);
    const auto prior = noise<Observation>().template read_gaussian<Read>(
        step, origin, step.parents.template block<T>(0), 0, 0);
    if constexpr (may_bend) {
      if (!step.pending.empty()) bent.emplace(prior.lower);
    }
    tries_.resize(count, term_count(step.observation), size);
    step.for_each_heavy_block(count, [&](Index first) {
      RandomStream<T> random(step.common_key(Purpose::flow), first);
      // Every rank finds the same peaks, and one counts them.
      const Index live = step.children.share().first == 0 ? count - first : 0;
      const Vector<T, R> start = random.template normals<R>(size);
      climb_terms<std::is_same_v<Route, NoFlow>, R>(
          step, tries_, first, live, [&](Index /*branch*/) { return prior; },
          [&](const ReadGaussian<T, R>& /*prior*/) { return start; });
    });
    if (peaks_.template gather<R>(tries_)) return true;
    peaks_ = tries_;
    return false;
  }

  template <class Observation, int R = reads<Observation>>
  PFLOW_NOINLINE Weighted<Vector<T, Model::state_size>, T> draw(
      const Step<Model, Observation>& step, const StartingPoint<Model>& origin,
      const Bent<Observation>& bent, const Ancestor<Model, Observation, T>& from,
      RandomStream<T>& random, const T& defensive, bool at_peak) {
    const auto peaks = peaks_.column().template inherited<T>(step, from.first());
    const auto steered = random.uniform() >= defensive;
    const T u = has_terms<Observation> || has_modes<Model> ? even_uniform(from) : random.uniform();
    const T picked = peaks_.pick(peaks, u);
    const auto terms = static_cast<typename Model::Scalar>(term_count(step.observation));
    T branch(0);
    T log_chance(0);
    if constexpr (has_modes<Model>) {
      std::tie(branch, log_chance) =
          noise_.choose_branch(step, from.first(), steered, floor((picked + T(0.5)) / terms), u);
    } else if constexpr (defers_misses<Observation>) {
      branch = select(steered && picked == T(0) && mask_of<T>(peaks_.begins_with_first_term()),
                      T(0), T(1));
    }
    const auto in_branch = [&](Index k) -> MaskOf<T> {
      if (has_modes<Model>) return branch == T(static_cast<int>(k / term_count(step.observation)));
      if (!defers_misses<Observation>) return mask_of<T>(true);
      return branch == T(k == 0 && peaks_.begins_with_first_term() ? 0 : 1);
    };
    T log_ratio(0);
    auto x = noise<Observation>().template draw<R>(
        step, origin, from, random, branch,
        [&](const Vector<T, R>& normals, [[maybe_unused]] const auto&... reached) {
          if (at_peak) return peaks_.template location<R>(peaks);
          if (all(defensive >= T(1))) return normals;
          const auto refit = [&]([[maybe_unused]] NoisePeak<T, R>& peak) {
            if constexpr (may_bend) {
              if (bent) peak = bent->refitted(peak, typename Observation::Read{}, reached...);
            }
          };
          Vector<T, R> s = blend(steered, peaks_.draw(peaks, picked, normals, refit), normals);
          log_ratio = peaks_.log_ratio(peaks, s, in_branch, refit) - log_chance;
          return s;
        });
    if (at_peak) return {x, peaks_.log_evidence(peaks)};
    if constexpr (defers_misses<Observation>) {
      // Only a steered child can be a miss.
      const auto p = as_matrix(Observation::Read::read(x));
      return {x, select(branch == T(0),
                        T(step.observation.log_miss(p) - log(1 - defensive) - log_ratio),
                        T(step.observation.log_sum(p, T(-infinity<T>)) -
                          log_defensive_mixture(defensive, log_ratio)))};
    }
    return {x, from.log_likelihood(x) - log_defensive_mixture(defensive, log_ratio)};
  }

  /// A shifted lattice. Each child's number is uniform, but together they leave no gaps, so that a
  /// peak with a small share is not passed over.
  template <class From>
  static T even_uniform(const From& from) {
    const RandomKey& key = from.key();
    const double shift = RandomStream<double>({key.seed, key.step, Purpose::shuffle}).uniform();
    constexpr double golden_ratio = 0.6180339887498949;
    return generate<T>([&](int l) {
      const double place =
          shift + static_cast<double>(key.first_particle + from.first() + l) * golden_ratio;
      return static_cast<typename Model::Scalar>(place - std::floor(place));
    });
  }

  Route route_;
  double defensive_share_;
  Index pending_limit_;
  Index starts_;
  int moves_;
  bool defers_;
  Noise noise_;
  std::conditional_t<suits_scans, ScanNoise<Model>, std::tuple<>> scan_noise_;
  PeakTable<Model> peaks_;
  PeakTable<Model> tries_;
  WarmStarts<Model> warm_;
};

}  // namespace pflow::detail
