/// @file
/// One step back through a mixture's prediction, by expectation correction (Barber 2006).
///
/// Each filtered component makes a link, with the weight w, for each next mode and each scale of
/// heavy-tailed noise. A smoothed component N(u, S) of the next step came through link i with a
/// chance in proportion to w_i N(u; a_i, A_i), and has a child by each likely link: link.hpp's
/// step. No measurement is read, and the transition needs no density.
///
/// Nonlinear motion is linearised again at the child, which is often far narrower than its link.
#pragma once

#include <pflow/gaussian_sum/detail/nodes.hpp>
#include <pflow/gaussian_sum/detail/reduce.hpp>
#include <pflow/model/transition/additive.hpp>
#include <pflow/smoothing/detail/link_screen.hpp>

namespace pflow::detail {

/// The children of the smoothed components in one mode, whose motion is `Transition`.
template <class Model, class Transition>
class Correction {
  using S = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  using Tangent = Vector<S, Model::tangent_size>;
  using Component = sum::Component<Model>;
  using Mixture = sum::Mixture<Model>;

 public:
  static constexpr bool is_linear =
      is_linear_given_input<Transition> && is_flat<typename Model::Space>;

  /// It refers to its arguments.
  Correction(const Model& model, const Transition& transition, const typename Model::Input& input,
             std::size_t sources)
      : model_(model), transition_(transition), input_(input) {
    links_.reserve(sources);
  }

  /// `known` is the filter's own prediction of `before`, or null. Both must outlive this.
  void add_source(const Component& before, double weight, const Belief<Model>* known) {
    if (!(weight > 0)) return;
    if (known != nullptr) return add_link(before, std::log(weight), 1, *known);
    const Covariance jacobian = jacobian_at(before.mean);
    Covariance carried = sandwich(jacobian, before.covariance);
    if constexpr (!is_linear) carried = add(carried, curvature(before, jacobian));
    const auto add_scale = [&](double log_chance, S scale) {
      add_link(before, std::log(weight) + log_chance, scale,
               {centre_at(before.mean, scale), add(carried, noise_at(before.mean, scale))});
    };
    if constexpr (Transition::has_scale) {
      const sum::ScaleGrid grid(transition_.noise().degrees_of_freedom(), model_.tangents(), 0);
      for (Index k = 0; k < grid.count(); ++k)
        add_scale(grid.log_weight(k), static_cast<S>(grid.variance(k)));
    } else {
      add_scale(0, 1);
    }
  }

  /// Appends the children of those of `later` that are in `mode`. One that no link explains has
  /// none.
  void run(const Mixture& later, int mode, RandomStream<double>& random, Mixture& children) {
    if (links_.empty()) return;
    factor(later);
    for (const Component& next : later) {
      if (next.mode != mode) continue;
      const std::vector<Index>& likely = screen_.passed(
          next.mean, negligible, [&](Index k) { return log_weight_of(links_[k], next); });
      if (!weigh(likely, next)) continue;
      const std::size_t first = children.size();
      const double level = 1 / std::max(1.0, most_children * next.weight);
      double reached = links_.size() > 1 ? random.uniform() : 0;
      double total = 0;
      for (const Index k : likely) {
        Link& link = links_[k];
        if (link.chance < level) {
          if ((reached += link.chance / level) < 1) continue;
          reached -= 1;
        }
        Component child = child_of(link, next);
        child.weight *= std::max(link.chance, level);
        if (!is_sound(child)) continue;
        total += child.weight;
        children.push_back(std::move(child));
      }
      for (std::size_t i = first; i < children.size(); ++i)
        children[i].weight *= next.weight / total;
    }
  }

 private:
  /// Of a whole step, beside one for each component. Links of less weight are drawn systematically.
  static constexpr double most_children = 200;
  /// A link whose log-weight is surely this far below another's is not weighed.
  static constexpr double negligible = 20;
  /// A squared distance, in the link's deviations, at which it explains nothing: the later estimate
  /// has come from elsewhere, or has blown up.
  static constexpr double unexplained = 1e8;
  static constexpr int most_linearisations = 4;
  /// A linearisation holds if it misses by this share of a deviation. Its errors add up over steps.
  static constexpr S linear_enough = S(0.001);
  /// A step contracts if it takes this much from half the covariance's log determinant.
  static constexpr double least_contraction = 0.001;
  /// The misfit, for each tangent, that a new linearisation may have where the step does not
  /// contract.
  static constexpr double roomy_misfit = 10;

