// error: this filter weights by the transition's density
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/filter/flow/pfapf.hpp>

void filter_once() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1},
      pflow::noise_driven_transition<1>([](const auto& x, const auto& w) { return x[0] * w[0]; }),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::Gpfis{model}.step(1.0);
  pflow::PfApf{model, pflow::Edh{}}.step(1.0);
  pflow::MisAuxiliary{model, std::tuple{pflow::TransitionProposal{}}}.step(1.0);
}
