/// @file
/// Each filter under its default options. One is compiled only where it meets a model.
#pragma once

#include <pflow/pflow.hpp>

namespace reference::filters {

using O = const pflow::Options&;

inline const auto ekf = [](const auto& m, O) { return pflow::ExtendedKalmanFilter{m}; };
inline const auto ukf = [](const auto& m, O) { return pflow::UnscentedKalmanFilter{m}; };
inline const auto gaussian_sum = [](const auto& m, O o) { return pflow::GaussianSum{m, o}; };
inline const auto bootstrap = [](const auto& m, O o) { return pflow::Bootstrap{m, o}; };
inline const auto guided = [](const auto& m, O o) { return pflow::Guided{m, o}; };
inline const auto auxiliary = [](const auto& m, O o) { return pflow::Auxiliary{m, o}; };
inline const auto pfpf_ledh = [](const auto& m, O o) { return pflow::PfPf{m, pflow::Ledh{}, o}; };
inline const auto pfpf_edh = [](const auto& m, O o) { return pflow::PfPf{m, pflow::Edh{}, o}; };
inline const auto pfapf = [](const auto& m, O o) { return pflow::PfApf{m, pflow::Ledh{}, o}; };
inline const auto upf = [](const auto& m, O o) { return pflow::Upf{m, o}; };
inline const auto gpfis = [](const auto& m, O o) { return pflow::Gpfis{m, o}; };
inline const auto mis_flow = [](const auto& m, O o) {
  return pflow::MisAuxiliary{
      m, std::tuple{pflow::TransitionProposal{}, pflow::FlowProposal{pflow::Ledh{}}}, o};
};
inline const auto daum_huang = [](const auto& m, O o) {
  return pflow::DaumHuang{m, pflow::Edh{}, o};
};
inline const auto esrf = [](const auto& m, O o) { return pflow::Esrf{m, o}; };
inline const auto gsmc = [](const auto& m, O o) { return pflow::Gsmc{m, o}; };
inline const auto block_pf = [](const auto& m, O o) {
  // These models have no parts that are nearly independent, so there is one block.
  pflow::BlockPfOptions options{o};
  options.measurement_blocks.emplace_back(m.likelihood().law().noise.covariance().rows());
  std::iota(options.measurement_blocks[0].begin(), options.measurement_blocks[0].end(), 0);
  return pflow::BlockPf{m, pflow::consecutive_blocks(m.states(), m.states()), options};
};
inline const auto mcmc_pf = [](const auto& m, O o) { return pflow::McmcPf{m, o}; };
inline const auto smhmc = [](const auto& m, O o) { return pflow::SmHmc{m, o}; };

}  // namespace reference::filters
