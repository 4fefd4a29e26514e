/// @file
/// The models' parts, the filters, the smoothers and `Pmmh`. tracking.hpp, localisation.hpp and
/// fitting.hpp add those fields' parts, and the manual names the header of anything else.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>
#include <pflow/cycle/custom_filter.hpp>

#include <pflow/core/report.hpp>
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/block_pf.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/daum_huang.hpp>
#include <pflow/filter/esrf.hpp>
#include <pflow/filter/gpfis.hpp>
#include <pflow/filter/gsmc.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/filter/mcmc_pf.hpp>
#include <pflow/filter/mis_auxiliary.hpp>
#include <pflow/filter/pfapf.hpp>
#include <pflow/filter/pfpf.hpp>
#include <pflow/filter/smhmc.hpp>
#include <pflow/filter/upf.hpp>
#include <pflow/flow/clustered.hpp>
#include <pflow/flow/nzddh.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/inference/backward_smoother.hpp>
#include <pflow/inference/chain_diagnostics.hpp>
#include <pflow/inference/fixed_lag_smoother.hpp>
#include <pflow/inference/pmmh.hpp>
#include <pflow/inference/rts_smoother.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/math/lookup.hpp>
#include <pflow/metrics/gospa.hpp>
#include <pflow/metrics/nees.hpp>
#include <pflow/metrics/omat.hpp>
#include <pflow/metrics/ospa.hpp>
#include <pflow/model/clutter_likelihood.hpp>
#include <pflow/model/combined_likelihood.hpp>
#include <pflow/model/count_likelihood.hpp>
#include <pflow/model/log_density_likelihood.hpp>
#include <pflow/model/poisson_likelihood.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/robust_likelihood.hpp>
#include <pflow/model/sampled_transition.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/model/switching_transition.hpp>
#include <pflow/model/tempered_likelihood.hpp>
#include <pflow/particles/aligned_mean.hpp>
#include <pflow/particles/kld.hpp>
#include <pflow/particles/quantiles.hpp>

#include <pflow/core/detail/restore_min_max.hpp>
