/// @file
/// The mixtures that a filter has held, and the pass back over them. correction.hpp has one step.
#pragma once

#include <pflow/gaussian_sum/detail/message.hpp>
#include <pflow/gaussian_sum/detail/summary.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/modeless.hpp>
#include <pflow/smoothing/detail/correction.hpp>

namespace pflow::detail {

template <class Model>
class MixtureHistory {
  using Base = typename Modeless<Model>::Type;
  using Input = typename Model::Input;

 public:
  using Mixture = sum::Mixture<Base>;

  /// Whether `note_prediction` is of use: there is one link for each component, and it is not
  /// linear.
  static constexpr bool wants_predictions() {
    if constexpr (has_modes<Model>) {
      return false;
    } else {
      return !Model::Transition::has_scale &&
             !Correction<Model, typename Model::Transition>::is_linear;
    }
  }

  /// Records the mixture from which a prediction is about to start.
  template <class Components>
  void push(const Components& components, const Input& input) {
    steps_.push_back({unlisted(components), {}, input});
  }

  void pop() { steps_.pop_back(); }

  /// Keeps the result of that prediction, if it has neither split nor merged. Without process noise
  /// the pass is stable only on the filter's own predictions, which may hold second-order terms.
  template <class Components>
  void note_prediction(const Components& components) {
    Step& step = steps_.back();
    const auto same_weight = [](const auto& a, const auto& b) { return a.weight == b.weight; };
    if (!std::equal(step.before.begin(), step.before.end(), components.begin(), components.end(),
                    same_weight))
      return;
    step.after.reserve(step.before.size());
    for (const auto& one : components) step.after.push_back({one.mean, one.covariance});
  }

  /// The number of steps, with the filter's present one.
  std::size_t count() const { return steps_.size() + 1; }

  /// Calls `visit(k, mixture, is_smoothed)` from the last step but one to the first. Each mixture
  /// has at most `ceiling` components, or, if that is 0, one for each mode.
  template <class Components, class Visit>
  void go_back(const Model& model, const Components& last, Index ceiling, std::uint64_t seed,
               const Visit& visit) const {
    const Base base = without_modes(model);
    sum::Reducer<Base> reducer(0);
    Mixture later = unlisted(last);
    Mixture children;
    for (std::size_t k = steps_.size(); k-- > 0;) {
      const RandomKey key{seed, k, Purpose::smoothing};
      RandomStream<double> random(key);
      children.clear();
      correct(model, base, steps_[k], later, ceiling == 0, random, children);
      double total = 0;
      for (const auto& child : children) total += child.weight;
      const bool is_smoothed = total > least_explained;
      if (!is_smoothed) {
        children = steps_[k].before;
      } else if (ceiling > 0) {
        reducer.reduce(base, children, ceiling, wanted(base, children, ceiling), key.in_round(1));
      } else {
        merge_by_mode(base, children);
      }
      std::swap(later, children);
      visit(k, later, is_smoothed);
    }
  }

  /// As the filter lists its components.
  static WeightedGaussian<Model> listed(const sum::Component<Base>& own) {
    if constexpr (has_modes<Model>) {
      return {own.weight, with_mode(own.mean, static_cast<typename Model::Scalar>(own.mode)),
              own.covariance};
    } else {
      return own;
    }
  }

  /// As the filter's `mean()` and `covariance()`.
  static Belief<Model> moments(const Base& base, const Mixture& mixture) {
    const WeightedGaussian<Base> all = mixture.size() == 1
                                           ? WeightedGaussian<Base>(mixture[0])
                                           : mixture_moments(base, terms_in(mixture));
    if constexpr (has_modes<Model>) {
      auto chances = zeros<Vector<double, modes()>>(modes());
      for (const auto& one : mixture) chances[one.mode] += one.weight;
      return {with_likeliest_mode(all.mean, chances), all.covariance};
    } else {
      return {all.mean, all.covariance};
    }
  }

  void write(ArchiveWriter& out) const {
    out.write(std::uint64_t{steps_.size()});
    for (const Step& step : steps_) {
      out.write(std::uint64_t{step.before.size()}, !step.after.empty(), step.input);
      for (const auto& one : step.before) out.write(one.weight, one.mode, one.mean, one.covariance);
      for (const auto& one : step.after) out.write(one.mean, one.covariance);
    }
  }

  /// Into an empty history.
  void read(ArchiveReader& in, const Model& model) {
    const Base base = without_modes(model);
    for (auto left = in.next<std::uint64_t>(); left > 0; --left) {
      Step& step = steps_.emplace_back();
      const auto count = in.next<std::uint64_t>();
      const bool has_after = in.next<bool>();
      in.read(step.input);
      require_sound(count > 0, "one of its steps has no component");
      for (std::uint64_t i = 0; i < count; ++i) {
        auto& one = step.before.emplace_back();
        in.read(one.weight, one.mode);
        read_gaussian(in, base, one);
        require_sound(
            is_finite(one.weight) && one.weight > 0 && one.mode >= 0 && one.mode < modes(),
            "a component's weight or mode is out of range");
      }
      for (std::uint64_t i = 0; has_after && i < count; ++i)
        read_gaussian(in, base, step.after.emplace_back());
    }
  }

