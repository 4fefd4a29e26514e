#include <iostream>
#include <pflow/pflow.hpp>
#include <iostream>
#include <pflow/tracking.hpp>

namespace page_tracking {



void main() {
  using Eigen::Vector2d, Eigen::Vector4d;
  const auto radar = pflow::sensor_at(Vector2d(0, 0), pflow::Range{5}, pflow::Bearing{0.01});
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{Vector4d::Zero(), Vector4d(1e6, 1e6, 25, 25).asDiagonal()},  // new targets
      pflow::constant_velocity<2>(0.1),
      pflow::clutter_likelihood(radar, /*detection probability*/ 0.9, /*clutter density*/ 1e-4)};
  pflow::MultiTargetTracker tracker{pflow::ExtendedKalmanFilter{model}};

  const std::vector<std::vector<Vector2d>> scans{{{500, 0.30}, {800, -2.00}, {90, 1.7}},
                                                 {{504, 0.31}, {795, -2.01}},
                                                 {{511, 0.31}, {1400, 2.5}},
                                                 {{515, 0.32}, {786, -2.02}}};
  for (const auto& scan : scans) tracker.step(scan, /*dt*/ 1.0);
  for (const auto& track : tracker.tracks()) {
    std::cout << track.label << ": " << track.mean.transpose() << '\n';
  }
}
void blocks() {
}
}
