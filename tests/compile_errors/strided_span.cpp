// error: a Span views contiguous values
#include <pflow/core/types.hpp>

double first(const Eigen::Matrix2Xd& states) {
  const auto row = states.row(1);
  return pflow::Span<const double>(row)[0];
}
