// EKF-SLAM with room for all landmarks from the start, against Eigen code of that size that touches
// only the rows that change. The argument is the number of landmarks.
//
// PFLOW_VICTORIA_PARK may name victoria_park.txt of GTSAM's examples, which is not part of pflow.
#include <Eigen/Geometry>
#include <cstdlib>
#include <fstream>
#include <map>
#include <pflow/kalman/kalman_filter.hpp>
#include <sstream>

#include "plain_kalman.hpp"

namespace {

using namespace plain;
using Eigen::Matrix2d;
using Eigen::Matrix3d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::Vector3d;
using Eigen::VectorXd;

struct Sighting {
  Index landmark;  ///< Numbered in the order of their first sightings.
  Vector2d place;  ///< In the robot's frame.
};

struct Move {
  Vector3d odometry;
  std::vector<Sighting> sightings = {};
};

struct Drive {
  std::vector<Move> moves;
  std::map<Index, Index> numbers;

  Index states() const { return 3 + 2 * static_cast<Index>(numbers.size()); }

  void see(Index name, const Vector2d& place) {
    const Index number = numbers.emplace(name, static_cast<Index>(numbers.size())).first->second;
    moves.back().sightings.push_back({number, place});
  }
};

const Matrix3d q = Vector3d(1e-4, 1e-4, 4e-6).asDiagonal();
const Matrix2d r = 0.4 * Matrix2d::Identity();
/// The variance of a landmark that has not been seen.
constexpr double unknown = 1e12;

Matrix2d rotation(double angle) { return Eigen::Rotation2Dd(angle).matrix(); }

/// Two laps of a circle that is lined with landmarks. Every other move ends in a sighting.
Drive simulated(Index landmarks) {
  pflow::RandomStream<double> random({1, 0, pflow::Purpose::simulated_state});
  const double turn = 2 * pflow::detail::pi / static_cast<double>(10 * landmarks);
  const double radius = 0.5 / turn;
  Drive drive;
  Vector3d pose = Vector3d::Zero();
  for (Index k = 0; k < 20 * landmarks; ++k) {
    drive.moves.push_back({{0.5, 0, turn}});
    pose.head<2>() += rotation(pose[2]) * Vector2d(0.5, 0);
    pose += Vector3d(0, 0, turn) + q.cwiseSqrt() * random.normals<3>(3);
    if (k % 2 == 1) continue;
    const Index name = k / 10 % landmarks;
    const Vector2d place = Vector2d(0, radius) + rotation(10 * turn * static_cast<double>(name)) *
                                                     Vector2d(0, -radius - 8);
    drive.see(name,
              rotation(-pose[2]) * (place - pose.head<2>()) + r.cwiseSqrt() * random.normals<2>(2));
  }
  return drive;
}

Drive recorded(std::istream& file) {
  Drive drive;
  for (std::string line, kind; std::getline(file, line);) {
    std::istringstream fields(line);
    Index from = 0;
    Index to = 0;
    Vector3d values;
    fields >> kind >> from >> to >> values[0] >> values[1] >> values[2];
    if (kind == "ODOMETRY") drive.moves.push_back({values});
    if (kind == "LANDMARK" && !drive.moves.empty()) drive.see(to, values.head<2>());
  }
  return drive;
}

struct PlainMap {
  VectorXd x;
  MatrixXd p;

  void predict(const Vector3d& odometry) {
    const Vector2d step = rotation(x[2]) * odometry.head<2>();
    const Matrix3d f{{1, 0, -step[1]}, {0, 1, step[0]}, {0, 0, 1}};
    x.head<2>() += step;
    x[2] = pflow::wrap_angle(x[2] + odometry[2]);
    p.leftCols<3>() = p.leftCols<3>() * f.transpose();
    p.topLeftCorner<3, 3>() = f * p.topLeftCorner<3, 3>() + q;
    p.topRightCorner(3, x.size() - 3) = p.bottomLeftCorner(x.size() - 3, 3).transpose();
  }

  void add(const Sighting& seen) {
    const Index at = 3 + 2 * seen.landmark;
    const Vector2d offset = rotation(x[2]) * seen.place;
    const Matrix<double, 2, 3> g{{1, 0, -offset[1]}, {0, 1, offset[0]}};
    x.segment<2>(at) = x.head<2>() + offset;
    const Matrix<double, any, 2> cross = p.leftCols<3>() * g.transpose();
    p.middleCols<2>(at) = cross;
    p.middleRows<2>(at) = cross.transpose();
    p.block<2, 2>(at, at) = g * cross.topRows<3>() + r;
  }

