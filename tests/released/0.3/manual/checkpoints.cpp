#include <iostream>
#include <pflow/pflow.hpp>
#include <filesystem>
#include <fstream>

namespace page_checkpoints {
void blocks() {
{
const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
const pflow::Options options;
pflow::Guided filter{model, options};
{



{
  std::ofstream file("filter.new", std::ios::binary);
  filter.save(file);
}
std::filesystem::rename("filter.new", "filter.state");  // a failed save spares the last one

pflow::Guided restored{model, options};
std::ifstream file("filter.state", std::ios::binary);
restored.load(file);
}}}
void main() {}
}
