#include <iostream>
#include <pflow/pflow.hpp>

int main() {
  Eigen::Matrix4d motion = Eigen::Matrix4d::Identity();  // the state is x, y, vx, vy
  motion(0, 2) = motion(1, 3) = 1;
  const auto range_and_bearing = [](const auto& p) {
    return pflow::vector(p.norm(), pflow::atan2(p[1], p[0]));
  };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{Eigen::Vector4d(100, 50, 1, 0), Eigen::Vector4d(25, 25, 1, 1).asDiagonal()},
      pflow::linear_transition(motion, 0.01 * Eigen::Matrix4d::Identity()),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(range_and_bearing),
                                 Eigen::Vector2d(0.01, 1e-6).asDiagonal(), pflow::angles<1>)};

  pflow::Guided filter{model};  // or Bootstrap{model}, PfPf{model, pflow::Ledh{}}, ...
  const auto truth = pflow::simulate(model, 50, /*seed=*/1);
  for (const auto& z : truth.measurements) {
    const pflow::Report report = filter.step(z);
    if (!report.ok()) std::cerr << report.message() << '\n';
  }
  std::cout << "estimate " << filter.mean().transpose() << '\n'
            << "truth    " << truth.states.back().transpose() << '\n';
}
