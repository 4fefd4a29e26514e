// A bootstrap step on a map with 180 beams, against a plain scalar loop that does the same.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/maps/likelihood_field.hpp>
#include <pflow/maps/odometry.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <random>

#include "lidar_localization/simulation.hpp"
#include "timing.hpp"

namespace {

using lidar::Pose;

constexpr double power = 8.0 / 180;
constexpr double deviation = 0.06;

/// One sine and cosine for each particle, and a table of log-densities with the beams' ends ready.
class PlainLocaliser {
 public:
  PlainLocaliser(const lidar::Drive& drive, std::size_t count)
      : layout_(drive.map.grid.layout()),
        poses_(count, *drive.moments[0].truth),
        children_(count),
        weights_(count, 1.0 / static_cast<double>(count)) {
    const auto distances = pflow::distance_transform(
        drive.map.grid, [](auto value) { return value == pflow::Occupancy::occupied; });
    for (const float d : distances.values()) {
      table_.push_back(static_cast<float>(std::log(3.5905 * std::exp(-50 * d * d) + 0.1)));
    }
    for (pflow::Index i = 0; i < drive.laser.beams; ++i) {
      const double angle =
          drive.laser.first_angle + static_cast<double>(i) * drive.laser.angle_step;
      directions_.emplace_back(std::cos(angle), std::sin(angle));
    }
  }

  /// Gives the mean position.
  Eigen::Vector2d step(const std::vector<float>& ranges, const Pose& moved) {
    ends_.clear();
    for (std::size_t i = 0; i < ranges.size(); ++i) {
      if (ranges[i] > 0 && ranges[i] < 30)
        ends_.emplace_back(ranges[i] / layout_.spacing[0] * directions_[i]);
    }
    const auto count = static_cast<double>(poses_.size());
    double owed = std::uniform_real_distribution<>()(engine_) - count * weights_[0];
    std::size_t parent = 0;
    for (Pose& child : children_) {
      while (owed > 0 && parent + 1 < poses_.size()) owed -= count * weights_[++parent];
      owed += 1;
      child = pflow::compose_poses(poses_[parent], moved);
      for (double& entry : child) entry += noise_(engine_);
    }
    std::swap(poses_, children_);
    double total = 0;
    Eigen::Vector2d sum = Eigen::Vector2d::Zero();
    for (std::size_t i = 0; i < poses_.size(); ++i) {
      total += weights_[i] = std::exp(power * log_density(poses_[i]));
      sum += weights_[i] * poses_[i].head<2>();
    }
    for (double& weight : weights_) weight /= total;
    return sum / total;
  }

 private:
  double log_density(const Pose& pose) const {
    const double c = std::cos(pose.z());
    const double s = std::sin(pose.z());
    const double x = (pose.x() - layout_.origin[0]) / layout_.spacing[0] + 0.5;
    const double y = (pose.y() - layout_.origin[1]) / layout_.spacing[1] + 0.5;
    const auto [columns, rows] = layout_.sizes;
    double total = 0;
    for (const Eigen::Vector2d& end : ends_) {
      const auto i = static_cast<pflow::Index>(x + c * end.x() - s * end.y());
      const auto j = static_cast<pflow::Index>(y + s * end.x() + c * end.y());
      total +=
          i >= 0 && i < columns && j >= 0 && j < rows ? table_[j * columns + i] : std::log(0.1);
    }
    return total;
  }

  pflow::GridLayout<2> layout_;
  std::vector<float> table_;
  std::vector<Eigen::Vector2d> directions_;
  std::vector<Eigen::Vector2d> ends_;
  std::vector<Pose> poses_;
  std::vector<Pose> children_;
  std::vector<double> weights_;
  std::mt19937_64 engine_;
  std::normal_distribution<> noise_{0, deviation};
};

void scan_of_180_beams(benchmark::State& state) {
  const lidar::Drive drive = lidar::simulate_drive(1);
  pflow::LikelihoodFieldOptions all_beams;
  all_beams.max_beams = 180;
  const pflow::StateSpaceModel model{
      pflow::Gaussian<3>{*drive.moments[0].truth, Eigen::Matrix3d::Zero()},
      pflow::odometry_transition({{deviation, deviation, deviation}, {}, {}}),
      pflow::tempered_likelihood(pflow::LikelihoodField(drive.map.grid, drive.laser, all_beams),
                                 power),
      pflow::angles<2>};
  pflow::Options options;
  options.particles = state.range(0);
  options.resample_below = 1;
  timing::Laps plain_laps;
  timing::Laps laps;
  Eigen::Array2d squares = Eigen::Array2d::Zero();
  double steps = 0;
  for ([[maybe_unused]] auto iteration : state) {
    PlainLocaliser plain(drive, static_cast<std::size_t>(options.particles));
    pflow::Bootstrap filter{model, options};
    for (std::size_t k = 1; k < drive.moments.size(); ++k, ++steps) {
      const lidar::Moment& now = drive.moments[k];
      const Pose moved = pflow::relative_pose(drive.moments[k - 1].odometry, now.odometry);
      plain_laps.measure([&] {
        squares[0] += (plain.step(now.scan.ranges, moved) - now.truth->head<2>()).squaredNorm();
      });
      laps.measure([&] {
        filter.step(now.scan.ranges, moved);
        squares[1] += (filter.mean() - *now.truth).head<2>().squaredNorm();
      });
    }
  }
  timing::compare(state, plain_laps, laps);
  state.counters["ns_each_beam"] = 1e9 * laps.mean() / 180 / static_cast<double>(options.particles);
  state.counters["baseline_rmse"] = std::sqrt(squares[0] / steps);
  state.counters["pflow_rmse"] = std::sqrt(squares[1] / steps);
}

BENCHMARK(scan_of_180_beams)->Arg(2000)->Iterations(3)->Unit(benchmark::kMillisecond);

}  // namespace
