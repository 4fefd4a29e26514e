/// @file
/// Keeps a Kalman filter precise where a covariance matrix cannot be.
///
/// After a diffuse prior, a variance of 1 given the other components may hide in entries of 1e15.
/// While a covariance is that close to singular, the filter carries its square root, which has
/// twice the range, and moves it by reflections and rotations. At other times it runs the helper's
/// faster recursion.
#pragma once

#include <pflow/kalman/detail/constraint.hpp>
#include <pflow/kalman/detail/least_squares/gain_update.hpp>
#include <pflow/kalman/detail/least_squares/precise_belief.hpp>
#include <pflow/kalman/detail/least_squares/root_update.hpp>

namespace pflow::detail {

/// Splits the state's error `root` w by what is seen of it, `seen` w. That is `lower` s, and the
/// state's error is `lift` s + `rest` u, for independent standard normals s and u.
template <class S, int N, int Seen>
struct SplitRoot {
  Matrix<S, Seen> lower;
  Matrix<S, N, Seen> lift;
  Matrix<S, N> rest;

  SplitRoot(const Matrix<S, N>& root, const Matrix<S, Seen, N>& seen)
      : lower(zeros<Matrix<S, Seen>>(seen.rows(), seen.rows())),
        lift(zeros<Matrix<S, N, Seen>>(root.rows(), seen.rows())),
        rest(root) {
    for (Index c = 0; c < root.cols(); ++c) {
      const auto turn_state = [&](Index j, const auto& rotate) {
        for (Index i = 0; i < root.rows(); ++i) rotate(lift(i, j), rest(i, c));
      };
      fold_column(lower, column_of(seen, c), turn_state);
    }
  }
};

/// A covariance helper for one `PreciseBelief`. Users' helpers know no root, and run as they are.
template <class Helper>
class Precise {
  static constexpr bool is_extended = std::is_same_v<Helper, EkfCovariance>;

 public:
  static constexpr bool takes_root = is_extended || std::is_same_v<Helper, UkfCovariance>;

  explicit Precise(const Helper& helper) : helper_(&helper) {}

  /// Whether the update is that by the observation's rows at the prior's mean.
  template <class Model, class Observation>
  static constexpr bool updates_by_rows =
      is_extended ? Observation::is_gaussian
                  : takes_root&& Observation::is_linear&& is_flat<typename Model::Space>;

  template <class Model>
  PreciseBelief<Model> predict(const Model& model, const PreciseBelief<Model>& belief,
                               const typename Model::Input& input) const {
    PreciseBelief<Model> next;
    if constexpr (!takes_root) {
      assign(next, helper_->predict(model, static_cast<const Belief<Model>&>(belief), input));
    } else if constexpr (predicts_in_place<Model>) {
      next = belief;
      if (!predict_in_place(model, next, input)) predict_root(model, belief, input, next);
    } else if (belief.root || !predict_plain(model, belief, input, next)) {
      predict_root(model, belief, input, next);
    }
    return next;
  }

  template <class Model>
  static constexpr bool predicts_in_place = takes_root&& is_partial<typename Model::Transition>;

  /// Touches only the rows and columns that move. Returns false, and changes nothing, if it takes
  /// `predict`, because a root is needed or the result is not finite.
  template <class Model>
  bool predict_in_place(const Model& model, PreciseBelief<Model>& belief,
                        const typename Model::Input& input) const {
    using Part = MovedPart<Model>;
    if (belief.needs_root()) return false;
    const PartStep<Part> step =
        helper_->beside(model.tangents() - Part::tangents())
            .part_step(Part(model.transition()), Part::marginal(belief), input);
    const auto growth = pivot_growth(step.after.covariance);
    if (!is_finite(step.after.mean.sum() + step.after.covariance.sum()) ||
        !keeps_half_the_digits(growth))
      return false;
    Part::move(belief, step.after, step.jacobian);
    belief.root.reset();
    // The components say no more of the later ones than they did before they moved.
    belief.growth =
        Part::lead() ? std::max(belief.growth, growth) : unknown_growth<typename Model::Scalar>;
    return true;
  }

