/// @file
/// The fit that one would write by hand: BFGS on central differences, with a backtracking line
/// search, and then a Hessian by differences.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Core>

namespace plain {

struct Maximum {
  Eigen::VectorXd point;
  Eigen::VectorXd errors;
  double value = 0;
};

template <class F>
Maximum bfgs(const F& f, Eigen::VectorXd x) {
  const Eigen::Index n = x.size();
  const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(n, n);
  const auto gradient = [&](const Eigen::VectorXd& at) {
    Eigen::VectorXd g(n);
    for (Eigen::Index i = 0; i < n; ++i)
      g[i] = (f(at + 1e-5 * unit.col(i)) - f(at - 1e-5 * unit.col(i))) / 2e-5;
    return g;
  };
  double value = f(x);
  Eigen::VectorXd g = gradient(x);
  Eigen::MatrixXd inverse = unit;
  for (int iteration = 0; iteration < 1000; ++iteration) {
    Eigen::VectorXd step = inverse * g;
    step /= std::max(1.0, step.cwiseAbs().maxCoeff());
    double next = f(x + step);
    for (int k = 0; k < 30 && !(next >= value + 1e-4 * g.dot(step)); ++k) next = f(x + (step /= 2));
    const double gain = next - value;
    x += step;
    value = next;
    // The tolerance of R's optim.
    if (gain < 1e-8 * std::abs(value)) break;
    const Eigen::VectorXd change = g - gradient(x);
    g -= change;
    const double curvature = change.dot(step);
    if (curvature <= 0) continue;
    const Eigen::MatrixXd keep = unit - step * change.transpose() / curvature;
    inverse = keep * inverse * keep.transpose() + step * step.transpose() / curvature;
  }
  Eigen::MatrixXd information(n, n);
  for (Eigen::Index i = 0; i < n; ++i) {
    for (Eigen::Index j = 0; j <= i; ++j) {
      const Eigen::VectorXd sum = 1e-3 * (unit.col(i) + unit.col(j));
      const Eigen::VectorXd difference = 1e-3 * (unit.col(i) - unit.col(j));
      const double across = i == j ? 2 * value : f(x + difference) + f(x - difference);
      information(i, j) = information(j, i) = (across - f(x + sum) - f(x - sum)) / 4e-6;
    }
  }
  return {x, information.ldlt().solve(unit).diagonal().cwiseSqrt(), value};
}

}  // namespace plain
