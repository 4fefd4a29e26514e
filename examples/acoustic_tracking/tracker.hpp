/// @file
/// Any filter on the acoustic model behind one interface, and the list of those in this program.
///
/// Each source file registers its own filters, so that they compile side by side, and so that the
/// demo can leave the slow ones out.
#pragma once

#include <functional>
#include <memory>
#include <pflow/core/report.hpp>
#include <pflow/cycle/options.hpp>
#include <pflow/filter/flow/transition_covariance.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/scenarios/acoustic.hpp>
#include <string>
#include <vector>

#include "support/command_line.hpp"

namespace tracking {

namespace acoustic = pflow::acoustic;

using Model = decltype(acoustic::make_model({}, {}));

/// The textbook recursion, or the authors' own, chosen at run time.
class ChosenCovariance : public pflow::EkfCovariance {
 public:
  explicit ChosenCovariance(bool compat = false) : compat_(compat) {}

  template <class T>
  pflow::Belief<Model, T> predict(const Model& model, const pflow::Belief<Model, T>& belief,
                                  const Model::Input& input) const {
    return compat_ ? pflow::CompatCovariance{}.predict(model, belief, input)
                   : EkfCovariance::predict(model, belief, input);
  }

 private:
  bool compat_;
};

/// What a filter is made with.
struct Setup {
  /// Whether a filter runs as in its paper, and not with the library's defaults.
  bool as_in_paper = false;
  pflow::Options options;
  pflow::Grid grid = pflow::Grid::geometric();
  pflow::Schedule schedule;
  bool controls_steps = false;  ///< Whether GPFIS leaves its grid.
  ChosenCovariance covariance;
  int clusters = 100;
  bool aligned = false;
};

class Tracker {
 public:
  using Pointer = std::unique_ptr<Tracker>;

  virtual ~Tracker() = default;
  /// NaN entries of `z` are missing.
  virtual pflow::Report step(const acoustic::Measurement& z) = 0;
  virtual acoustic::State estimate() const = 0;
};

template <class Filter, class = void>
inline constexpr bool has_particles = false;
template <class Filter>
inline constexpr bool
    has_particles<Filter, std::void_t<decltype(std::declval<Filter>().options())>> = true;

template <class Filter>
class TrackerOf final : public Tracker {
 public:
  TrackerOf(Filter filter, bool aligned)
      : filter_(std::move(filter)), aligned_(aligned), estimate_(filter_.model().prior().mean()) {}

  pflow::Report step(const acoustic::Measurement& z) override {
    const pflow::Report report = filter_.step(pflow::nan_as_missing(z));
    estimate_ = next_estimate();
    return report;
  }

  acoustic::State estimate() const override { return estimate_; }

 private:
  acoustic::State next_estimate() const {
    if constexpr (has_particles<Filter>) {
      if (aligned_) return pflow::aligned_mean(filter_, acoustic::targets, 2, estimate_);
    }
    return filter_.mean();
  }

  Filter filter_;
  bool aligned_;
  acoustic::State estimate_;
};

template <class Filter>
Tracker::Pointer track(Filter filter, const Setup& setup) {
  return std::make_unique<TrackerOf<Filter>>(std::move(filter), setup.aligned);
}

/// A row of Table I in Li and Coates (2017). Zero stands for no figure.
struct Published {
  double omat = 0;
  double ess = 0;
  std::int64_t particles = 500;
};

struct FilterKind {
  std::string name;
  bool weighted = false;
  bool has_particles = true;
  double bytes_per_particle = 0;
  std::vector<Published> published;
  std::function<Tracker::Pointer(const Model&, const Setup&)> make;
};

inline std::vector<FilterKind>& filter_kinds() {
  static std::vector<FilterKind> kinds;
  return kinds;
}

/// Adds the flags that only some filters read.
inline std::vector<std::function<void(examples::CommandLine&)>>& flag_adders() {
  static std::vector<std::function<void(examples::CommandLine&)>> adders;
  return adders;
}

/// `make(model, setup)` returns a filter.
template <class Make>
void register_filter(const std::string& name, double bytes_per_particle,
                     const std::vector<Published>& published, Make make) {
  using Filter = std::invoke_result_t<const Make&, const Model&, const Setup&>;
  filter_kinds().push_back({name, Filter::is_weighted, has_particles<Filter>, bytes_per_particle,
                            published, [make](const Model& model, const Setup& setup) {
                              return track(make(model, setup), setup);
                            }});
}

/// The same for a weighted flow filter. `make(model, setup, helper)` is given the default helper,
/// or the paper's `recursion(setup)`.
template <class Make, class Recursion>
void register_with_helper(const std::string& name, double bytes_per_particle,
                          const std::vector<Published>& published, Make make, Recursion recursion) {
  filter_kinds().push_back(
      {name, true, true, bytes_per_particle, published,
       [make, recursion](const Model& model, const Setup& setup) {
         return setup.as_in_paper ? track(make(model, setup, recursion(setup)), setup)
                                  : track(make(model, setup, pflow::TransitionCovariance{}), setup);
       }});
}

inline ChosenCovariance chosen_covariance(const Setup& setup) { return setup.covariance; }

/// Runs a function before `main`.
struct AtStart {
  explicit AtStart(void (*work)()) { work(); }
};

}  // namespace tracking
