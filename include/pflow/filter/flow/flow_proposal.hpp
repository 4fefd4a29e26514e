/// @file
/// A flow as one of the proposals of `MisAuxiliary`. Its density at another proposal's draw comes
/// from inverting its affine map.
#pragma once

#include <pflow/filter/flow/mis_proposals.hpp>
#include <pflow/filter/flow/pfpf.hpp>

#include <pflow/math/detail/elimination.hpp>

namespace pflow {

/// Draws from the transition and moves the draw as PF-PF does. `Ledh` and `ClusteredLedh` take
/// each ancestor's transition for their prior, and `Edh` the moments of the predicted cloud.
template <class Flow>
struct FlowProposal {
  explicit FlowProposal(Flow given = Flow()) : flow(std::move(given)) {}

  Flow flow;
};

namespace detail {

template <class Model, class Flow>
class Sampler<Model, FlowProposal<Flow>> {
  using T = typename Model::MatrixBlock;
  using Tangent = Vector<T, Model::tangent_size>;

 public:
  static constexpr bool is_proposal = true;
  static constexpr bool has_density = detected<HasAffineMap, Flow>;

  explicit Sampler(FlowProposal<Flow> given) : flow_(std::move(given.flow)) {}

  void require_fits(const Model& model) const { require_flow_fits(flow_, model.tangents()); }

  template <class Observation>
  void prepare(Generation<Model>& generation, const Observation& observation) {
    using Read = typename Observation::Read;
    const Model& model = generation.model;
    families_.find(generation);
    if constexpr (Flow::scope == FlowScope::shared) {
      const Frame<Model, Read, typename Model::Scalar> frame(
          model, predict_shared(generation, SampleCovariance{}, Belief<Model>{}));
      maps_.share(generation, flow_, observation, frame);
    } else {
      const auto& transition = model.transition();
      const auto& input = generation.pending[0].input;
      const auto anchor_of = [&](const auto& family_of) {
        const auto parent = generation.template parents_of<T>(
            [&](int l) { return families_.eldest(family_of(l)); });
        const Frame<Model, Read, T> frame(
            model, {transition.mean(model.space(), parent, input),
                    convert<T>(transition.noise_covariance(model.space(), parent, input))});
        return Anchor<Model, Read, T>{frame, frame.problem(observation).origin()};
      };
      maps_.localise(generation, flow_, observation, families_.count(), anchor_of,
                     [&](Index family) { return families_.size_of(family); });
    }
  }

  template <class Observation>
  Vector<T, Model::state_size> sample(const Ancestor<Model, Observation, T>& ancestor,
                                      const MaskOf<T>& /*wanted*/) const {
    const Model& model = ancestor.model();
    const auto centre = model.transition().centre(ancestor.state(), ancestor.inputs());
    const Tangent drawn = model.space().minus(ancestor.drawn(), centre);
    return model.space().plus(
        centre, add(drawn, maps_.table().template displacement<typename Observation::Read>(
                               model, map_of(ancestor.first()), centre, drawn)));
  }

  template <class Observation>
  T log_density(const Ancestor<Model, Observation, T>& ancestor,
                const Vector<T, Model::state_size>& x, const T& /*log_transition*/) const {
    using Read = typename Observation::Read;
    // The displacement depends on these components of the noise alone.
    using Moving = std::conditional_t<is_flat<typename Model::Space>, Read, Components<>>;
    const Model& model = ancestor.model();
    const auto& transition = model.transition();
    const auto centre = transition.centre(ancestor.state(), ancestor.inputs());
    const auto map = map_of(ancestor.first());
    const auto displacement = [&](const Tangent& noise) {
      return maps_.table().template displacement<Read>(model, map, centre, noise);
    };

    Tangent probe = zeros<Tangent>(model.tangents());
    const Tangent shift = displacement(probe);
    const Tangent flowed = model.space().minus(x, centre);
    const auto target = as_matrix(Moving::read(subtract(flowed, shift)));
    auto matrix = identity<Matrix<T, rows_of<decltype(target)>>>(target.size());
    for (Index j = 0; j < target.size(); ++j) {
      probe[Moving::index(j)] = T(1);
      const Tangent column = subtract(displacement(probe), shift);
      probe[Moving::index(j)] = T(0);
      for (Index i = 0; i < target.size(); ++i) matrix(i, j) += column[Moving::index(i)];
    }
    const auto source = solve_square(matrix, target);
    for (Index j = 0; j < target.size(); ++j) probe[Moving::index(j)] = source[j];
    const Tangent drawn = subtract(flowed, displacement(probe));
    return transition.noise(model.space(), ancestor.state(), ancestor.inputs()).log_density(drawn) -
           maps_.table().log_determinant(map);
  }

 private:
  auto map_of(Index first) const { return maps_.template pick<T>(families_.of_children(first)); }

  Flow flow_;
  Families families_;
  FlowMaps<Model> maps_;
};

}  // namespace detail
}  // namespace pflow