  /// Throws `InvalidArgument` if the result would depend on what even the root has lost.
  template <class Model, class Observation>
  PreciseUpdate<Model> update(const Model& model, const Observation& observation,
                              const PreciseBelief<Model>& belief,
                              const typename Model::State& /*estimate*/) const {
    PreciseUpdate<Model> result;
    auto growth = belief.growth;
    if (const auto fit = update_by_gain(model, observation, belief, result.belief, growth)) {
      result.log_likelihood = fit->log_likelihood;
      result.squared_innovation = fit->squared_innovation;
      result.valid = true;
    } else {
      result = update_by_factors(model, observation, belief);
    }
    return result;
  }

  /// The usual update, which leaves no root. `posterior` may be `prior`. Where it gives nothing it
  /// has changed nothing, and `update_by_factors` must follow.
  template <class Model, class Observation, class S = typename Model::Scalar>
  PFLOW_INLINE std::optional<MeasurementFit<S>> update_by_gain(
      [[maybe_unused]] const Model& model, [[maybe_unused]] const Observation& observation,
      [[maybe_unused]] const PreciseBelief<Model>& prior, [[maybe_unused]] Belief<Model>& posterior,
      [[maybe_unused]] S& posterior_growth) const {
    if constexpr (updates_by_rows<Model, Observation>) {
      if (prior.root || is_exact(observation)) return std::nullopt;
      const auto read = tangents_read<Model>(observation);
      const auto accepts = [&](const auto& rows, const auto& sums) {
        S growth = prior.growth * sums.shrinkage;
        if constexpr (decltype(read)::whole) {
          if (!surely_holds(growth)) growth = pivot_growth(rows.covariance());
          if (!keeps_half_the_digits(growth)) return false;
        } else if (!holds_in<Model>(read,
                                    [&](Index i, Index j) { return rows.covariance(i, j); })) {
          return false;
        }
        posterior_growth = growth;
        return true;
      };
      return detail::update_by_gain(model, observation, prior, posterior, accepts);
    } else {
      return std::nullopt;
    }
  }

  template <class Model, class Observation>
  PFLOW_NOINLINE PreciseUpdate<Model> update_by_factors(const Model& model,
                                                        const Observation& observation,
                                                        const PreciseBelief<Model>& belief) const {
    const Belief<Model>& prior = belief;
    PreciseUpdate<Model> result;
    UpdatedBelief<Model>& plain = result;
    if constexpr (!takes_root) {
      require_density(observation);
      plain = helper_->update(model, observation, prior, prior.mean);
    } else {
      const auto read = tangents_read<Model>(observation);
      // A whole covariance has to be factored anyway, and then its root takes a few rows fastest.
      bool is_rooted = belief.root || is_exact(observation) ||
                       (updates_by_rows<Model, Observation> && decltype(read)::whole &&
                        has_few_rows(model, observation));
      if (!is_rooted) {
        plain = helper_->update(model, observation, prior, prior.mean);
        is_rooted = result.valid && !holds_in<Model>(read, result.belief.covariance);
      }
      if (is_rooted) update_root(model, observation, belief, result);
    }
    if constexpr (!Observation::is_gaussian && !Observation::has_covariance) {
      if (apply_constraints(model, observation, prior, plain)) result.root.reset();
    }
    return result;
  }

  /// The prediction, with its tie to the state before, which a smoother needs.
  template <class Model>
  LinearStep<Model> linear_step(const Model& model, const typename Model::State& mean,
                                const typename Model::Covariance& root,
                                const typename Model::Input& input) const {
    if constexpr (is_partial<typename Model::Transition>) {
      using Part = MovedPart<Model>;
      const Helper helper = helper_->beside(model.tangents() - Part::tangents());
      return Part::whole_step(mean, root, [&](const auto& own, const auto& lower) {
        return helper.linear_step(Part(model.transition()), own, lower, input);
      });
    } else {
      return helper_->linear_step(model, mean, root, input);
    }
  }

 private:
  /// The margin is for the rounding errors of the test that the bound stands in for.
  template <class S>
  static bool surely_holds(S growth) {
    return keeps_half_the_digits(2 * growth);
  }

  /// Tests the covariance, unless its bound makes that needless.
  template <class Model>
  PFLOW_INLINE static bool holds(PreciseBelief<Model>& belief) {
    if (!surely_holds(belief.growth)) belief.growth = pivot_growth(belief.covariance);
    return keeps_half_the_digits(belief.growth);
  }

