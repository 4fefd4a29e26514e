// The model, data and filters of the files in checkpoints/, which write_checkpoints.cpp wrote.
#pragma once

#include <array>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/kalman/kalman_filter.hpp>

namespace release_0_1 {

inline constexpr pflow::Index particles = 250;
inline constexpr std::uint64_t seed = 7;
inline constexpr std::array<double, 2> data_before = {0.9, 2.2};

/// A position and a speed, of which the position is measured.
inline auto model() {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{Eigen::Vector2d(0, 1), Eigen::Matrix2d::Identity()},
      pflow::linear_transition(Eigen::Matrix2d{{1, 1}, {0, 1}}, Eigen::Matrix2d{{1, 0.2}, {0.2, 0.5}}),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 1.0)};
}

/// Calls `visit(name, filter, pending)`, where `pending` predictions follow `data_before`.
template <class Visit>
void for_each_filter(const pflow::Options& options, const Visit& visit) {
  visit("kalman", pflow::KalmanFilter{model()}, 0);
  visit("bootstrap", pflow::Bootstrap{model(), options}, 0);
  visit("bootstrap_pending", pflow::Bootstrap{model(), options}, 1);
  visit("guided_deferred", pflow::Guided{model(), options}, 0);
  visit("guided_pending", pflow::Guided{model(), options}, 3);
  visit("guided_shared", pflow::Guided{model(), pflow::Edh{}, options}, 0);
  visit("guided_shared_pending", pflow::Guided{model(), pflow::Edh{}, options}, 1);
  visit("pfpf_shared", pflow::PfPf{model(), pflow::Edh{}, options}, 0);
  visit("pfpf_local", pflow::PfPf{model(), pflow::Ledh{}, options}, 1);
  visit("daum_huang", pflow::DaumHuang{model(), pflow::Edh{}, options}, 0);
  visit("upf", pflow::Upf{model(), options}, 0);
}

}  // namespace release_0_1
