#include <cmath>
#include <pflow/random/stream.hpp>

#include "scene.hpp"

namespace radar {
namespace {

constexpr int steps = 200;
constexpr int targets = 5;

struct Target {
  Place place;
  Place velocity;
};

void advance(double& place, double& velocity, double acceleration) {
  place += velocity + acceleration / 2;
  velocity += acceleration;
}

void add_detection(Scan& scan, const Place& target, const Assumptions& assumptions,
                   pflow::RandomStream<>& random) {
  if (random.uniform() >= assumptions.detection_probability) return;
  const double north = target.north - scan.radar.north;
  const double east = target.east - scan.radar.east;
  scan.detections.push_back({std::hypot(north, east) + assumptions.range_sd * random.normal(),
                             std::atan2(east, north) + assumptions.bearing_sd * random.normal()});
}

/// A Poisson process in range.
void add_false_alarms(Scan& scan, const Assumptions& assumptions, pflow::RandomStream<>& random) {
  const double gap = assumptions.reach / assumptions.false_alarms;
  for (double range = 0; (range -= gap * std::log(random.uniform())) < assumptions.reach;) {
    scan.detections.push_back({range, turn * (random.uniform() - 0.5)});
  }
}

}  // namespace

Assumptions simulated_assumptions(bool sharp) {
  Assumptions assumptions;
  assumptions.range_sd = sharp ? 0.1 : 25;
  assumptions.bearing_sd = (sharp ? 0.002 : 0.5) * turn / 360;
  assumptions.false_alarms = 5;
  assumptions.reach = 10'000;
  assumptions.process_noise = sharp ? 1 : 0.01;
  assumptions.stepwise = true;
  assumptions.survival = 0.999;
  assumptions.speed_sd = 10;
  assumptions.cutoff = sharp ? 20 : 100;
  // The density and the total of 0.01 births a scan in a square of 6 km.
  assumptions.birth_density = 0.01 / 36;
  assumptions.birth_sd = 6000 / std::sqrt(turn);
  return assumptions;
}

Scene simulate_scene(const Assumptions& assumptions, std::uint64_t seed) {
  pflow::RandomStream<> random({seed});
  std::vector<Target> fleet;
  for (int i = 0; i < targets; ++i) {
    const Place outwards{std::sin(turn * i / targets), std::cos(turn * i / targets)};
    fleet.push_back({{1000 * outwards.north, 1000 * outwards.east},
                     {-10 * outwards.north, -10 * outwards.east}});
  }
  const double acceleration_sd = std::sqrt(assumptions.process_noise);
  Scene scene;
  for (int step = 1; step <= steps; ++step) {
    Scan scan{step, static_cast<double>(step), {0, step % 2 == 1 ? 5000.0 : -5000.0}, {}, {}};
    for (int i = 0; i < targets; ++i) {
      auto& [place, velocity] = fleet[i];
      advance(place.north, velocity.north, acceleration_sd * random.normal());
      advance(place.east, velocity.east, acceleration_sd * random.normal());
      scan.truth.emplace_back();
      if (step < 5 * (i + 1) || step > 150 + 5 * (i + 1)) continue;
      scan.truth.back() = place;
      add_detection(scan, place, assumptions, random);
    }
    add_false_alarms(scan, assumptions, random);
    scene.push_back(std::move(scan));
  }
  return scene;
}

}  // namespace radar