  struct Link {
    const Component* before;
    double log_weight;
    S scale;
    Belief<Model> after;
    double chance = 0;
    double log_determinant = 0;
    std::optional<Forecast<Model>> forecast = {};
    /// Made when first needed.
    std::optional<Covariance> jacobian = {};
    std::optional<BackwardGain<Model>> gain = {};
  };

  State centre_at(const State& x, [[maybe_unused]] S scale) const {
    if constexpr (Transition::has_scale) {
      return model_.space().plus(
          transition_.centre(x, input_),
          transition_.noise().colour(zeros<Tangent>(model_.tangents()), scale));
    } else {
      return transition_.mean(model_.space(), x, input_);
    }
  }

  Covariance noise_at([[maybe_unused]] const State& x, [[maybe_unused]] S scale) const {
    if constexpr (Transition::has_scale) {
      return scaled(scale, transition_.noise().root().covariance());
    } else {
      return transition_.noise_covariance(model_.space(), x, input_);
    }
  }

  Covariance jacobian_at(const State& x) const {
    return dense(transition_.state_jacobian(model_.space(), x, input_));
  }

  /// The covariance of the second-order terms: half the sum of H_j H_j', where H_j is the change in
  /// F L along column j of the root L. Without it, a link would rule out the filter's own
  /// prediction.
  Covariance curvature(const Component& before, const Covariance& jacobian) const {
    const Index n = model_.tangents();
    const Cholesky<S, Model::tangent_size> root(before.covariance);
    auto sum = zeros<Covariance>(n, n);
    for (Index j = 0; j < n; ++j) {
      const State x = model_.space().plus(before.mean, column_of(root.lower(), j));
      const Covariance change = times(subtract(jacobian_at(x), jacobian), root.lower());
      if (all_finite(change)) sum = add(sum, outer_square(change));
    }
    return scaled(S(0.5), sum);
  }

  void add_link(const Component& before, double log_weight, S scale, const Belief<Model>& after) {
    if (all_finite(after.mean) && all_finite(after.covariance))
      links_.push_back({&before, log_weight, scale, after});
  }

  void factor(const Mixture& later) {
    const Index n = model_.tangents();
    padding_ = {zeros<Tangent>(n), zeros<Tangent>(n)};
    for (const Component& next : later) {
      for (Index i = 0; i < n; ++i)
        padding_.later_variances[i] += static_cast<S>(next.weight) * next.covariance(i, i);
    }
    for (const Link& link : links_) {
      const Tangent offset = model_.space().minus(link.after.mean, links_[0].after.mean);
      for (Index i = 0; i < n; ++i)
        padding_.spread[i] = std::max(padding_.spread[i], square(offset[i]));
    }
    for (Link& link : links_) {
      link.forecast.emplace(link.after.covariance, padding_);
      if (links_.size() > 1 || !is_linear) link.log_determinant = link.forecast->log_determinant();
    }
    screen_.prepare(model_, links_);
  }

  double log_weight_of(const Link& link, const Component& next) const {
    const double distance =
        link.forecast->distance(model_.space().minus(next.mean, link.after.mean));
    return distance < unexplained ? link.log_weight - link.log_determinant - distance / 2
                                  : -infinity<double>;
  }

  /// Sets the chance of each of these links, and returns whether any has one.
  bool weigh(const std::vector<Index>& listed, const Component& next) {
    double top = -infinity<double>;
    for (const Index k : listed) {
      Link& link = links_[k];
      link.chance = link.log_weight - link.log_determinant;
      if (link.chance > top - negligible) link.chance = log_weight_of(link, next);
      top = std::max(top, link.chance);
    }
    if (!is_finite(top)) return false;
    double total = 0;
    for (const Index k : listed) {
      double& chance = links_[k].chance;
      total += chance = chance > top - negligible ? std::exp(chance - top) : 0;
    }
    for (const Index k : listed) links_[k].chance /= total;
    return true;
  }

