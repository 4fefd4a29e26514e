/// @file
/// A switching transition: each component branches into every mode that may follow its own.
#pragma once

#include <pflow/gaussian_sum/detail/predict.hpp>
#include <pflow/gaussian_sum/detail/saved_state.hpp>
#include <pflow/kalman/detail/modeless.hpp>

namespace pflow::detail::sum {

/// All that depends on whether a model has modes. One without is the case of one mode.
template <class Model, bool = has_modes<Model>>
struct Modes {
  static constexpr int count = 1;
  using State = typename Model::State;

  Modes(const Model& /*model*/, Index /*ceiling*/) {}

  const Model& base(const Model& model) const { return model; }
  static const WeightedGaussian<Model>& listed(const Component<Model>& own) { return own; }
  static Component<Model> unlisted(const WeightedGaussian<Model>& given) {
    return {given.weight, given.mean, given.covariance};
  }
  static State with_likeliest(const State& mean, const Mixture<Model>& /*mixture*/) { return mean; }
  static void spread_initially(const Model& /*model*/, Mixture<Model>& /*mixture*/) {}
  static void spread_like(const Mixture<Model>& /*other*/, Mixture<Model>& /*mixture*/) {}

  static void prepare(const Model& model, Workspace<Model>& work) {
    Prediction<Model>::prepare(model.tangents(), model.transition(), work);
  }

  /// Moves `start` into `next`, and adds to the progress.
  static void predict(const Model& model, Context<Model>& context,
                      const typename Model::Input& input, const Mixture<Model>& start,
                      Mixture<Model>& next, Progress<Model>& progress) {
    Prediction<Model> prediction(context, model.transition(), input);
    progress.add_noise(prediction.noise_at(start[0]));
    progress.dropped += prediction.run(start, next);
  }

  static void write(ArchiveWriter& /*out*/, const Mixture<Model>& /*mixture*/) {}
  static void read(ArchiveReader& /*in*/, Mixture<Model>& /*mixture*/) {}
};

/// The filter's own components are those of `Base`, and keep their mode beside their mean.
template <class Model>
struct Modes<Model, true> {
  using Base = typename Modeless<Model>::Type;
  static constexpr int count = Model::Transition::modes;
  static constexpr int size = Base::state_size;
  using Chances = Vector<double, count>;

  Modes(const Model& model, Index ceiling) : first_mode(std::get<0>(mode_models(model))) {
    require(ceiling >= count, "options.particles", ceiling, "each mode needs a component");
  }

  Base first_mode;

  const Base& base(const Model& /*model*/) const { return first_mode; }

  static WeightedGaussian<Model> listed(const Component<Base>& own) {
    return {own.weight, with_mode(own.mean, static_cast<typename Model::Scalar>(own.mode)),
            own.covariance};
  }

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

  static typename Model::State with_likeliest(const typename Base::State& mean,
                                              const Mixture<Base>& mixture) {
    return with_likeliest_mode(mean, chances(mixture));
  }

  static void spread_initially(const Model& model, Mixture<Base>& mixture) {
    spread(mixture, model.transition().initial());
  }
  static void spread_like(const Mixture<Base>& other, Mixture<Base>& mixture) {
    spread(mixture, chances(other));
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

  static void predict(const Model& model, Context<Base>& context,
                      const typename Model::Input& input, const Mixture<Base>& start,
                      Mixture<Base>& next, Progress<Base>& progress) {
    Mixture<Base>& source = context.work.gated;
    Mixture<Base>& moved = context.work.between;
    next.clear();
    const auto chain = model.transition().chain(input);
    int to = 0;
    const auto branch = [&](const auto& transition) {
      const int mode = to++;
      source.clear();
      for (const auto& c : start) {
        const double weight = c.weight * chain(c.mode, mode);
        if (weight > 0)
          source.push_back(
              {weight, c.mean, c.covariance, c.mode == mode ? c.error : MotionError{}});
      }
      if (source.empty()) return;
      // Within its branch, a mode that is very unlikely keeps its components.
      const double chance = normalise(source);
      Prediction<Base, Plain<decltype(transition)>> prediction(context, transition, input);
      progress.add_noise(
          scaled(static_cast<typename Model::Scalar>(chance), prediction.noise_at(source[0])));
      progress.dropped += prediction.run(source, moved);
      context.reduce(moved);
      for (const auto& c : moved)
        next.push_back({c.weight * chance, c.mean, c.covariance, c.error, mode});
      if (next.count() <= context.ceiling) return;
      const double total = context.reduce(next);
      for (auto& c : next) c.weight *= total;
    };
    std::apply([&](const auto&... one) { (branch(one), ...); }, model.transition().transitions());
    normalise(next);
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
