/// @file
/// The proposals that `MisAuxiliary` mixes: the transition, and your own.
#pragma once

#include <pflow/cycle/step.hpp>

namespace pflow {

/// Draws from the transition. Mixing it in with balance weights keeps every weight bounded.
struct TransitionProposal {};

namespace detail {

template <class Sample, class LogDensity, bool OnLanes>
struct UserProposal {
  Box<Sample> sample;
  Box<LogDensity> log_density;
};

}  // namespace detail

/// A proposal from two generic functions: `sample(ancestor, random)` returns a state, and
/// `log_density(ancestor, x)` its log-density, with all constants. `ancestor` is an `Ancestor` and
/// `random` a `RandomStream`. The density is also asked about other proposals' draws.
template <class Sample, class LogDensity>
detail::UserProposal<Sample, LogDensity, true> proposal(Sample sample, LogDensity log_density) {
  return {detail::Box<Sample>(std::move(sample)), detail::Box<LogDensity>(std::move(log_density))};
}

/// The same for functions that cannot run on lanes. They are called once for each particle.
template <class Sample, class LogDensity>
detail::UserProposal<Sample, LogDensity, false> scalar_proposal(Sample sample,
                                                                LogDensity log_density) {
  return {detail::Box<Sample>(std::move(sample)), detail::Box<LogDensity>(std::move(log_density))};
}

namespace detail {

/// A proposal at work in one filter.
///
/// `prepare` runs once the ancestors are chosen. `sample(ancestor, wanted)` need only fill the
/// slots that are `wanted`. `log_density(ancestor, x, log_transition)` is also given the
/// transition's.
template <class Model, class Given>
struct Sampler {
  static constexpr bool is_proposal = false;
  static constexpr bool has_density = true;
};

struct SamplerDefaults {
  static constexpr bool is_proposal = true;
  static constexpr bool has_density = true;

  template <class Model>
  void require_fits(const Model& /*model*/) const {}

  template <class Model, class Observation>
  void prepare(Generation<Model>& /*generation*/, const Observation& /*observation*/) const {}
};

template <class Model>
struct Sampler<Model, TransitionProposal> : SamplerDefaults {
  explicit Sampler(TransitionProposal /*given*/) {}

  template <class Parent, class Mask>
  typename Parent::State sample(const Parent& ancestor, const Mask& /*wanted*/) const {
    return ancestor.drawn();
  }

  template <class Parent, class T>
  T log_density(const Parent& /*ancestor*/, const typename Parent::State& /*x*/,
                const T& log_transition) const {
    return log_transition;
  }
};

template <class Sample>
struct WrongProposal {
  static_assert(never<Sample>,
                "pflow: a proposal needs sample(const auto& ancestor, auto& random), which returns "
                "a state, and log_density(const auto& ancestor, const auto& x).");
};

template <class Model, class Sample, class LogDensity, bool OnLanes>
class Sampler<Model, UserProposal<Sample, LogDensity, OnLanes>> : public SamplerDefaults {
 public:
  explicit Sampler(UserProposal<Sample, LogDensity, OnLanes> given) : given_(std::move(given)) {}

  template <class Parent, class T = typename Parent::Number>
  typename Parent::State sample(const Parent& ancestor,
                                [[maybe_unused]] const MaskOf<T>& wanted) const {
    if constexpr (OnLanes || width_of<T> == 1) {
      return draw(ancestor);
    } else {
      const auto flags = to_array(select(wanted, T(1), T(0)));
      std::array<typename Model::State, width_of<T>> states;
      for (int l = 0; l < width_of<T>; ++l) {
        const auto one = ancestor.slot(l);
        states[l] = flags[l] > 0 ? draw(one) : one.state();
      }
      return tabulate<typename Parent::State>(states[0].size(), [&](Index i) {
        return generate<T>([&](int l) { return states[l][i]; });
      });
    }
  }

  template <class Parent, class T>
  T log_density(const Parent& ancestor, const typename Parent::State& x,
                const T& /*log_transition*/) const {
    if constexpr (OnLanes) {
      return density(ancestor, x);
    } else {
      return generate<T>([&](int l) { return density(ancestor.slot(l), Parent::slot_of(x, l)); });
    }
  }

 private:
  template <class Parent, class T = typename Parent::Number>
  typename Parent::State draw(const Parent& ancestor) const {
    using State = typename Parent::State;
    if constexpr (std::is_invocable_v<const Sample&, const Parent&, RandomStream<T>&>) {
      const Model& model = ancestor.model();
      const State drawn = on_every_path<T>([&] {
        RandomStream<T> random = ancestor.stream();
        return conform<State, Sample>(call(*given_.sample, ancestor, random), model.states(), 1);
      });
      // Adding zero brings angles back into their range.
      return model.space().plus(drawn, zeros<Vector<T, Model::tangent_size>>(model.tangents()));
    } else {
      static_cast<void>(WrongProposal<Sample>{});
      return {};
    }
  }

  template <class Parent, class T = typename Parent::Number>
  T density(const Parent& ancestor, const typename Parent::State& x) const {
    if constexpr (std::is_invocable_v<const LogDensity&, const Parent&, decltype(x)>) {
      return conformed_call<Vector<T, 1>>(*given_.log_density, 1, 1, ancestor, x)[0];
    } else {
      static_cast<void>(WrongProposal<Sample>{});
      return T(0);
    }
  }

  UserProposal<Sample, LogDensity, OnLanes> given_;
};

}  // namespace detail
}  // namespace pflow
