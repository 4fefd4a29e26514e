// Built without optimisation, so every inline function is one that the linker could merge.
#include "levels.hpp"

#include <pflow/math/functions.hpp>

namespace {

constexpr int width = pflow::Lanes<>::width<double>;

// With the wrong level's instructions, this would stop the program before main.
const Eigen::VectorXd weights = Eigen::VectorXd::Constant(64, ++constructions);

}  // namespace

int lane_width() { return width; }

double sum_of_exponentials(const std::vector<double>& values) {
  pflow::detail::require(!values.empty(), "the number of values", 0, "it must be positive");
  pflow::detail::LaneOf<double, width> sum = 0;
  for (const double value : values) sum += pflow::exp(decltype(sum)(value));
  return pflow::detail::to_array(sum).back() * weights.mean();
}
