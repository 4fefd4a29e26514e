/// @file
/// A flow as one of the proposals of `MisAuxiliary`.
///
/// The flow takes the transition's noise v0 to v = A v0 + b. So at any proposal's draw v, its
/// density is p(A^-1 (v - b)) / |det A|.
#pragma once

#include <pflow/filter/flow/mis_proposals.hpp>
#include <pflow/filter/flow/pfpf.hpp>

#include <pflow/math/detail/elimination.hpp>

namespace pflow {

/// Draws from the transition and moves the draw as `PfPf` does by default. A filter that has
/// one also has the guided first update, in which the other proposals take no part.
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
    maps_.find(generation, flow_, observation, generation.model.transition());
  }

  template <class Observation>
  Vector<T, Model::state_size> sample(const Ancestor<Model, Observation, T>& ancestor,
                                      const MaskOf<T>& /*wanted*/) const {
    const Model& model = ancestor.model();
    const auto centre = model.transition().centre(ancestor.state(), ancestor.inputs());
    const Tangent drawn = model.space().minus(ancestor.drawn(), centre);
    const Tangent shift = maps_.template displacement<typename Observation::Read>(
        model, ancestor.first(), centre, ancestor.predicted(), drawn);
    return model.space().plus(centre, add(drawn, shift));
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
    const auto mean = ancestor.predicted();
    const auto displacement = [&](const Tangent& noise) {
      return maps_.template displacement<Read>(model, ancestor.first(), centre, mean, noise);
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
           maps_.template log_determinant<T>(ancestor.first());
  }

 private:
  Flow flow_;
  TransitionMaps<Model> maps_;
};

template <class Given>
inline constexpr bool is_flow_proposal = false;
template <class Flow>
inline constexpr bool is_flow_proposal<FlowProposal<Flow>> = true;

}  // namespace detail
}  // namespace pflow
