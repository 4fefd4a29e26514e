#include <cmath>
#include <cstdio>
#include <pflow/core/invalid_argument.hpp>

#include "levels.hpp"

int main() {
  std::printf("lanes %d\nconstructions %d\n", lane_width(), constructions);
  std::printf("estimate %f\ntruth %f\n", sum_of_exponentials({1, 2}), std::exp(1) + std::exp(2));
  try {
    sum_of_exponentials({});
  } catch (const pflow::InvalidArgument&) {
    return 0;
  }
  return 1;
}
