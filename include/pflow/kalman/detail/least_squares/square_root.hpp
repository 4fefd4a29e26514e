/// @file
/// Keeps a Kalman filter precise where a covariance matrix cannot be.
///
/// After a diffuse prior, a variance of 1 given the other components may hide in entries of 1e15.
/// While a covariance is that close to singular, the filter carries its square root, which has
/// twice the range, and moves it by rotations. At other times it runs the helper's faster
/// recursion.
#pragma once

#include <optional>
#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/detail/constraint.hpp>
#include <pflow/kalman/detail/least_squares/exact_update.hpp>
#include <pflow/kalman/detail/least_squares/gain_update.hpp>
#include <pflow/kalman/detail/least_squares/holds_precision.hpp>

namespace pflow::detail {

template <class Model>
struct PreciseBelief : Belief<Model> {
  /// Lower triangular. Only while it holds more than the covariance does.
  std::optional<typename Model::Covariance> root;

  /// The root comes last in a checkpoint, and only if there is one.
  void write_root(ArchiveWriter& out) const {
    if (root) out.write(*root);
  }

  void read_root(ArchiveReader& in) {
    if (in.remaining() == 0) return;
    in.read(root.emplace());
    require_sound(root->rows() == this->covariance.rows() && root->cols() == root->rows() &&
                      all_finite(*root),
                  "its covariance's root is malformed");
  }
};

template <class Model>
typename Model::Covariance root_of(const PreciseBelief<Model>& belief) {
  if (belief.root) return *belief.root;
  return Cholesky<typename Model::Scalar, Model::tangent_size>(belief.covariance).lower();
}

template <class Model>
struct PreciseUpdate : UpdatedBelief<Model> {
  std::optional<typename Model::Covariance> root;
};

/// Adds column column' to lower lower'. `also(j, rotate)` may turn more rows with column j.
template <class S, int N, class Also>
void fold_column(Matrix<S, N>& lower, Vector<S, N> column, const Also& also) {
  for (Index j = 0; j < column.size(); ++j) {
    const S length = std::sqrt(square(lower(j, j)) + square(column[j]));
    if (length <= 0) continue;
    const auto rotate = [cosine = lower(j, j) / length, sine = column[j] / length](S& a, S& b) {
      const S old = std::exchange(a, cosine * a + sine * b);
      b = cosine * b - sine * old;
    };
    for (Index i = j; i < column.size(); ++i) rotate(lower(i, j), column[i]);
    also(j, rotate);
  }
}

/// The lower-triangular root of a a' + b b'.
template <class A, class B>
Matrix<EntryOf<A>, rows_of<A>> root_of_sum(const A& a, const B& b) {
  using S = EntryOf<A>;
  auto lower = zeros<Matrix<S, rows_of<A>>>(a.rows(), a.rows());
  for (Index c = 0; c < a.cols() + b.cols(); ++c) {
    fold_column(lower, c < a.cols() ? column_of(a, c) : column_of(b, c - a.cols()),
                [](Index, const auto&) {});
  }
  return lower;
}

/// Splits the state's error `root` w by what is seen of it, `seen` w + `noise` v. That is `lower`
/// s, and the state's error is `lift` s + `rest` u, for independent standard normals s and u.
template <class S, int N, int Seen>
struct SplitRoot {
  Matrix<S, Seen> lower;
  Matrix<S, N, Seen> lift;
  Matrix<S, N> rest;