  static bool is_sound(const Component& child) {
    return child.weight > 0 && all_finite(child.mean) && all_finite(child.covariance) &&
           child.covariance.diagonal().minCoeff() >= 0;
  }

  /// Its weight is a factor for the link's chance.
  Component child_of(Link& link, const Component& next) const {
    const Component& before = *link.before;
    if (!link.gain) {
      link.jacobian = jacobian_at(before.mean);
      link.gain.emplace(before.covariance, *link.jacobian, link.after.covariance, *link.forecast);
    }
    const Tangent offset = model_.space().minus(next.mean, link.after.mean);
    const State mean = model_.space().plus(before.mean, link.gain->shift(offset));
    if constexpr (!is_linear) {
      if (auto better = linearised_again(link, next, offset, mean)) return *better;
    }
    return {1, mean, link.gain->covariance(next.covariance), {}, before.mode};
  }

  /// Whether `image` + `jacobian` (x - `point`) is about `exact`.
  bool holds(const State& point, const State& image, const Covariance& jacobian, const State& x,
             const State& exact, const Tangent& variances) const {
    const auto& space = model_.space();
    const Tangent miss =
        subtract(space.minus(exact, image), times(jacobian, Tangent(space.minus(x, point))));
    for (Index i = 0; i < miss.size(); ++i) {
      if (square(miss[i]) > square(linear_enough) * variances[i]) return false;
    }
    return true;
  }

  /// Gauss-Newton steps from `x`. It is empty if none is needed, or they do harm.
  std::optional<Component> linearised_again(const Link& link, const Component& next,
                                            const Tangent& first_offset, State x) const {
    const auto& space = model_.space();
    const Component& before = *link.before;
    State point = before.mean;
    State image = link.after.mean;
    Covariance jacobian = *link.jacobian;
    Covariance predicted = link.after.covariance;
    Tangent offset = first_offset;
    std::optional<Forecast<Model>> forecast;
    for (int round = 0; round < most_linearisations; ++round) {
      const State exact = centre_at(x, link.scale);
      const Covariance noise = noise_at(x, link.scale);
      if (holds(point, image, jacobian, x, exact, next.covariance.diagonal() + noise.diagonal()))
        break;
      point = x;
      image = exact;
      jacobian = jacobian_at(x);
      predicted = add(sandwich(jacobian, before.covariance), noise);
      forecast.emplace(predicted, padding_);
      const Tangent back = space.minus(before.mean, x);
      offset = subtract(space.minus(next.mean, image), times(jacobian, back));
      x = space.plus(x, add(back, times(before.covariance,
                                        transposed_times(jacobian, forecast->root.solve(offset)))));
    }
    if (!forecast) return std::nullopt;
    // Motion that contracts expands on the way back, and there a new linearisation may only improve
    // the fit.
    const double log_determinant = forecast->log_determinant();
    const double distance = forecast->distance(offset);
    const double first_distance = link.forecast->distance(first_offset);
    const double misfit = distance + forecast->root.solve(next.covariance).trace();
    const auto n = static_cast<double>(model_.tangents());
    if (!(misfit <= n)) {
      const bool contracts =
          log_determinant <
          Forecast<Model>(before.covariance, padding_).log_determinant() - least_contraction;
      const double first_misfit =
          first_distance + link.forecast->root.solve(next.covariance).trace();
      if (!(misfit <= std::max(first_misfit, contracts ? n : roomy_misfit * n)))
        return std::nullopt;
    }
    const double log_change =
        (first_distance - distance) / 2 + link.log_determinant - log_determinant;
    const BackwardGain<Model> gain(before.covariance, jacobian, predicted, *forecast);
    // The bound only keeps the exponential finite.
    Component child{std::exp(std::clamp(log_change, -300.0, 300.0)),
                    x,
                    gain.covariance(next.covariance),
                    {},
                    before.mode};
    if (!is_sound(child)) return std::nullopt;
    return child;
  }

  const Model& model_;
  const Transition& transition_;
  const typename Model::Input& input_;
  Padding<Model> padding_;
  std::vector<Link> links_;
  LinkScreen<Model> screen_;
};

}  // namespace pflow::detail
