/// @file
/// An outbreak with a known likelihood: people are susceptible, then infectious, then in bed.
#pragma once

#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/state_space_model.hpp>

namespace outbreak {

/// `theta` holds the rates of infection, of going to bed and of recovery, and the share reported.
inline auto model(const Eigen::Vector4d& theta, double people = 763, double ill = 1,
                  int parts = 12) {
  const auto day = [=](auto x, auto& random) {
    for (int k = 0; k < parts; ++k) {
      const auto a = random.exits(x[0], theta[0] * x[1] / people, 1.0 / parts);
      const auto b = random.exits(x[1], theta[1], 1.0 / parts);
      const auto c = random.exits(x[2], theta[2], 1.0 / parts);
      x += pflow::vector(-a, a - b, b - c);
    }
    return x;
  };
  return pflow::StateSpaceModel{
      pflow::sampled_prior([=](auto& /*random*/) { return pflow::vector(people - ill, ill, 0); }),
      pflow::sampled_transition(day),
      pflow::poisson_likelihood<1>([=](const auto& x) { return theta[3] * x[2] + 1e-6; })};
}

/// Counts that were simulated at `truth`, where their log-likelihood is -55.00.
inline const Eigen::Vector4d truth(3.5, 1.8, 1.0 / 3, 0.9);
inline constexpr std::array<double, 14> counts{0,   35, 151, 286, 338, 246, 198,
                                               168, 99, 80,  60,  39,  21,  23};

/// The log-likelihood of `few_counts` under `among_few()` is -16.93782292.
inline auto among_few() { return model({3, 1, 0.5, 0.9}, 30, 2, 2); }
inline constexpr std::array<double, 8> few_counts{1, 3, 6, 9, 8, 5, 4, 2};

}  // namespace outbreak
