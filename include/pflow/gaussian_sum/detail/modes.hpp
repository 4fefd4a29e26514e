/// @file
/// A switching transition: each component branches into every mode that may follow its own.
#pragma once

#include <pflow/gaussian_sum/detail/predict.hpp>
#include <pflow/gaussian_sum/detail/saved_state.hpp>
#include <pflow/kalman/detail/modeless.hpp>

namespace pflow::detail::sum {

/// What a filter needs for `Model`'s modes, which is nothing if it has none.
template <class Model, bool = has_modes<Model>>
struct Modes {
  static constexpr int count = 1;

  Modes(const Model& /*model*/, Index /*ceiling*/) {}
};

/// The filter's own components are those of `Base`, and keep their mode beside their mean.
template <class Model>
struct Modes<Model, true> {
  using Base = typename Modeless<Model>::Type;
  static constexpr int count = Model::Transition::modes;
  static constexpr int size = Base::state_size;
  using Chances = Vector<double, count>;

  Modes(const Model& model, Index ceiling) : base(std::get<0>(mode_models(model))) {
    require(ceiling >= count, "options.particles", ceiling, "each mode needs a component");
  }

  Base base;

  static Component<Base> unlisted(const WeightedGaussian<Model>& given) {
    const double mode = given.mean[size];
    require(mode >= 0 && mode < count && mode == std::floor(mode),
            "the last entry of a component's mean", mode, "it must be the number of a mode");
    return {given.weight,
            leading<size>(given.mean),
            given.covariance,
            {},
            static_cast<std::int32_t>(mode)};
  }

  static Chances chances(const Mixture<Base>& mixture) {
    auto sums = zeros<Chances>(count);
    for (const auto& c : mixture) sums[c.mode] += c.weight;
    return sums;
  }

  /// Makes a copy of each component for each mode that has a chance.
  static void spread(Mixture<Base>& mixture, const Chances& chances) {
    for (Index i = 0, end = mixture.count(); i < end; ++i) {
      const auto original = mixture[i];
      mixture[i].weight *= chances[0];
      for (int k = 1; k < count; ++k) {
        mixture.push_back(
            {original.weight * chances[k], original.mean, original.covariance, {}, k});
      }
    }
    mixture.drop([](const auto& c) { return c.weight == 0; });
  }

  static void prepare(const Model& model, Workspace<Base>& work) {
    std::apply(
        [&](const auto&... one) {
          (Prediction<Base, Plain<decltype(one)>>::prepare(model.tangents(), one, work), ...);
        },
        model.transition().transitions());
  }

  /// Moves `start` into `next`, and adds to its progress. `source` is scratch space.
  static void predict(const Model& model, Context<Base>& context,
                      const typename Model::Input& input, const Mixture<Base>& start,
                      Mixture<Base>& source, Current<Base>& next) {
    Mixture<Base>& moved = context.work.between;
    next.mixture.clear();
    int to = 0;
    const auto branch = [&](const auto& transition) {
      const int mode = to++;
      source.clear();
      for (const auto& c : start) {
        const double weight = c.weight * model.transition().chain()(c.mode, mode);
        if (weight > 0)
          source.push_back({weight, c.mean, c.covariance, c.mode == mode ? c.clock : ProbeClock{}});
      }
      if (source.empty()) return;
      // Within its branch, a mode that is very unlikely keeps its components.
      const double chance = normalise(source);
      Prediction<Base, Plain<decltype(transition)>> prediction(context, transition, input);
      next.progress.add_noise(
          scaled(static_cast<typename Model::Scalar>(chance), prediction.noise_at(source[0])));
      next.progress.dropped += prediction.run(source, moved);
      context.reduce(moved);
      for (const auto& c : moved)
        next.mixture.push_back({c.weight * chance, c.mean, c.covariance, c.clock, mode});
      if (next.mixture.count() <= context.ceiling) return;
      const double total = context.reduce(next.mixture);
      for (auto& c : next.mixture) c.weight *= total;
    };
    std::apply([&](const auto&... one) { (branch(one), ...); }, model.transition().transitions());
    normalise(next.mixture);
  }

  static void write(ArchiveWriter& out, const Mixture<Base>& mixture) {
    out.write(std::int64_t{count});
    for (const auto& c : mixture) out.write(c.mode);
  }

  static void read(ArchiveReader& in, Mixture<Base>& mixture) {
    require_match("number of modes", in.next<std::int64_t>(), std::int64_t{count});
    for (auto& c : mixture) {
      in.read(c.mode);
      require_sound(c.mode >= 0 && c.mode < count, "a component's mode is not one of this model's");
    }
  }
};

}  // namespace pflow::detail::sum
