/// @file
/// What the cycle knows of recovery. The policy is in cycle/recovery.hpp, and types are erased
/// here, so that a filter which does not recover compiles none of it.
#pragma once

#include <functional>
#include <pflow/core/report.hpp>

namespace pflow::detail {

/// The logs of two running means of how well the measurements fitted.
struct FitAverages {
  double log_slow = 0;
  double log_fast = 0;
  std::uint64_t updates = 0;
};

/// An update that has been made but not committed.
struct OpenUpdate {
  void* cycle;
  const void* observation;
  Report (*repeat)(const OpenUpdate&);
  double worth;
  Report& report;
  FitAverages& fit;
};

using RecoveryHook = std::function<void(const OpenUpdate&)>;

template <class Model, class Proposal>
class Recovery;

}  // namespace pflow::detail
