/// @file
/// The prediction: a Kalman step for each component, after splitting those that the motion bends.
/// piece_motion.hpp has the step of one.
#pragma once

#include <pflow/gaussian_sum/detail/piece_motion.hpp>

namespace pflow::detail::sum {

/// `Transition` is the model's, or that of one mode.
template <class Model, class Transition = typename Model::Transition>
class Prediction {
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;
  using Component = sum::Component<Model>;
  using Step = Tangent<Model>;
  static constexpr bool is_linear = moves_linearly<Model, Transition>;

 public:
  Prediction(Context<Model>& context, const Transition& transition,
             const typename Model::Input& input)
      : context_(context),
        model_(context.model),
        transition_(transition),
        input_(input),
        motion_(model_, transition, input) {}

  /// Reserves what probes will need.
  static void prepare([[maybe_unused]] Index tangents,
                      [[maybe_unused]] const Transition& transition,
                      [[maybe_unused]] Workspace<Model>& work) {
    if constexpr (!is_linear) {
      for (auto& task : work.tasks)
        task.curvatures.reserve(PieceMotion<Model, Transition>::table_size(tangents, transition));
    }
  }

  Covariance noise_at(const Component& component) const {
    return transition_.noise_covariance(model_.space(), component.mean, input_);
  }

  /// Fills `next`, and returns how many components were dropped because they were not finite.
  Index run(const Mixture<Model>& now, Mixture<Model>& next) {
    bool has_split = false;
    if constexpr (is_linear) {
      next.resize(now.size());
      const auto& jacobian = transition_.state_jacobian(model_.space(), now[0].mean, input_);
      const Covariance noise = noise_at(now[0]);
      for_each_job<1>(context_.executor, 0, now.count(), grain(), [&](Index /*task*/, Index i) {
        next[i].weight = now[i].weight;
        next[i].error = {};
        next[i].mode = now[i].mode;
        motion_.carry(now[i], next[i], jacobian, noise);
      });
    } else {
      has_split = move_and_split(now, next);
    }
    const Index before = next.count();
    const auto is_lost = [](const Component& c) {
      return !finite_entries(c.mean) || !finite_entries(c.covariance);
    };
    if (std::all_of(next.begin(), next.end(), is_lost)) {
      require_finite("the predicted mean", next[0].mean);
      refuse("the predicted covariance", "NaN or infinite", "it must be finite");
    }
    if (before > 1) next.drop(is_lost);
    const Index dropped = before - next.count();
    if (has_split || dropped > 0) context_.reduce(next);
    if constexpr (Transition::has_scale) add_heavy_tails(next);
    return dropped;
  }

 private:
  Index grain() const { return 1 + 2048 / (model_.tangents() * model_.tangents()); }

  bool move_and_split(const Mixture<Model>& now, Mixture<Model>& next) {
    auto& splitter = context_.work.splitter;
    int rounds = 0;
    const auto examine = [&](Index first) {
      ++rounds;
      for_each_job<1>(context_.executor, first, splitter.pieces.count(), grain(),
                      [&](Index task, Index i) {
                        motion_.move(splitter.pieces[i], context_.work.tasks[task].curvatures);
                      });
    };
    splitter.start(now);
    examine(0);
    splitter.refine(model_, {context_.ceiling, 1}, context_.fresh_key(), examine);
    next.clear();
    for (const Piece<Model>& piece : splitter.pieces) {
      next.emplace_back(piece.before.weight, piece.after.mean, piece.after.covariance,
                        piece.before.error);
    }
    return rounds > 1 || next.size() != now.size();
  }

  /// Makes a row of each component, over the noise's random scale. The light get only part of the
  /// grid, picked in proportion to the roots of its weights so that the tail is seen.
  void add_heavy_tails(Mixture<Model>& mixture) {
    const auto& noise = transition_.noise();
    const ScaleGrid grid(noise.degrees_of_freedom(), model_.tangents(), 0);
    std::array<double, rule::most_scales + 2> roots{};
    double all_roots = 0;
    for (Index k = 0; k < grid.count(); ++k)
      all_roots += roots[k] = std::exp(grid.log_weight(k) / 2);
    double claims = 0;
    for (const Component& c : mixture) claims += std::sqrt(c.weight);
    RandomStream<double> random(context_.fresh_key());
    Mixture<Model>& rows = context_.work.between;
    rows.clear();
    const auto no_normals = zeros<Step>(model_.tangents());
    for (const Component& c : mixture) {
      const double picks =
          1 + std::floor(static_cast<double>(2 * context_.ceiling) * std::sqrt(c.weight) / claims);
      Comb comb(random.uniform());
      for (Index k = 0; k < grid.count(); ++k) {
        const double chance = picks >= static_cast<double>(grid.count())
                                  ? 1
                                  : std::min(1.0, picks * roots[k] / all_roots);
        if (comb.picks(chance) == 0) continue;
        const auto scale = static_cast<S>(grid.variance(k));
        rows.push_back({c.weight * square(roots[k]) / chance,
                        model_.space().plus(c.mean, noise.colour(no_normals, scale)),
                        add(c.covariance, scaled(scale, noise.root().covariance())), c.error});
      }
    }
    context_.reduce(rows);
    std::swap(rows, mixture);
  }

  Context<Model>& context_;
  const Model& model_;
  const Transition& transition_;
  const typename Model::Input& input_;
  PieceMotion<Model, Transition> motion_;
};

}  // namespace pflow::detail::sum
