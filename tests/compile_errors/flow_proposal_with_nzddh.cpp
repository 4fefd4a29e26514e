// error: FlowProposal needs a flow with an affine map
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/flow/nzddh.hpp>

void filter_once() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::MisAuxiliary filter{model, std::tuple{pflow::FlowProposal{pflow::Nzddh{}}}};
  filter.step(1.0);
}
