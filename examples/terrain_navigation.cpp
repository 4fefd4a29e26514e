// Finds an aircraft by matching the height of the ground below it to a map. The lookup branches
// and indexes, so it takes only double. This file needs only the library. Lengths are in metres.
#include <algorithm>
#include <cstdio>
#include <pflow/pflow.hpp>

namespace {

/// Heights on a grid 50 m apart.
class Map {
 public:
  Map() : heights_(200, 200) {
    for (int i = 0; i < heights_.rows(); ++i) {
      for (int j = 0; j < heights_.cols(); ++j) {
        heights_(i, j) = 40 * std::sin(0.21 * i + std::sin(0.13 * j)) +
                         30 * std::sin(0.27 * j + 2 * std::sin(0.07 * i));
      }
    }
  }

  /// Bilinear. Beyond the edge, the edge's height.
  double height(double x, double y) const {
    const double u = std::clamp(x / 50, 0.0, static_cast<double>(heights_.rows()) - 1.001);
    const double v = std::clamp(y / 50, 0.0, static_cast<double>(heights_.cols()) - 1.001);
    const int i = static_cast<int>(u);
    const int j = static_cast<int>(v);
    return Eigen::Vector2d(i + 1 - u, u - i)
        .dot(heights_.block<2, 2>(i, j) * Eigen::Vector2d(j + 1 - v, v - j));
  }

 private:
  Eigen::MatrixXd heights_;
};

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
  const Map map;
  // With its argument's type spelled out, a function runs on one particle at a time, and is
  // differentiated numerically.
  const auto ground = [&map](const Eigen::Vector2d& p) { return map.height(p.x(), p.y()); };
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