 private:
  /// The share of the later weight that must have children. With less, they would misstate it.
  static constexpr double least_explained = 0.5;

  struct Step {
    Mixture before;
    std::vector<Belief<Base>> after;  ///< One for each of `before`, or none.
    Input input;
  };

  static constexpr int modes() {
    if constexpr (has_modes<Model>) {
      return Model::Transition::modes;
    } else {
      return 1;
    }
  }

  template <class Components>
  static Mixture unlisted(const Components& components) {
    Mixture mixture;
    mixture.reserve(components.size());
    for (const auto& one : components) {
      if (!(one.weight > 0)) continue;
      if constexpr (has_modes<Model>) {
        mixture.push_back({one.weight,
                           leading<Base::state_size>(one.mean),
                           one.covariance,
                           {},
                           static_cast<std::int32_t>(one.mean[Base::state_size])});
      } else {
        mixture.push_back({one.weight, one.mean, one.covariance});
      }
    }
    return mixture;
  }

  static void correct(const Model& model, const Base& base, const Step& step, const Mixture& later,
                      [[maybe_unused]] bool is_imm, RandomStream<double>& random,
                      Mixture& children) {
    const auto through = [&](const auto& transition, int mode, const auto& chance_from) {
      Correction<Base, Plain<decltype(transition)>> correction(base, transition, step.input,
                                                               step.before.size());
      for (std::size_t i = 0; i < step.before.size(); ++i) {
        const auto& one = step.before[i];
        correction.add_source(one, one.weight * chance_from(one.mode),
                              step.after.empty() ? nullptr : &step.after[i]);
      }
      correction.run(later, mode, random, children);
    };
    if constexpr (has_modes<Model>) {
      const auto chain = model.transition().chain(step.input);
      int next = 0;
      const auto into_next = [&](const auto& transition) {
        const int to = next++;
        const auto chance_from = [&](int from) { return chain(from, to); };
        if (is_imm) {
          through_mixing(base, transition, step, to, chance_from, later, random, children);
        } else {
          through(transition, to, chance_from);
        }
      };
      std::apply([&](const auto&... one) { (into_next(one), ...); },
                 model.transition().transitions());
    } else {
      through(model.transition(), 0, [](int /*from*/) { return 1.0; });
    }
  }

  /// An IMM predicts a mode from one Gaussian with the moments of its sources, so that is the only
  /// link that agrees with its later estimates. What the step back has learnt of that Gaussian, the
  /// ratio of its child to it, then multiplies each source.
  template <class Transition, class ChanceFrom>
  static void through_mixing(const Base& base, const Transition& transition, const Step& step,
                             int mode, const ChanceFrom& chance_from, const Mixture& later,
                             RandomStream<double>& random, Mixture& children) {
    Mixture sources = step.before;
    for (auto& one : sources) one.weight *= chance_from(one.mode);
    sources.drop([](const auto& one) { return !(one.weight > 0); });
    if (sources.empty()) return;
    sum::normalise(sources);
    const auto moments = mixture_moments(base, terms_in(sources));
    const sum::Component<Base> start{1, moments.mean, moments.covariance, {}, sources[0].mode};
    Correction<Base, Transition> correction(base, transition, step.input, 1);
    correction.add_source(start, 1, nullptr);
    const std::size_t before = children.size();
    correction.run(later, mode, random, children);
    if (children.size() == before || sources.size() == 1) return;
    const auto child = children.back();
    children.pop_back();
    sum::List<double> gains;
    sum::Message<Base>(base, {start.mean, start.covariance}, {child.mean, child.covariance})
        .multiply(sources, gains);
    for (auto& one : sources) {
      one.weight *= child.weight;
      if (one.weight > 0 && all_finite(one.mean) && all_finite(one.covariance))
        children.push_back(one);
    }
  }

  /// Children that overlap add little, and each costs a linearisation for each of its own. So no
  /// more are wanted than fit side by side into their mixture.
  static Index wanted(const Base& base, Mixture& children, Index ceiling) {
    if (static_cast<double>(children.size()) <= sum::rule::overlapping) return ceiling;
    sum::normalise(children);
    const double volume = sum::volume_of(sum::summary_of(base, children));
    return static_cast<Index>(
        std::min(std::max(sum::rule::overlapping, volume), static_cast<double>(ceiling)));
  }

  static void merge_by_mode(const Base& base, Mixture& mixture) {
    Mixture merged;
    for (int mode = 0; mode < modes(); ++mode) {
      const auto in_mode = [&](const auto& one) { return one.mode == mode; };
      if (std::none_of(mixture.begin(), mixture.end(), in_mode)) continue;
      const auto all = mixture_moments(base, [&](const auto& visit) {
        for (const auto& one : mixture) {
          if (in_mode(one)) visit(one.weight, one.mean, &one.covariance);
        }
      });
      merged.push_back({all.weight, all.mean, all.covariance, {}, mode});
    }
    sum::normalise(merged);
    std::swap(merged, mixture);
  }

  std::vector<Step> steps_;
};

}  // namespace pflow::detail
