/// @file
/// Fits on `GaussianSum`, whose likelihood is rough, and which loses the state if its noises are
/// far too small.
#pragma once

#include <pflow/gaussian_sum/gaussian_sum.hpp>

#include "fitting/fit_cases.hpp"
#include "gaussian_sum/hard_cases.hpp"

namespace fitting {

template <class Model>
pflow::GaussianSum<Model> mixture_filter(Model model, std::uint64_t seed) {
  pflow::Options options;
  options.seed = seed;
  return pflow::GaussianSum<Model>{std::move(model), options};
}

/// The ring or the terrain, of the deviations of the drift and the sensor, and perhaps its bias.
struct Plane {
  hard::PlaneSensor::Kind kind;

  auto operator()(const Eigen::VectorXd& p) const {
    const bool is_ring = kind == hard::PlaneSensor::Kind::range;
    const auto sense = [sensor = hard::PlaneSensor{kind}, bias = p.size() > 2 ? p[2] : 0](
                           const auto& place, int k) { return sensor(place, k) + bias; };
    return pflow::StateSpaceModel{
        pflow::Gaussian<4>{Eigen::Vector4d::Zero(),
                           hard::variances(is_ring ? Eigen::Vector4d(50, 50, 0.3, 0.3)
                                                   : Eigen::Vector4d(400, 400, 1, 1))},
        hard::constant_velocity(hard::drift(p[0])),
        pflow::gaussian_likelihood(pflow::on_components<0, 1>(sense), p[1] * p[1])};
  }

  auto run(const Eigen::VectorXd& truth, int steps, std::uint64_t seed) const {
    return hard::simulate(hard::Case<decltype((*this)(truth))>{"", (*this)(truth), steps}, seed);
  }
};

inline FitCase plane_case(Plane plane, std::vector<Unknown> unknowns) {
  return {std::move(unknowns), [=](const Eigen::VectorXd& truth, std::uint64_t data_seed) {
            return pflow::filter_likelihood(
                [=](const Eigen::VectorXd& p, std::uint64_t seed) {
                  return mixture_filter(plane(p), seed);
                },
                plane.run(truth, 150, data_seed).readings);
          }};
}

inline FitCase ring_case() {
  return plane_case({hard::PlaneSensor::Kind::range}, {{0.02}, {0.1}, {0.5, 0.0}});
}

inline FitCase terrain_case() {
  return plane_case({hard::PlaneSensor::Kind::height}, {{0.1}, {2}});
}

inline FitCase growth_case() {
  return {{{Growth::truth()[0]}, {Growth::truth()[1]}},
          [](const Eigen::VectorXd& /*truth*/, std::uint64_t data_seed) {
            return pflow::filter_likelihood(
                [](const Eigen::VectorXd& p, std::uint64_t seed) {
                  return mixture_filter(Growth{}(p), seed);
                },
                100,
                [z = Growth::squares(data_seed)](auto& filter, pflow::Index k) {
                  return filter.step(z[k], std::get<0>(Growth::input_at(k)));
                });
          }};
}

/// A robot that starts anywhere, and ranges to a beacon at every fifth of 1000 steps. Unknown are
/// the deviations of a step's length, its turn and a range, and then that length and the two
/// biases.
inline FitCase robot_case() {
  const auto model = [](const Eigen::VectorXd& given) {
    const pflow::Vector<double, 6> p = given;
    const auto drive = [p](const auto& x, const auto& w, double turn) {
      const auto length = p[3] + p[0] * w[0];
      return pflow::vector(x[0] + length * pflow::cos(x[2]), x[1] + length * pflow::sin(x[2]),
                           x[2] + turn + p[4] + p[1] * w[1]);
    };
    const auto range = [bias = p[5]](const auto& place, int k) {
      constexpr std::array<std::array<double, 2>, 3> beacons{{{-25, -15}, {30, -10}, {0, 35}}};
      const auto& beacon = beacons[k / 5 % (k <= 50 ? 1 : k <= 100 ? 2 : 3)];
      return pflow::hypot(place[0] - beacon[0], place[1] - beacon[1]) + bias;
    };
    return pflow::StateSpaceModel{
        pflow::Gaussian<3>{Eigen::Vector3d::Zero(), Eigen::Vector3d(400, 400, 9).asDiagonal()},
        pflow::noise_driven_transition<2>(drive, pflow::inputs<double>),
        pflow::gaussian_likelihood(pflow::on_components<0, 1>(range), p[2] * p[2]),
        pflow::angles<2>};
  };
  const auto turn_at = [](pflow::Index k) { return 0.04 * std::sin(static_cast<double>(k) / 20); };
  return {{{0.05}, {0.01}, {0.3}, {0.2, 0.1}, {0.002, 0.0}, {0.5, 0.0}},
          [=](const Eigen::VectorXd& truth, std::uint64_t data_seed) {
            const auto real = model(truth);
            pflow::RandomStream<double> random({data_seed});
            Eigen::Vector3d x = real.prior().sample<double>(real.space(), {data_seed, 1}, 0);
            std::vector<pflow::Reading<pflow::Vector<double, 1>, int>> ranges;
            for (int k = 1; k <= 1000; ++k) {
              x = real.motion(x, {turn_at(k)}).next(random.normals<2>());
              if (k % 5 == 0) ranges.emplace_back(real.likelihood().sample(x, random, k), k);
            }
            return pflow::filter_likelihood(
                [=](const Eigen::VectorXd& p, std::uint64_t seed) {
                  return mixture_filter(model(p), seed);
                },
                200,
                [=](auto& filter, pflow::Index k) {
                  for (int i = 1; i <= 5; ++i) filter.predict(turn_at(5 * k + i));
                  return filter.update(ranges[k]);
                });
          }};
}

}  // namespace fitting
