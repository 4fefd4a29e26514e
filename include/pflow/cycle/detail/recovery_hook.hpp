/// @file
/// What the cycle knows of recovery and of other searches of a prior. Types are erased here, so
/// that a filter which never searches compiles none of it.
#pragma once

#include <functional>
#include <pflow/cycle/recovery_rule.hpp>

namespace pflow::detail {

/// An update that has been made but not committed.
struct OpenUpdate {
  void* cycle;
  const void* observation;
  /// Makes it again from the cycle's present particles, with so many children.
  Report (*repeat)(const OpenUpdate&, Index);
  Report& report;
};

using SearchHook = std::function<void(const OpenUpdate&)>;
using RecoveryHook = std::function<void(const OpenUpdate&, const Fit&, FitRecord&)>;

template <class Model, class Proposal>
class PriorSearch;
template <class Model, class Proposal>
class Recovery;

}  // namespace pflow::detail
