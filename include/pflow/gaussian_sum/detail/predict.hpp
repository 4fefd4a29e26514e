/// @file
/// The prediction: a Kalman step for each component, after splitting those that the motion bends.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>
#include <pflow/model/transition/additive.hpp>

namespace pflow::detail::sum {

/// `Transition` is the model's, or that of one mode.
template <class Model, class Transition = typename Model::Transition>
class Prediction {
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;
  using Component = sum::Component<Model>;
  using Step = Tangent<Model>;
  static constexpr bool is_linear =
      is_linear_given_input<Transition> && is_flat<typename Model::Space>;
  static constexpr int noise_size = Transition::template noise_size_for<Model::tangent_size>;

 public:
  Prediction(Context<Model>& context, const Transition& transition,
             const typename Model::Input& input)
      : context_(context), model_(context.model), transition_(transition), input_(input) {}

  /// Reserves what probes will need.
  static void prepare(Index tangents, const Transition& transition, Workspace<Model>& work) {
    const Index n = is_linear ? 0 : probed_size(tangents, transition);
    for (auto& desk : work.desks) desk.curvatures.reserve(n <= most_crossed ? n * (n + 1) : 2 * n);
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
        next[i].clock = {};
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
  /// The noise that a bend adds stays, and sums over steps: so the limit is a ninth of a sensor's.
  static constexpr double limit = bend_limit / 9;
  /// Above this size, probes leave out the mixed second derivatives.
  static constexpr Index most_crossed = 32;
  static constexpr int longest_wait = 100;

  /// Noise that depends on the state, or passes through the function, is probed with it.
  static Index probed_size(Index tangents, const Transition& transition) {
    return tangents + (Transition::has_constant_noise ? 0 : transition.noise_size(tangents));
  }
  Index probed_size() const { return probed_size(model_.tangents(), transition_); }

  Index grain() const { return 1 + 2048 / (model_.tangents() * model_.tangents()); }

  bool move_and_split(const Mixture<Model>& now, Mixture<Model>& next) {
    auto& splitter = context_.work.splitter;
    int rounds = 0;
    const auto examine = [&](Index first) {
      ++rounds;
      for_each_job<1>(context_.executor, first, splitter.pieces.count(), grain(),
                      [&](Index task, Index i) {
                        Piece<Model>& piece = splitter.pieces[i];
                        piece.log_evidence = piece.log_promise = 0;
                        piece.bent = false;
                        const bool due = --piece.before.clock.left <= 0;
                        move(piece, due, context_.work.desks[task].curvatures);
                      });
    };
    splitter.start(now);
    examine(0);
    splitter.refine(model_, {context_.ceiling, limit}, context_.fresh_key(), examine);
    next.clear();
    for (const Piece<Model>& piece : splitter.pieces) {
      next.push_back(
          {piece.before.weight, piece.after.mean, piece.after.covariance, piece.before.clock});
    }
    return rounds > 1 || next.size() != now.size();
  }

  /// Carries a piece along the tangent at its mean, and probes it if that is `due`.
  void move(Piece<Model>& piece, bool due, List<Step>& curvatures) const {
    const auto& jacobian = transition_.state_jacobian(model_.space(), piece.before.mean, input_);
    const Covariance noise = noise_at(piece.before);
    carry(piece.before, piece.after, jacobian, noise);
    if (!due) return;
    const Covariance root = Cholesky<S, Model::tangent_size>(piece.before.covariance).lower();
    differentiate_twice(piece, root, detail::apply(jacobian, root), curvatures);
    correct(piece, root, noise, curvatures);
  }

  /// The extended Kalman prediction, without heavy-tailed noise.
  template <class After, class J>
  void carry(const Component& before, After& after, const J& jacobian,
             const Covariance& noise) const {
    after.covariance = carried(jacobian, before.covariance);
    if constexpr (Transition::has_scale) {
      after.mean = transition_.centre(before.mean, input_);
    } else {
      after.mean = transition_.mean(model_.space(), before.mean, input_);
      after.covariance = add(after.covariance, noise);
    }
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

  /// Calls `visit(j, k, place)` for the pairs of coordinates j >= k. Each has two places in the
  /// table.
  template <class Visit>
  void for_each_pair(const Visit& visit) const {
    const Index n = probed_size();
    for (Index j = 0; j < n; ++j) visit(j, j, place_of(j, j));
    for (Index j = 0; j < n && n <= most_crossed; ++j) {
      for (Index k = 0; k < j; ++k) visit(j, k, place_of(j, k));
    }
  }

  Index place_of(Index j, Index k) const {
    return j == k ? 2 * j
                  : 2 * (probed_size() + std::min(j, k)) + std::max(j, k) * (std::max(j, k) - 1);
  }

  /// Second differences of the motion, sqrt(3) deviations to either side. Each side has its own,
  /// since a central difference misses an inflection.
  void differentiate_twice(const Piece<Model>& piece, const Covariance& root,
                           const Covariance& slopes, List<Step>& table) const {
    const Index d = model_.tangents();
    const auto& space = model_.space();
    const auto moved = [&](Index j, Index k, S length) -> Step {
      auto step = zeros<Step>(d);
      auto w = zeros<Vector<S, noise_size>>(
          Transition::has_constant_noise && noise_size < 0 ? 0 : transition_.noise_size(d));
      for (const Index i : {j, k == j ? Index{-1} : k}) {
        if (i >= d) w[i - d] = length;
        if (i >= 0 && i < d) step = add(step, scaled(length, column_of(root, i)));
      }
      const typename Model::State x = space.plus(piece.before.mean, step);
      if constexpr (Transition::has_scale) {
        return space.minus(transition_.centre(x, input_), piece.after.mean);
      } else if constexpr (Transition::has_constant_noise) {
        return space.minus(transition_.mean(space, x, input_), piece.after.mean);
      } else {
        return space.minus(transition_.advance(space, x, w, S(1), input_), piece.after.mean);
      }
    };
    const S reach = std::sqrt(S(3));
    table.clear();
    for_each_pair([&](Index j, Index k, Index /*place*/) {
      for (int side = 0; side < 2; ++side) {
        Step change = moved(j, k, side == 0 ? reach : -reach);
        if (j != k)
          change =
              scaled(S(1) / 3, subtract(change, add(table[2 * j + side], table[2 * k + side])));
        table.push_back(change);
      }
    });
    const auto straighten = [&](Index j, const Step& slope) {
      table[2 * j] = scaled(S(2) / 3, subtract(table[2 * j], scaled(reach, slope)));
      table[2 * j + 1] = scaled(S(2) / 3, add(table[2 * j + 1], scaled(reach, slope)));
    };
    for (Index j = 0; j < d; ++j) straighten(j, column_of(slopes, j));
    if constexpr (!Transition::has_constant_noise) {
      const auto by_noise = transition_.noise_jacobian(space, piece.before.mean, S(1), input_);
      for (Index j = 0; j < by_noise.cols(); ++j) straighten(d + j, column_of(by_noise, j));
    }
    for (Step& change : table) {
      if (!finite_entries(change)) change = zeros<Step>(d);
    }
  }

  /// Adds the second-order terms to the prediction, and judges the bend by their share of it.
  void correct(Piece<Model>& piece, const Covariance& root, const Covariance& noise,
               List<Step>& table) const {
    const Index d = model_.tangents();
    auto shift = zeros<Step>(d);
    auto extra = zeros<Covariance>(d, d);
    for_each_pair([&](Index j, Index k, Index place) {
      if (j == k) shift = add(shift, add(table[place], table[place + 1]));
      for (const Index side : {0, 1})
        add_square(extra, S(j == k ? 0.25 : 0.5), table[place + side]);
    });
    piece.after.mean = model_.space().plus(piece.after.mean, scaled(S(0.25), shift));
    piece.after.covariance = add(piece.after.covariance, extra);
    Covariance whole = piece.after.covariance;
    if constexpr (Transition::has_scale) whole = add(whole, noise);
    const Cholesky<S, Model::tangent_size> spread(whole);
    const Covariance share = spread.solve(extra);
    double bend = 0;
    double wait = std::min(longest_wait, 2 * piece.before.clock.wait);
    for (Index i = 0; i < d; ++i) {
      bend += share(i, i);
      // By then the noise has carried the component to where the motion may bend otherwise.
      if (noise(i, i) * wait > whole(i, i)) wait = whole(i, i) / noise(i, i);
    }
    if (bend * wait * wait > limit) wait = std::sqrt(limit / bend);
    piece.before.clock.left = piece.before.clock.wait = std::max(1, static_cast<int>(wait));
    if (!(bend > limit)) return;

    for (Step& change : table) change = spread.forward(change);
    const Index n = probed_size();
    const auto bends = tabulate<Covariance>(d, d, [&](Index j, Index k) {
      S total = 0;
      for (Index l = 0; l < n && j >= k; ++l) {
        if (n > most_crossed && (l != j || l != k)) continue;
        for (const Index side : {0, 1})
          total += dot(table[place_of(l, j) + side], table[place_of(l, k) + side]);
      }
      return total / 2;
    });
    const auto axes = axes_of(bends);
    aim(piece, times(root, axes.vectors), axes.values, 0);
    piece.bent = piece.bends[0] + piece.bends[1] + piece.bends[2] + piece.bends[3] > 2 * limit;
  }

  /// Makes a row of each component, over the noise's random scale. The light get only part of the
  /// grid, picked in proportion to the roots of its weights so that the tail is seen.
  void add_heavy_tails(Mixture<Model>& mixture) {
    const auto& noise = transition_.noise();
    const ScaleGrid grid(noise.degrees_of_freedom(), model_.tangents(), 0);
    std::array<double, 102> roots{};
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
      double reached = random.uniform();
      for (Index k = 0; k < grid.count(); ++k) {
        const double chance = picks >= static_cast<double>(grid.count())
                                  ? 1
                                  : std::min(1.0, picks * roots[k] / all_roots);
        if ((reached += chance) < 1) continue;
        reached -= 1;
        const auto scale = static_cast<S>(grid.variance(k));
        rows.push_back({c.weight * square(roots[k]) / chance,
                        model_.space().plus(c.mean, noise.colour(no_normals, scale)),
                        add(c.covariance, scaled(scale, noise.root().covariance())), c.clock});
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
