#include "eigen_argument.hpp"

void take(const Eigen::Anything& /*argument*/) {}
