// Tracks a ship from its bearing alone. Its range stays unknown until the observer turns.
// This file needs only the library. Lengths are in kilometres, and a step is a minute.
#include <cstdio>
#include <pflow/pflow.hpp>

namespace {

constexpr int minutes = 40;

/// North for twenty minutes, then south-east.
Eigen::Vector2d observer_at(int minute) {
  const double second_leg = std::max(0, minute - 20);
  return {0.15 * second_leg, 0.2 * (minute - second_leg) - 0.15 * second_leg};
}

}  // namespace

int main() {
  // The state is (x, y, vx, vy). Two accelerations drive it, so its noise is singular.
  const Eigen::Matrix4d motion{{1, 0, 1, 0}, {0, 1, 0, 1}, {0, 0, 1, 0}, {0, 0, 0, 1}};
  const Eigen::Matrix<double, 4, 2> push{{0.5, 0}, {0, 0.5}, {1, 0}, {0, 1}};
  const auto bearing = [](const auto& position, const Eigen::Vector2d& observer) {
    return pflow::atan2(position[1] - observer.y(), position[0] - observer.x());
  };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{{-8, 2, 0, 0}, Eigen::Vector4d(4, 4, 0.005, 0.005).asDiagonal()},
      pflow::linear_transition(motion, 4e-6 * push * push.transpose()),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(bearing), 1e-4, pflow::angles<0>)};

  // The posterior is a ridge along the bearing, and there is little process noise. Points would
  // not survive that, but Gaussians do.
  pflow::GaussianSum filter{model};

  constexpr int runs = 50;
  Eigen::ArrayXd squared_error = Eigen::ArrayXd::Zero(minutes);
  Eigen::ArrayXd variance = Eigen::ArrayXd::Zero(minutes);
  for (std::uint64_t run = 0; run < runs; ++run) {
    pflow::RandomStream<> random({run});
    Eigen::Vector4d ship = model.prior().mean() + model.prior().noise().sample(random);
    filter.reset(run);
    for (int k = 0; k < minutes; ++k) {
      ship = motion * ship + 0.002 * push * random.normals<2>();
      const Eigen::Vector2d observer = observer_at(k + 1);
      filter.step(pflow::Reading{model.likelihood().sample(ship, random, observer), observer});
      squared_error[k] += (filter.mean() - ship).head<2>().squaredNorm() / runs;
      variance[k] += filter.covariance().topLeftCorner<2, 2>().trace() / runs;
    }
  }

  std::printf("minute  RMSE (km)  claimed (km)\n");
  for (int k = 9; k < minutes; k += 10) {
    std::printf("%6d  %9.3f  %12.3f\n", k + 1, std::sqrt(squared_error[k]), std::sqrt(variance[k]));
  }
}
