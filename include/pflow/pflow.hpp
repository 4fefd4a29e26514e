/// @file
/// The models' parts, the filters, the smoothers and `Pmmh`. tracking.hpp, localisation.hpp and
/// fitting.hpp add those fields' parts, and the manual names the header of anything else.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>
#include <pflow/cycle/custom_filter.hpp>

#include <pflow/core/report.hpp>
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/comparison/block_pf.hpp>
#include <pflow/filter/comparison/esrf.hpp>
#include <pflow/filter/comparison/gsmc.hpp>
#include <pflow/filter/comparison/mcmc_pf.hpp>
#include <pflow/filter/comparison/smhmc.hpp>
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/filter/flow/pfapf.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/fitting/chain_diagnostics.hpp>
#include <pflow/fitting/pmmh.hpp>
#include <pflow/flow/clustered.hpp>
#include <pflow/flow/nzddh.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/math/lookup.hpp>
#include <pflow/metrics/gospa.hpp>
#include <pflow/metrics/nees.hpp>
#include <pflow/metrics/omat.hpp>
#include <pflow/metrics/ospa.hpp>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/counts.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/model/stationary.hpp>
#include <pflow/model/transition/sampled.hpp>
#include <pflow/model/transition/switching.hpp>
#include <pflow/particles/kld.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/posterior/quantiles.hpp>
#include <pflow/smoothing/backward.hpp>
#include <pflow/smoothing/fixed_lag.hpp>
#include <pflow/smoothing/rts.hpp>
#include <pflow/version.hpp>

#include <pflow/core/detail/restore_min_max.hpp>
