// error: BlockPf needs a likelihood that is a product over the measurement's entries
#include <pflow/filter/comparison/block_pf.hpp>
#include <pflow/model/likelihood/log_density.hpp>

int main() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
      pflow::log_density_likelihood([](const auto& x, double z) { return -pflow::abs(x[0] - z); })};
  pflow::BlockPf filter{model, {{0}}};
  filter.step(1.0);
}