  /// Tests only the components that an update has read. Given those, the others vary as they did
  /// before.
  template <class Model, class Read, class Entry>
  PFLOW_INLINE static bool holds_in([[maybe_unused]] const Read& read, const Entry& entry) {
    if constexpr (Read::whole) {
      return holds_precision(entry);
    } else {
      using Block = Matrix<typename Model::Scalar, Read::template size<Model::tangent_size>>;
      return holds_precision(tabulate<Block>(read.count(0), read.count(0), [&](Index i, Index j) {
        return entry(read.index(i), read.index(j));
      }));
    }
  }

  /// A prediction's pivots are at least those of its noise, which are known if it is constant.
  template <class Transition, class M, class S = EntryOf<M>>
  PFLOW_INLINE static S growth_over_noise([[maybe_unused]] const Transition& transition,
                                          [[maybe_unused]] const M& predicted) {
    if constexpr (has_known_noise<Transition, rows_of<M>>()) {
      const auto& noise = transition.noise().root();
      if (noise.regular()) return pivot_growth(predicted, noise.colour().matrix());
    }
    return unknown_growth<S>;
  }

  /// Returns whether the result needs no root. A large covariance is factored only if a variance
  /// has leapt, since that may cost more than the prediction itself.
  template <class Model>
  PFLOW_INLINE bool predict_plain(const Model& model, const Belief<Model>& before,
                                  const typename Model::Input& input,
                                  PreciseBelief<Model>& next) const {
    assign(next, helper_->predict(model, before, input));
    next.growth = growth_over_noise(model.transition(), next.covariance);
    bool suspect = model.tangents() <= largest_lane_matrix;
    for (Index i = 0; i < model.tangents() && !suspect; ++i)
      suspect = next.covariance(i, i) > 10000 * before.covariance(i, i);
    return !suspect || holds(next) || !all_finite(next.covariance);
  }

  template <class Model>
  PFLOW_NOINLINE void predict_root(const Model& model, const PreciseBelief<Model>& belief,
                                   const typename Model::Input& input,
                                   PreciseBelief<Model>& next) const {
    LinearStep<Model> step = belief.root ? linear_step(model, belief.mean, *belief.root, input)
                                         : linear_step(model, belief.mean, root_of(belief), input);
    next.mean = std::move(step.mean);
    next.root.reset();
    // After a sharp measurement, noise of full rank most often makes the root needless at once.
    if (belief.root && !(step.known_noise && !step.known_noise->regular())) {
      next.covariance = step.covariance();
      next.growth = growth_over_noise(model.transition(), next.covariance);
      if (holds(next)) return;
    }
    next.root =
        step.with_noise_root([&](const auto& noise) { return root_of_sum(step.slopes, noise); });
    next.covariance = outer_square(*next.root, Shape::lower);
    next.growth = unknown_growth<typename Model::Scalar>;
    if (!next.needs_root()) next.root.reset();
  }

  /// Where the root has a pivot at the level of its rounding errors, and the measurement is sharp
  /// enough to feel those, the update is made again with other errors.
  template <class Model, class Observation>
  PFLOW_NOINLINE void update_root(const Model& model, const Observation& observation,
                                  const PreciseBelief<Model>& belief,
                                  PreciseUpdate<Model>& result) const {
    using S = typename Model::Scalar;
    constexpr S rounding = 32 * epsilon<S>;
    // In deviations of the noise: a tenth of what the comparison allows.
    constexpr S unfelt = S(1e-4);
    const S sharpness = update_from(root_of(belief), model, observation, belief, result);
    if (!result.valid || is_exact(observation) ||
        square(rounding) * static_cast<S>(model.tangents()) * sharpness < square(unfelt))
      return;
    auto root = root_of(belief);
    bool at_rounding_level = false;
    for (Index i = 0; i < root.rows(); ++i) {
      const S error = rounding * std::sqrt(belief.covariance(i, i));
      if (root(i, i) >= 10 * error) continue;
      root(i, i) += error;
      at_rounding_level = true;
    }
    if (!at_rounding_level) return;
    PreciseUpdate<Model> other;
    update_from(std::move(root), model, observation, belief, other);
    require_alike(belief, result, other);
  }

