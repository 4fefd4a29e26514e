#pragma once

#include <vector>

inline int constructions = 0;

int lane_width();

/// The sum of the exponentials. Throws `pflow::InvalidArgument` if there are none.
double sum_of_exponentials(const std::vector<double>& values);