  SplitRoot(const Matrix<S, N>& root, const Matrix<S, Seen, N>& seen, const Matrix<S, Seen>& noise)
      : lower(noise), lift(zeros<Matrix<S, N, Seen>>(root.rows(), seen.rows())), rest(root) {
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
  static constexpr bool takes_root =
      std::is_same_v<Helper, EkfCovariance> || std::is_same_v<Helper, UkfCovariance>;

 public:
  explicit Precise(const Helper& helper) : helper_(&helper) {}

  template <class Model>
  PreciseBelief<Model> predict(const Model& model, const PreciseBelief<Model>& belief,
                               const typename Model::Input& input) const {
    const Belief<Model>& before = belief;
    PreciseBelief<Model> next;
    if (!takes_root || !belief.root) {
      const Belief<Model> plain = helper_->predict(model, before, input);
      static_cast<Belief<Model>&>(next) = plain;
    }
    if constexpr (takes_root) {
      if (belief.root || (!noise_holds_precision(model.transition(), next.covariance) &&
                          needs_root(before.covariance, next.covariance)))
        next = rooted_predict(model, belief, input);
    }
    return next;
  }

  /// Throws `InvalidArgument` if the result would depend on what even the root has lost.
  template <class Model, class Observation>
  PreciseUpdate<Model> update(const Model& model, const Observation& observation,
                              const PreciseBelief<Model>& belief,
                              const typename Model::State& estimate) const {
    const Belief<Model>& prior = belief;
    PreciseUpdate<Model> result;
    UpdatedBelief<Model>& plain = result;
    if constexpr (!takes_root) {
      require_density(observation);
    } else if constexpr (Observation::is_gaussian) {
      if (is_exact(observation)) {
        result = exact_update(model, observation, belief);
        return result;
      }
    }
    bool done = takes_root && belief.root;
    if constexpr (std::is_same_v<Helper, EkfCovariance> && Observation::is_gaussian) {
      done = done || (helper_->linearises_at() == LineariseAt::prediction &&
                      update_by_gain(model, observation, prior, plain));
    }
    if (!done) plain = helper_->update(model, observation, prior, estimate);
    if constexpr (takes_root) {
      // Given the components that are read, the others vary as they did before.
      using Read = std::conditional_t<is_flat<typename Model::Space>, typename Observation::Read,
                                      Components<>>;
      if (belief.root || (result.valid && !holds_precision_in<Read>(result.belief.covariance))) {
        result = checked_update(model, observation, belief);
      }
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
    return helper_->linear_step(model, mean, root, input);
  }

 private:
  template <class M>
  static void adopt(const M& root, M& covariance, std::optional<M>& kept) {
    covariance = outer_square(root);
    if (!holds_precision(covariance)) kept = root;
  }

  template <class Read, class M>
  PFLOW_INLINE static bool holds_precision_in(const M& covariance) {
    if constexpr (Read::whole) {
      return holds_precision(covariance);
    } else {
      constexpr int size = Read::template size<rows_of<M>>;
      return holds_precision(tabulate<Matrix<EntryOf<M>, size>>(size, size, [&](Index i, Index j) {
        return covariance(Read::index(i), Read::index(j));
      }));
    }
  }

  /// A prediction's pivots are at least those of its noise, which are known if it is constant.
  template <class Transition, class M>
  PFLOW_INLINE static bool noise_holds_precision([[maybe_unused]] const Transition& transition,
                                                 [[maybe_unused]] const M& predicted) {
    if constexpr (Transition::has_constant_noise && !Transition::has_scale) {
      const auto& noise = transition.noise().root();
      const auto& lower = noise.colour().matrix();
      bool holds = noise.regular();
      for (Index i = 0; i < predicted.rows(); ++i)
        holds &= square(lower(i, i)) > 2 * std::sqrt(epsilon<EntryOf<M>>) * predicted(i, i);
      return holds;
    } else {
      return false;
    }
  }

  /// A large covariance is factored only if a variance has leapt, since that may cost more than the
  /// prediction itself.
  template <class M>
  static bool needs_root(const M& before, const M& after) {
    bool suspect = after.rows() <= largest_lane_matrix;
    for (Index i = 0; i < after.rows() && !suspect; ++i)
      suspect = after(i, i) > 10000 * before(i, i);
    return suspect && !holds_precision(after) && all_finite(after);
  }

  template <class Model>
  PFLOW_COLD PreciseBelief<Model> rooted_predict(const Model& model,
                                                 const PreciseBelief<Model>& belief,
                                                 const typename Model::Input& input) const {
    const LinearStep<Model> step = helper_->linear_step(model, belief.mean, root_of(belief), input);
    const Cholesky<typename Model::Scalar, Model::tangent_size> noise(step.noise);
    PreciseBelief<Model> next{{step.mean, step.noise}, std::nullopt};
    adopt(root_of_sum(step.slopes, noise.lower()), next.covariance, next.root);
    return next;
  }

  template <class Model, class Observation>
  PFLOW_COLD PreciseUpdate<Model> checked_update(const Model& model, const Observation& observation,
                                                 const PreciseBelief<Model>& belief) const {
    using S = typename Model::Scalar;
    auto root = root_of(belief);
    PreciseUpdate<Model> result = rooted_update(model, observation, belief.mean, root);
    bool at_rounding_level = false;
    for (Index i = 0; i < root.rows(); ++i) {
      const S rounding = 32 * epsilon<S> * std::sqrt(belief.covariance(i, i));
      if (root(i, i) >= 10 * rounding) continue;
      root(i, i) += rounding;
      at_rounding_level = true;
    }
    if (!result.valid || !at_rounding_level) return result;
    const PreciseUpdate<Model> other = rooted_update(model, observation, belief.mean, root);
    bool same = std::abs(other.log_likelihood - result.log_likelihood) <=
                (5 + std::abs(result.log_likelihood)) / 1000;
    Index widest = 0;
    for (Index i = 0; i < root.rows(); ++i) {
      const S variance = result.belief.covariance(i, i);
      same = same && std::abs(other.belief.covariance(i, i) - variance) <= variance / 100;
      if (belief.covariance(i, i) > belief.covariance(widest, widest)) widest = i;
    }
    if (!same && is_finite(result.log_likelihood)) {
      refuse_entry("the covariance", widest, widest, belief.covariance(widest, widest),
                   "that is too wide for so sharp a measurement, and its precision is lost; give "
                   "the prior a smaller variance");
    }
    return result;
  }

  template <class Model, class Observation>
  PreciseUpdate<Model> rooted_update(const Model& model, const Observation& observation,
                                     const typename Model::State& mean,
                                     const typename Model::Covariance& root) const {
    using S = typename Model::Scalar;
    using Read = typename Observation::Read;
    constexpr int size = Frame<Model, Read, S>::size;
    const auto seen = read_tangents<Read>(model.space(), mean, root);
    SplitRoot<S, Model::tangent_size, size> split(root, seen,
                                                  zeros<Matrix<S, size>>(seen.rows(), seen.rows()));
    if constexpr (is_flat<typename Model::Space>) {
      // What remains in the read rows is rounding error, which could exceed the posterior there.
      for (Index k = 0; k < split.lower.rows(); ++k) {
        for (Index c = 0; c < root.cols(); ++c) split.rest(Read::index(k), c) = 0;
      }
    }
    const Frame<Model, Read, S> frame(model, mean, split.lower, split.lift);
    const Solution<S, size> solution = helper_->solve_by_rotations(model, observation, frame);
    PreciseUpdate<Model> result{{{frame.moved(mean, solution.posterior.mean), root},
                                 solution.log_likelihood,
                                 solution.squared_innovation,
                                 solution.valid},
                                {}};
    const auto narrowed = transposed(solution.posterior.precision.forward(transposed(split.lift)));
    adopt(root_of_sum(narrowed, split.rest), result.belief.covariance, result.root);
    return result;
  }

  /// Throws `InvalidArgument` if H P H' + R is singular.
  template <class Model, class Observation>
  PFLOW_COLD PreciseUpdate<Model> exact_update(const Model& model, const Observation& observation,
                                               const PreciseBelief<Model>& belief) const {
    ExactUpdate<Model> update(root_of(belief));
    const auto take = [&](const StateRow<Model>& row) { update.take(row); };
    typename Model::Scalar log_scale = 0;
    if constexpr (std::is_same_v<Helper, UkfCovariance> && !Observation::is_linear &&
                  Observation::has_covariance) {
      log_scale = for_each_unscented_row(model, *helper_, observation, belief, take);
    } else {
      for_each_state_row(model, observation, belief.mean, take);
      log_scale = observation.log_scale(as_matrix(Observation::Read::read(belief.mean)));
    }
    PreciseUpdate<Model> result{
        {{model.space().plus(belief.mean, update.shift()), belief.covariance},
         log_scale + update.log_factor(),
         update.squared_innovation(),
         is_finite(update.log_factor())},
        {}};
    adopt(update.root(), result.belief.covariance, result.root);
    return result;
  }

  const Helper* helper_;
};

}  // namespace pflow::detail
