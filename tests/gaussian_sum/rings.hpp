/// @file
/// Several rings in one state: unknown beacons, moving targets, and range-only SLAM.
#pragma once

#include <pflow/core/report.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/kalman/gate.hpp>
#include <pflow/model/state_space_model.hpp>
#include <vector>

#include "scores.hpp"

namespace rings {

using Eigen::Vector2d;
using pflow::Index;

/// What a range is between. Each index is that of an entry of the state, or -1 for none.
struct Link {
  int position;
  Vector2d place = Vector2d::Zero();
  /// A position that is added to `place`.
  int from = -1;
  int bias = -1;
};

struct Range {
  template <class X>
  typename X::Scalar operator()(const X& x, const Link& link) const {
    typename X::Scalar east = x[link.position] - link.place[0];
    typename X::Scalar north = x[link.position + 1] - link.place[1];
    if (link.from >= 0) {
      east = east - x[link.from];
      north = north - x[link.from + 1];
    }
    const auto range = pflow::hypot(east, north);
    return link.bias < 0 ? range : range + x[link.bias];
  }
};

template <class Model>
struct Problem {
  struct Event {
    /// Of a prediction before the range.
    std::optional<typename Model::Input> input;
    Link link;
  };

  Model model;
  std::vector<Event> events;
  /// Where the scored positions begin.
  std::vector<int> positions;
};

template <int N>
pflow::Gaussian<N> independent(const pflow::Vector<double, N>& mean,
                               const pflow::Vector<double, N>& deviations) {
  return {mean, deviations.cwiseAbs2().asDiagonal()};
}

/// A robot waits for 20 rounds, and then drives on a circle. It ranges each still beacon in turn.
/// The last state is a bias of all ranges, with this deviation.
template <int Beacons>
auto beacons(double bias) {
  constexpr int n = 2 * Beacons + 1;
  using Square = pflow::Matrix<double, n>;
  pflow::Vector<double, n> mean = pflow::Vector<double, n>::Ones();
  pflow::Vector<double, n> deviations = 50 * mean;
  mean[n - 1] = 0;
  deviations[n - 1] = bias;
  const pflow::StateSpaceModel model{
      independent<n>(mean, deviations),
      pflow::linear_transition(Square(Square::Identity()), Square(Square::Zero())),
      pflow::gaussian_likelihood(Range{}, 0.25)};
  Problem<std::decay_t<decltype(model)>> problem{model, {}, {}};
  for (int j = 0; j < Beacons; ++j) problem.positions.push_back(2 * j);
  for (int k = 0; k < 45; ++k) {
    const double angle = 0.1 * std::max(k - 20, 0);
    const Vector2d robot = 15 * Vector2d(std::sin(angle), 1 - std::cos(angle));
    for (const int position : problem.positions) {
      problem.events.push_back({std::nullopt, {position, robot, -1, n - 1}});
    }
  }
  return problem;
}

/// Five targets of nearly constant velocity, ranged from one beacon, then two, then three.
inline auto targets() {
  using Square = pflow::Matrix<double, 20>;
  using State = pflow::Vector<double, 20>;
  Square motion = Square::Identity();
  for (int i = 0; i < 20; i += 4) motion(i, i + 2) = motion(i + 1, i + 3) = 1;
  const Square noise = State(Eigen::Vector4d(0, 0, 1e-4, 1e-4).replicate<5, 1>()).asDiagonal();
  const pflow::StateSpaceModel model{
      independent<20>(State::Zero(), Eigen::Vector4d(50, 50, 0.3, 0.3).replicate<5, 1>()),
      pflow::linear_transition(motion, noise), pflow::gaussian_likelihood(Range{}, 0.25)};
  Problem<std::decay_t<decltype(model)>> problem{model, {}, {0, 4, 8, 12, 16}};
  const std::array<Vector2d, 3> places{{{10, -20}, {90, 30}, {-50, 80}}};
  for (int k = 1; k <= 40; ++k) {
    for (const int position : problem.positions) {
      problem.events.push_back({{}, {position, places[k <= 10 ? 0 : k % (k <= 20 ? 2 : 3)]}});
      if (position == 0) problem.events.back().input.emplace();
    }
  }
  return problem;
}

using SlamState = pflow::Vector<double, 11>;

/// The state is a pose and four beacons. The inputs are a distance and a turn.
inline auto slam_model(const SlamState& mean, double range_deviation, double heading = 0.01) {
  const auto drive = [](const auto& x, double distance, double turn) {
    auto next = x.eval();
    next[0] += distance * pflow::cos(x[2] + turn / 2);
    next[1] += distance * pflow::sin(x[2] + turn / 2);
    next[2] += turn;
    return next;
  };
  const auto slip = [](const auto& /*x*/, double distance, double /*turn*/) {
    SlamState variances = SlamState::Zero();
    variances[0] = variances[1] = 1e-6 + 1e-3 * std::abs(distance);
    variances[2] = 1e-5 + 1e-5 * std::abs(distance);
    return variances;
  };
  SlamState deviations = SlamState::Constant(50);
  deviations.head<3>() << 0.01, 0.01, heading;
  return pflow::StateSpaceModel{
      independent<11>(mean, deviations),
      pflow::additive_transition(drive, slip, pflow::inputs<double, double>),
      pflow::gaussian_likelihood(Range{}, range_deviation * range_deviation), pflow::angles<2>};
}

/// The robot rests for 40 steps, and drives 200. After `straight` of those it turns.
inline auto slam(int straight, double heading = 0.01) {
  SlamState mean = SlamState::Ones();
  mean.head<3>().setZero();
  const auto model = slam_model(mean, 0.55, heading);
  Problem<std::decay_t<decltype(model)>> problem{model, {}, {3, 5, 7, 9}};
  for (int k = -40; k < 200; ++k) {
    problem.events.push_back({std::tuple{k < 0 ? 0.0 : 0.5, k < straight ? 0.0 : 0.03},
                              {problem.positions[(k + 40) % 4], Vector2d::Zero(), 0}});
  }
  return problem;
}

/// The truth, with a Kalman filter that is linearised along it.
template <class Model>
class Truth {
 public:
  Truth(const Model& model, std::uint64_t seed)
      : model_(model),
        random_({seed, 1, pflow::Purpose::simulated_state}),
        state(model.prior().template sample<double>(model.space(),
                                                    {seed, 0, pflow::Purpose::simulated_state}, 0)),
        ideal_{model.prior().mean(), model.prior().covariance()} {}

