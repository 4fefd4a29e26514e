// Compiles only if the flags lead to pflow, to Eigen, and to xsimd or its absence. It stands in for
// the README's program, which takes three times as long to build.
#include <iostream>
#include <pflow/math/functions.hpp>
#include <pflow/version.hpp>

static_assert(PFLOW_VERSION_MAJOR > 0 || PFLOW_VERSION_MINOR >= 2);

int main() {
  const Eigen::Vector2d sides = pflow::vector(3.0, 4.0);
  std::cout << "estimate " << pflow::sqrt(sides.dot(sides)) << "\ntruth 5\n";
}
