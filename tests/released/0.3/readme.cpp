#include <iostream>
#include <pflow/pflow.hpp>

int main() {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const auto range = [](const auto& x, const Eigen::Vector2d& at) { return (x - at).norm(); };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{{0, 0}, 50 * 50 * unit},     // somewhere, give or take 50 m
      pflow::linear_transition(unit, 1e-6 * unit),    // nearly still
      pflow::gaussian_likelihood(range, 0.1 * 0.1)};  // ranges good to 10 cm
  pflow::GaussianSum filter{model};                   // or Guided{model}, Bootstrap{model}, ...

  const Eigen::Vector2d truth(30, 40);
  pflow::RandomStream<> random({/*seed=*/1});
  // The first beacon leaves a ring, the second two points, and the third one.
  for (const Eigen::Vector2d& beacon : {Eigen::Vector2d(-10, 0), {40, -10}, {-30, 50}}) {
    for (int k = 0; k < 10; ++k) {
      const auto z = model.likelihood().sample(truth, random, beacon);
      const pflow::Report report = filter.step(pflow::Reading{z, beacon});
      const bool doubtful = !report.ok() || report.warning != pflow::Warning::none;
      if (doubtful) std::cerr << report.message() << '\n';
    }
  }
  std::cout << "estimate " << filter.mean().transpose() << '\n'
            << "truth    " << truth.transpose() << '\n';
}