  void move(const typename Model::Input& input) {
    const auto& space = model_.space();
    const auto along =
        kalman_.predict(model_, pflow::Belief<Model>{state, ideal_.covariance}, input);
    const auto error = pflow::detail::apply(model_.transition().state_jacobian(space, state, input),
                                            space.minus(ideal_.mean, state));
    ideal_ = {space.plus(along.mean, error), along.covariance};
    state = model_.transition().advance(space, state, random_.normals<Model::tangent_size>(), 1.0,
                                        input);
  }

  auto measure(const Link& link) {
    const pflow::Reading z(model_.likelihood().sample(state, random_, link), link);
    const auto updated = kalman_.update(model_, model_.likelihood().observe(z), ideal_, state);
    ideal_ = updated.belief;
    log_likelihood += updated.log_likelihood;
    return z;
  }

 private:
  const Model& model_;
  pflow::EkfCovariance kalman_{pflow::LineariseAt::estimate};
  pflow::RandomStream<double> random_;

 public:
  typename Model::State state;
  double log_likelihood = 0;

 private:
  pflow::Belief<Model> ideal_;
};

/// Adds a run of `filter` to the score, whose `log_likelihoods` get its absolute error. It is lost
/// if the positions end outside their 99.9 % ellipsoid.
template <class Model, class Filter>
void run(const Problem<Model>& problem, std::uint64_t seed, Filter& filter, hard::Score& score) {
  Truth<Model> truth(problem.model, seed);
  bool warned = false;
  for (const auto& event : problem.events) {
    if (event.input) truth.move(*event.input);
    const auto z = truth.measure(event.link);
    const auto [mean, covariance] = score.time(filter, 1, [&] {
      if (event.input) std::apply([&](auto... u) { filter.predict(u...); }, *event.input);
      warned |= filter.update(z).warning != pflow::Warning::none;
    });
    const int at = event.link.position;
    score.judge((mean - truth.state).segment(at, 2), covariance.block(at, at, 2, 2));
  }
  std::vector<int> scored;
  for (const int at : problem.positions) scored.insert(scored.end(), {at, at + 1});
  const Eigen::VectorXd error = filter.mean() - truth.state;
  const double nees = hard::distance(error(scored), filter.covariance()(scored, scored));
  const bool lost = !pflow::Gate{0.999}.passes({nees, static_cast<Index>(scored.size())});
  score.lost += lost ? 1 : 0;
  score.warned += warned ? 1 : 0;
  score.lost_silently += lost && !warned ? 1 : 0;
  score.nees.push_back(nees);
  score.log_likelihoods.push_back(std::abs(filter.log_likelihood() - truth.log_likelihood));
}

}  // namespace rings
