/// @file
/// The tracker that an engineer would write for one radar at the origin: an EKF for each track with
/// analytic Jacobians, belief propagation, a grid for the gates, and births in closed form.
#pragma once

#include <Eigen/Dense>
#include <algorithm>
#include <cmath>
#include <vector>

namespace plain {

struct RadarSettings {
  double reach;  ///< The deviation of the prior's positions, and the radar's range.
  double speed_deviation;
  double motion_density;
  Eigen::Vector2d deviations;  ///< Of the range and the bearing.
  double detection_probability;
  double clutter_density;
  double births;
};

class RadarTracker {
  using Vector2d = Eigen::Vector2d;
  using Matrix2d = Eigen::Matrix2d;
  using Matrix4d = Eigen::Matrix4d;

 public:
  struct Track {
    double existence;
    Eigen::Vector4d mean;
    Matrix4d covariance;
  };

  explicit RadarTracker(const RadarSettings& settings)
      : settings_(settings), noise_(settings.deviations.cwiseAbs2().asDiagonal()) {}

  std::vector<Track> tracks;

  void step(const std::vector<Vector2d>& scan, double dt) {
    predict(dt);
    place(scan);
    pairs_.clear();
    gains_.clear();
    for (std::size_t i = 0; i < tracks.size(); ++i) gate(i, scan);
    propagate();
    update();
    start(scan);
  }

 private:
  static constexpr double two_pi = 2 * static_cast<double>(EIGEN_PI);
  static constexpr double survival = 0.999;
  static constexpr double drop_below = 1e-4;
  static constexpr double squared_gate = 40;

  struct Detection {
    Vector2d position;
    double birth;
    double density;
    double total;
    int next_in_cell;
  };
  struct Pair {
    std::size_t track;
    int detection;
    Vector2d residual;
    double weight;
    double to_detection;
    double to_track;
  };
  struct Gain {
    Eigen::Matrix<double, 4, 2> matrix;
    Matrix2d innovation;
    double total;
  };

  void predict(double dt) {
    Matrix4d f = Matrix4d::Identity();
    Matrix4d q = Matrix4d::Zero();
    for (int i = 0; i < 2; ++i) {
      f(i, i + 2) = dt;
      q(i, i) = dt * dt * dt / 3;
      q(i, i + 2) = q(i + 2, i) = dt * dt / 2;
      q(i + 2, i + 2) = dt;
    }
    q *= settings_.motion_density;
    const double lasts = std::pow(survival, dt);
    for (Track& track : tracks) {
      track.existence *= lasts;
      track.mean = f * track.mean;
      track.covariance = f * track.covariance * f.transpose() + q;
    }
  }

  int cell(double coordinate) const {
    return std::clamp(static_cast<int>((coordinate / settings_.reach + 1) / 2 * side_), 0,
                      side_ - 1);
  }

  void place(const std::vector<Vector2d>& scan) {
    side_ = 1 + static_cast<int>(std::sqrt(scan.size()));
    cells_.assign(static_cast<std::size_t>(side_) * side_, -1);
    detections_.clear();
    const double variance = settings_.reach * settings_.reach;
    for (const Vector2d& z : scan) {
      const Vector2d position = z[0] * Vector2d(std::cos(z[1]), std::sin(z[1]));
      const double birth = settings_.births * settings_.detection_probability * z[0] *
                           std::exp(-z[0] * z[0] / (2 * variance)) / (two_pi * variance);
      int& head = cells_[cell(position[0]) * side_ + cell(position[1])];
      detections_.push_back({position, birth, birth + settings_.clutter_density, 1, head});
      head = static_cast<int>(detections_.size()) - 1;
    }
  }

