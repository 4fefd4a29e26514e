/// @file
/// The prediction: a Kalman step for each component, after splitting those that the motion bends.
///
/// The error of one short step is tiny, but successive errors point the same way. So a component
/// adds them up, in its own standard deviations:
///
///     total = decay total + rate,
///
/// where `rate` is one step's error and `decay` is the share of the variances that is not fresh
/// noise. It splits once the total passes a limit. A probe measures the rate, and costs many
/// predictions, so between probes two points are moved exactly to see that it has not changed.
#pragma once

#include <pflow/gaussian_sum/detail/curvature.hpp>
#include <pflow/model/transition/additive.hpp>

namespace pflow::detail::sum {

template <class Model, class Transition = typename Model::Transition>
inline constexpr bool moves_linearly =
    is_linear_given_input<Transition>&& is_flat<typename Model::Space>;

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
      : context_(context), model_(context.model), transition_(transition), input_(input) {}

  /// Reserves what probes will need.
  static void prepare([[maybe_unused]] Index tangents,
                      [[maybe_unused]] const Transition& transition,
                      [[maybe_unused]] Workspace<Model>& work) {
    if constexpr (!is_linear) {
      for (auto& task : work.tasks)
        task.curvatures.reserve(Curvature<Model, Transition>::table_size(tangents, transition));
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
        carry(now[i], next[i], jacobian, noise);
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
                        move(splitter.pieces[i], context_.work.tasks[task].curvatures);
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

  /// Carries a piece along the tangent at its mean, and probes it if that is due.
  void move(Piece<Model>& piece, List<Step>& table) const {
    piece.log_evidence = piece.log_promise = 0;
    piece.treatment = Treatment::kalman_step;
    const auto& jacobian = transition_.state_jacobian(model_.space(), piece.before.mean, input_);
    const Covariance noise = noise_at(piece.before);
    carry(piece.before, piece.after, jacobian, noise);
    MotionError& error = piece.before.error;
    if (--error.left > 0 && !has_changed(piece, jacobian)) {
      error.total = error.decay * error.total + error.rate;
      return;
    }
    Curvature<Model, Transition> curvature(model_, transition_, input_, piece, jacobian, table);
    correct(piece, curvature, noise);
  }

  /// The extended Kalman prediction, without heavy-tailed noise.
  template <class After, class J>
  void carry(const Component& before, After& after, const J& jacobian,
             [[maybe_unused]] const Covariance& noise) const {
    after.mean = centre_after(model_, transition_, before.mean, input_);
    after.covariance = carried(jacobian, before.covariance);
    if constexpr (!Transition::has_scale) after.covariance = add(after.covariance, noise);
    if constexpr (!Transition::has_constant_noise) {
      // A variance that the state makes negative rules the component out.
      for (Index i = 0; i < noise.rows(); ++i) {
        if (noise(i, i) < 0) after.covariance(i, i) = std::numeric_limits<S>::quiet_NaN();
      }
    }
  }

  /// F P F'. At middling sizes Eigen's packets beat the plain loops, which are made for lanes.
  template <class J>
  static Covariance carried(const J& jacobian, const Covariance& p) {
    if constexpr (is_small(Model::tangent_size) && Model::tangent_size > 6) {
      const Covariance half = dense(jacobian).lazyProduct(p);
      Covariance result = half.lazyProduct(dense(jacobian).transpose());
      mirror_lower(result);
      return result;
    } else {
      return sandwich(jacobian, p);
    }
  }

  /// Whether the tangent is further off than the last probe foretold, at two opposite points. They
  /// lie far out in one state, with the others as expected there. The states take turns.
  template <class J>
  bool has_changed(const Piece<Model>& piece, const J& jacobian) const {
    const Covariance& p = piece.before.covariance;
    Index turn = piece.before.error.left % p.rows();
    for (Index left = p.rows(); !(p(turn, turn) > 0); turn = (turn + 1) % p.rows()) {
      if (--left == 0) return false;
    }
    const Step step =
        scaled(S(rule::watch_distance) / std::sqrt(p(turn, turn)), column_of(p, turn));
    const Step foretold = detail::apply(jacobian, step);
    const auto allowed =
        static_cast<S>(square(rule::watch_tolerance + rule::watch_rates * piece.before.error.rate));
    const auto& space = model_.space();
    for (const S side : {S(-1), S(1)}) {
      const auto x = centre_after(model_, transition_,
                                  space.plus(piece.before.mean, scaled(side, step)), input_);
      const Step exact = space.minus(x, piece.after.mean);
      for (Index i = 0; i < exact.size(); ++i) {
        if (square(exact[i] - side * foretold[i]) > allowed * piece.after.covariance(i, i))
          return true;
      }
    }
    return false;
  }

  /// Adds the second-order terms to the prediction, and judges the error by their share of it.
  void correct(Piece<Model>& piece, Curvature<Model, Transition>& curvature,
               const Covariance& noise) const {
    const Index d = model_.tangents();
    const Covariance extra = curvature.covariance();
    piece.after.mean = model_.space().plus(piece.after.mean, curvature.mean());
    piece.after.covariance = add(piece.after.covariance, extra);
    Covariance whole = piece.after.covariance;
    if constexpr (Transition::has_scale) whole = add(whole, noise);
    // Without noise a component gets ever thinner, and would be split until it was a point.
    const Cholesky<S, Model::tangent_size> spread(d, [&](Index i, Index j) {
      return i == j ? S(1 + rule::thinnest) * whole(i, i) : whole(i, j);
    });
    const double bend = spread.solve(extra).trace();
    MotionError& error = piece.before.error;
    double wait = std::min(rule::longest_wait, 2.0 * error.wait);
    double marginal = 0;
    double renewed = 0;
    for (Index i = 0; i < d; ++i) {
      if (!(whole(i, i) > 0)) continue;
      marginal = std::max<double>(marginal, extra(i, i) / whole(i, i));
      renewed += noise(i, i) / whole(i, i) / d;
    }
    // The worst state's error, or that of a thin direction, which the motion may turn into view.
    const double rate = std::sqrt(std::max({marginal, bend / (d * d), 0.0}));
    error.decay = static_cast<float>(std::max(1 - renewed, 0.0));
    error.rate = static_cast<float>(rate);
    error.total = error.decay * error.total + error.rate;
    if (rate * wait > rule::error_between_probes) wait = rule::error_between_probes / rate;
    error.left = error.wait = std::max(1, static_cast<int>(wait));
    const double excess =
        std::sqrt(piece.before.weight) * square(error.total / rule::motion_error_limit);
    if (!(excess > 1 && bend > 0)) return;
    curvature.aim_split(piece, spread);
    for (double& part : piece.bends) part *= rule::motion_split_factor * excess / bend;
    if (!(piece.bend() > 1)) piece.treatment = Treatment::kalman_step;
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
};

}  // namespace pflow::detail::sum