  template <class Model>
  PFLOW_COLD static void require_alike(const Belief<Model>& prior,
                                       const UpdatedBelief<Model>& result,
                                       const UpdatedBelief<Model>& other) {
    bool same = std::abs(other.log_likelihood - result.log_likelihood) <=
                (5 + std::abs(result.log_likelihood)) / 1000;
    Index widest = 0;
    for (Index i = 0; i < prior.covariance.rows(); ++i) {
      const auto variance = result.belief.covariance(i, i);
      same = same && std::abs(other.belief.covariance(i, i) - variance) <= variance / 100;
      if (prior.covariance(i, i) > prior.covariance(widest, widest)) widest = i;
    }
    if (!same && is_finite(result.log_likelihood)) {
      refuse_entry("the covariance", widest, widest, prior.covariance(widest, widest),
                   "that is too wide for so sharp a measurement, and its precision is lost; give "
                   "the prior a smaller variance");
    }
  }

  /// Returns the measurement's sharpness, which is huge if unknown.
  template <class Model, class Observation, class S = typename Model::Scalar>
  S update_from(typename Model::Covariance root, const Model& model, const Observation& observation,
                const Belief<Model>& prior, PreciseUpdate<Model>& result) const {
    constexpr bool by_rows = updates_by_rows<Model, Observation>;
    S sharpness = unknown_growth<S>;
    const bool is_by_rows = by_rows || is_exact(observation);
    if constexpr (Observation::is_gaussian) {
      if (is_by_rows) sharpness = rotate_rows(std::move(root), model, observation, prior, result);
    }
    if constexpr (!by_rows) {
      // NOLINTNEXTLINE(bugprone-use-after-move): only one of the two runs
      if (!is_by_rows) solve_in_frame(root, model, observation, prior.mean, result);
    }
    result.belief.covariance = outer_square(*result.root, Shape::lower);
    // After a sharp measurement the next is likely to need the root again.
    if ((!is_by_rows || keeps_most_digits(sharpness)) &&
        keeps_half_the_digits(pivot_growth(result.belief.covariance, *result.root)))
      result.root.reset();
    return sharpness;
  }

  /// Sets all but the covariance. Throws `InvalidArgument` if H P H' + R is singular.
  template <class Model, class Observation, class S = typename Model::Scalar>
  S rotate_rows(typename Model::Covariance root, const Model& model, const Observation& observation,
                const Belief<Model>& prior, PreciseUpdate<Model>& result) const {
    RootUpdate<Model> update(prior.covariance, std::move(root));
    const auto take = [&](const StateRow<Model>& row) { update.take(row); };
    S log_scale = 0;
    if constexpr (!is_extended && !Observation::is_linear && Observation::has_covariance) {
      log_scale = for_each_unscented_row(model, *helper_, observation, prior, take);
    } else {
      for_each_state_row(model, observation, prior.mean, take);
      log_scale = observation.log_scale(read_of(observation).read(prior.mean));
    }
    result.belief.mean = model.space().plus(prior.mean, update.shift());
    result.log_likelihood = log_scale + update.log_factor();
    result.squared_innovation = update.squared_innovation();
    result.valid = is_finite(result.log_likelihood);
    result.root = std::move(update.root());
    return update.sharpness();
  }

  /// The same for any observation that the helper takes.
  template <class Model, class Observation>
  void solve_in_frame(const typename Model::Covariance& root, const Model& model,
                      const Observation& observation, const typename Model::State& mean,
                      PreciseUpdate<Model>& result) const {
    using S = typename Model::Scalar;
    using Read = typename Observation::Read;
    constexpr int size = Frame<Model, Read, S>::size;
    const Read read = read_of(observation);
    SplitRoot<S, Model::tangent_size, size> split(root,
                                                  read_tangents(model.space(), mean, root, read));
    if constexpr (is_flat<typename Model::Space>) {
      // What remains in the read rows is rounding error, which could exceed the posterior there.
      for (Index k = 0; k < split.lower.rows(); ++k) {
        for (Index c = 0; c < root.cols(); ++c) split.rest(read.index(k), c) = 0;
      }
    }
    const Frame<Model, Read, S> frame(model, mean, split.lower, split.lift, read);
    const Solution<S, size> solution = helper_->solve_by_rotations(model, observation, frame);
    result.belief.mean = frame.moved(mean, solution.posterior.mean);
    result.log_likelihood = solution.log_likelihood;
    result.squared_innovation = solution.squared_innovation;
    result.valid = solution.valid;
    result.root = root_of_sum(
        transposed(solution.posterior.precision.forward(transposed(split.lift))), split.rest);
  }

  const Helper* helper_;
};

}  // namespace pflow::detail