  void gate(std::size_t i, const std::vector<Vector2d>& scan) {
    const Track& track = tracks[i];
    const Vector2d p = track.mean.head<2>();
    const double range = p.norm();
    const Vector2d expected(range, std::atan2(p[1], p[0]));
    Matrix2d h;
    h << p[0] / range, p[1] / range, -p[1] / (range * range), p[0] / (range * range);
    const Eigen::Matrix<double, 4, 2> cross = track.covariance.leftCols<2>() * h.transpose();
    const Matrix2d s = h * cross.topRows<2>() + noise_;
    const Matrix2d inverse = s.inverse();
    gains_.push_back({cross * inverse, s, 1});
    const double detected = track.existence * settings_.detection_probability;
    const double scale = detected / ((1 - detected) * two_pi * std::sqrt(s.determinant()));
    const double radius = std::sqrt(squared_gate * (s(0, 0) + range * range * s(1, 1)));
    for (int a = cell(p[0] - radius); a <= cell(p[0] + radius); ++a) {
      for (int b = cell(p[1] - radius); b <= cell(p[1] + radius); ++b) {
        for (int j = cells_[a * side_ + b]; j >= 0; j = detections_[j].next_in_cell) {
          Vector2d residual = scan[j] - expected;
          residual[1] -= two_pi * std::rint(residual[1] / two_pi);
          const double distance = residual.dot(inverse * residual);
          if (distance > squared_gate) continue;
          pairs_.push_back(
              {i, j, residual, scale * std::exp(-distance / 2) / detections_[j].density, 0, 1});
        }
      }
    }
  }

  void propagate() {
    double change = 1;
    for (int round = 0;; ++round) {
      for (const Pair& pair : pairs_) gains_[pair.track].total = 1;
      for (const Pair& pair : pairs_) gains_[pair.track].total += pair.weight * pair.to_track;
      if (change < 1e-4 || round == 100) return;
      for (const Pair& pair : pairs_) detections_[pair.detection].total = 1;
      for (Pair& pair : pairs_) {
        const double others = gains_[pair.track].total - pair.weight * pair.to_track;
        detections_[pair.detection].total += pair.to_detection = pair.weight / others;
      }
      change = 0;
      for (Pair& pair : pairs_) {
        const double others = detections_[pair.detection].total - pair.to_detection;
        change = std::max(change, std::abs(pair.to_track * others - 1));
        pair.to_track = 1 / others;
      }
    }
  }

  void update() {
    auto pair = pairs_.begin();
    for (std::size_t i = 0; i < tracks.size(); ++i) {
      Track& track = tracks[i];
      const Gain& gain = gains_[i];
      const double detected = track.existence * settings_.detection_probability;
      double hit = 0;
      Vector2d mean = Vector2d::Zero();
      Matrix2d squares = Matrix2d::Zero();
      for (; pair != pairs_.end() && pair->track == i; ++pair) {
        const double probability = pair->weight * pair->to_track / gain.total;
        hit += probability;
        mean += probability * pair->residual;
        squares += probability * pair->residual * pair->residual.transpose();
      }
      track.existence = hit + (track.existence - detected) / (1 - detected) / gain.total;
      if (hit == 0) continue;
      mean /= track.existence;
      const Matrix2d change =
          (squares - hit * gain.innovation) / track.existence - mean * mean.transpose();
      track.mean += gain.matrix * mean;
      track.covariance += gain.matrix * change * gain.matrix.transpose();
    }
    const auto has_ended = [](const Track& track) { return track.existence < drop_below; };
    tracks.erase(std::remove_if(tracks.begin(), tracks.end(), has_ended), tracks.end());
  }

  void start(const std::vector<Vector2d>& scan) {
    for (std::size_t j = 0; j < scan.size(); ++j) {
      const Detection& one = detections_[j];
      const double existence = one.birth / one.density / one.total;
      if (existence < drop_below) continue;
      Matrix2d slopes;
      slopes << one.position / scan[j][0], Vector2d(-one.position[1], one.position[0]);
      Track track{existence, {one.position[0], one.position[1], 0, 0}, Matrix4d::Identity()};
      track.covariance *= settings_.speed_deviation * settings_.speed_deviation;
      track.covariance.topLeftCorner<2, 2>() = slopes * noise_ * slopes.transpose();
      tracks.push_back(track);
    }
  }

  RadarSettings settings_;
  Matrix2d noise_;
  int side_ = 1;
  std::vector<int> cells_;
  std::vector<Detection> detections_;
  std::vector<Pair> pairs_;
  std::vector<Gain> gains_;
};

}  // namespace plain
