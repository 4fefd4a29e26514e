/// @file
/// Runs of the filters that every executor must reproduce. They are compiled once, for the tests
/// of threads and of MPI.
#pragma once

#if defined(_OPENMP)
#include <omp.h>
#endif

#include <pflow/core/report.hpp>
#include <pflow/cycle/options.hpp>
#include <string>
#include <vector>

namespace traces {

inline const std::vector<std::string> filters{"bootstrap",    "regularised",   "pfpf-edh",
                                              "pfpf-ledh",    "guided-linear", "guided-shared",
                                              "guided-driven"};

struct Trace {
  /// Every estimate, and each report's figures.
  std::vector<double> figures;
  std::vector<pflow::Report> reports;
  /// This process's particles at the end: the state, then the weight, in each column.
  Eigen::Matrix3Xd particles;
};

/// Updates with and without resampling, two predictions in a row, a forecast, a checkpoint, new
/// particle counts, and at last a cloud whose weight lies on one particle.
/// With `plain_steps`, only that many steps, each followed by `mean()`.
Trace run(const std::string& filter, pflow::Options options, int plain_steps = 0);

/// A step of the bootstrap in which the likelihood is NaN for particle `culprit` alone.
pflow::Report step_with_bad_particle(const pflow::Options& options, pflow::Index culprit);

/// Saves a filter after `own_steps` steps and `own_predictions` more predictions, which may differ
/// from rank to rank, and loads that. Returns whether it was refused, and left the filter usable.
bool refuses_checkpoint(const pflow::Options& options, int own_steps, int own_predictions,
                        bool damaged);

/// Whether a filter takes an input that suits only its last particle.
bool takes_input_for_last_particle(const pflow::Options& options);

}  // namespace traces
