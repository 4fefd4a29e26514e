// error: pflow: this filter needs additive noise, and cannot follow a switching_transition
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/model/transition/switching.hpp>

void follow() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1},
      pflow::switching_transition(Eigen::Matrix2d::Constant(0.5), Eigen::Vector2d(1, 0),
                                  pflow::linear_transition(1.0, 1.0),
                                  pflow::linear_transition(1.0, 9.0)),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::PfPf{model, pflow::Ledh{}}.step(1.0);
  pflow::PfPf{model, pflow::Edh{}}.step(1.0);
}