  void update(const Sighting& seen) {
    const Index at = 3 + 2 * seen.landmark;
    const Matrix2d back = rotation(-x[2]);
    const Vector2d expected = back * (x.segment<2>(at) - x.head<2>());
    Matrix<double, 2, 3> by_pose;
    by_pose << -back, Vector2d(expected[1], -expected[0]);
    const Matrix<double, any, 2> cross =
        p.leftCols<3>() * by_pose.transpose() + p.middleCols<2>(at) * back.transpose();
    const Eigen::LLT<Matrix2d> factor(by_pose * cross.topRows<3>() +
                                      back * cross.middleRows<2>(at) + r);
    const Matrix<double, any, 2> gain = factor.matrixL().solve(cross.transpose()).transpose();
    x.noalias() += gain * factor.matrixL().solve(seen.place - expected);
    x[2] = pflow::wrap_angle(x[2]);
    p.noalias() -= gain * gain.transpose();
  }
};

const auto pose_and = [](const Sighting& seen) {
  return std::array<Index, 5>{0, 1, 2, 3 + 2 * seen.landmark, 4 + 2 * seen.landmark};
};

auto model_of(Index states) {
  const auto compose = [](const auto& p, const Vector3d& u) {
    const auto c = pflow::cos(p[2]);
    const auto s = pflow::sin(p[2]);
    return pflow::vector(p[0] + c * u[0] - s * u[1], p[1] + s * u[0] + c * u[1], p[2] + u[2]);
  };
  const auto sight = [](const auto& p, const Sighting& /*seen*/) {
    const auto c = pflow::cos(p[2]);
    const auto s = pflow::sin(p[2]);
    return pflow::vector(c * (p[3] - p[0]) + s * (p[4] - p[1]),
                         c * (p[4] - p[1]) - s * (p[3] - p[0]));
  };
  VectorXd variances = VectorXd::Constant(states, unknown);
  variances.head<3>().setZero();
  return pflow::StateSpaceModel{
      pflow::Gaussian<any>{VectorXd::Zero(states), variances.asDiagonal()},
      pflow::on_components<0, 1, 2>(
          pflow::additive_transition(compose, q, pflow::inputs<Vector3d>)),
      pflow::gaussian_likelihood(pflow::on_components(pose_and, sight), r), pflow::angles<2>};
}

template <class Filter>
struct OwnMap {
  Filter filter;

  void predict(const Vector3d& odometry) { filter.predict(odometry); }
  void update(const Sighting& seen) { filter.update(pflow::Reading{seen.place, seen}); }

  /// The landmark less the place that the sighting gives is zero, which is linear in the landmark.
  void add(const Sighting& seen) {
    const auto miss = [](const auto& p, const Sighting& first) {
      const auto c = pflow::cos(p[2]);
      const auto s = pflow::sin(p[2]);
      const Vector2d& z = first.place;
      return pflow::vector(p[3] - p[0] - c * z[0] + s * z[1], p[4] - p[1] - s * z[0] - c * z[1]);
    };
    filter.update(pflow::gaussian_likelihood(pflow::on_components(pose_and, miss), r),
                  pflow::Reading{Vector2d(0, 0), seen});
  }
};

template <class Map>
void follow(const Drive& drive, Map& map) {
  Index known = 0;
  for (const Move& move : drive.moves) {
    map.predict(move.odometry);
    for (const Sighting& seen : move.sightings) {
      if (seen.landmark < known) {
        map.update(seen);
      } else {
        map.add(seen);
        ++known;
      }
    }
  }
}

/// `predict_speed_up` is that of predictions alone.
void race_on(benchmark::State& state, const Drive& drive) {
  Eigen::setNbThreads(1);
  const auto model = model_of(drive.states());
  std::array<timing::Laps, 2> whole;
  std::array<timing::Laps, 2> moves;
  double apart = 0;
  for ([[maybe_unused]] auto iteration : state) {
    PlainMap textbook{model.prior().mean(), model.prior().covariance()};
    OwnMap<decltype(pflow::ExtendedKalmanFilter{model})> own{pflow::ExtendedKalmanFilter{model}};
    whole[0].measure([&] { follow(drive, textbook); });
    whole[1].measure([&] { follow(drive, own); });
    apart = gap(textbook.x, own.filter.mean()) + gap(textbook.p, own.filter.covariance());
    state.counters["x"] = own.filter.mean()[0];
    state.counters["y"] = own.filter.mean()[1];
    state.counters["heading"] = own.filter.mean()[2];
    const auto coast = [](auto& map) {
      for (int k = 0; k < 1000; ++k) map.predict({0.5, 0, 0.01});
    };
    moves[0].measure([&] { coast(textbook); });
    moves[1].measure([&] { coast(own); });
  }
  state.counters["predict_speed_up"] = moves[0].mean() / moves[1].mean();
  report(state, whole[0], whole[1], static_cast<double>(drive.moves.size()), apart, 1e-6);
}

void simulated_map(benchmark::State& state) { race_on(state, simulated(state.range(0))); }

void victoria_park(benchmark::State& state) {
  const char* const path = std::getenv("PFLOW_VICTORIA_PARK");  // NOLINT(concurrency-mt-unsafe)
  std::ifstream file(path == nullptr ? "" : path);
  const Drive drive = recorded(file);
  if (drive.moves.empty()) return state.SkipWithError("PFLOW_VICTORIA_PARK names no recording");
  race_on(state, drive);
}

}  // namespace

BENCHMARK(simulated_map)->Arg(10)->Arg(50)->Arg(150)->Arg(300);
BENCHMARK(victoria_park);
