// Finds an aircraft by matching the height of the ground below it to a map. This file needs only
// the library. Lengths are in metres.
#include <cstdio>
#include <pflow/maps/grid_map.hpp>
#include <pflow/pflow.hpp>

namespace {

/// Heights on a grid 50 m apart.
pflow::GridMap<double, 2> make_map() {
  return pflow::sampled_grid(pflow::GridLayout<2>{{200, 200}, {50, 50}}, [](double x, double y) {
    return 40 * std::sin(0.21 * x / 50 + std::sin(0.13 * y / 50)) +
           30 * std::sin(0.27 * y / 50 + 2 * std::sin(0.07 * x / 50));
  });
}

constexpr int flights = 50;

template <class Filter>
void fly(const char* name, Filter filter) {
  // What the inertial unit says that the aircraft moved in each second.
  const Eigen::Vector2d flown(90, 60);
  const auto inputs = [&](pflow::Index /*second*/) { return std::tuple{flown}; };
  int found = 0;
  double squared_error = 0;
  double variance = 0;
  for (int seed = 0; seed < flights; ++seed) {
    const auto flight = pflow::simulate(filter.model(), 30, seed, inputs);
    filter.reset(seed);
    for (const auto& height : flight.measurements) filter.step(height, flown);
    const double error = (filter.mean() - flight.states.back()).norm();
    if (error > 100) continue;
    ++found;
    squared_error += error * error;
    variance += filter.covariance().trace();
  }
  std::printf("%-12s  %11d  %8.1f  %11.1f\n", name, found, std::sqrt(squared_error / found),
              std::sqrt(variance / found));
}

}  // namespace

int main() {
  // The lookup runs on a whole register of particles, and has exact slopes.
  const auto ground = [map = make_map()](const auto& p) { return map.linear(p[0], p[1]); };
  const Eigen::Matrix2d identity = Eigen::Matrix2d::Identity();
  const pflow::StateSpaceModel model{pflow::Gaussian<2>{{2000, 2000}, 400 * 400 * identity},
                                     pflow::linear_transition(identity, identity, 25 * identity),
                                     pflow::gaussian_likelihood(ground, 9.0)};

  // The ground is as high in many places, and no linearisation tells them apart. Points
  // find the right one only by their number. A Gaussian sum needs a component for each hillside.
  pflow::Options options;
  std::printf("filter        found of %d  RMSE (m)  claimed (m)\n", flights);
  fly("gaussian-sum", pflow::GaussianSum{model});
  options.particles = 20000;
  fly("bootstrap", pflow::Bootstrap{model, options});
  options.particles = 2000;
  fly("guided", pflow::Guided{model, options});
}
