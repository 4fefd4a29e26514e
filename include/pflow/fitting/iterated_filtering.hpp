/// @file
/// Maximum likelihood for models that can only be simulated: IF2 (Ionides et al. 2015).
///
/// Particles carry parameters, which take a random step before each prediction and are resampled
/// with them. Pass after pass over the data the steps shrink, and the parameters gather at the
/// maximum. detail/parameter_swarm.hpp has the particles.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <iterator>
#include <pflow/cycle/options.hpp>
#include <pflow/fitting/detail/parameter_swarm.hpp>
#include <pflow/fitting/detail/search/maximiser.hpp>

namespace pflow {

struct IteratedFilteringOptions {
  /// It is rounded up to whole groups of eight, which share their parameters.
  Index particles = 2000;
  Index passes = 50;
  /// Parameters walk on the free scale of their bounds: a log, log odds, or their own.
  Bounds bounds;
  /// The deviation of each parameter's steps in the first pass, on that scale. Zero holds it fixed.
  /// Left empty, the steps of one pass add up to a deviation of 0.3 in a log or log odds, and to
  /// three standard errors in a parameter without bounds.
  Eigen::VectorXd first_steps;
  /// The last pass's deviations, as a share of the first's.
  double cooling = 0.1;
  /// The parameters that only the prior reads. They take one step in a pass, before its draw.
  std::vector<Index> prior_parameters;
  std::uint64_t seed = 0;
  /// The calling thread, `pflow::OpenMp{threads}` or your own pool. All give the same bits.
  Executor executor;
};

/// See `iterated_filtering`.
struct IteratedFit {
  /// The estimate: the last row of `trace`.
  Eigen::VectorXd parameters;
  /// A row for each pass: the parameters at the particles' mean on the free scale, over its steps.
  Eigen::MatrixXd trace;
  /// For each pass, that of the model whose parameters walk, which shows progress but is not the
  /// estimate's. It is minus infinity if some measurement was impossible for every particle.
  Eigen::VectorXd log_likelihoods;
};

namespace detail {

/// The deviations of the parameters' steps in the first pass.
class SwarmSteps {
 public:
  SwarmSteps(const IteratedFilteringOptions& options, Index parameters, Index measurements)
      : options_(options),
        steps_in_a_pass_(static_cast<double>(measurements + 1)),
        spreads_(Eigen::VectorXd::Constant(parameters, logarithmic_spread)) {
    if (are_given()) {
      require_size("the size of options.first_steps", options.first_steps.size(), parameters);
      for (const double each : options.first_steps)
        admitted_amount(each, "one of options.first_steps");
    }
    for (const Index j : options.prior_parameters) {
      require(j >= 0 && j < parameters, "one of options.prior_parameters", j,
              "it must name a parameter");
    }
  }

  bool are_given() const { return options_.first_steps.size() > 0; }

  /// A parameter without bounds has no natural scale but the likelihood's. This moves each such one
  /// towards its top, and takes its steps from the width there. Gives the move.
  template <class LogLikelihood>
  Eigen::VectorXd measure(const LogLikelihood& log_likelihood, const Bounds& bounds,
                          const Eigen::VectorXd& free, std::uint64_t seed) {
    Surface surface(log_likelihood, {}, seed);
    const double value = surface.value(free);
    Maximiser search(surface, bounds, free, value, aim_at_bulk);
    for (Index j = 0; j < free.size(); ++j) {
      if (bounds[j].has_end()) search.hold(j);
    }
    if (is_finite(value)) search.approach();
    for (Index j = 0; j < free.size(); ++j) {
      if (!bounds[j].has_end()) spreads_[j] = widths_in_a_pass * search.widths()[j];
    }
    return search.point() - free;
  }

  /// Before the prior's draw if `is_first`, and otherwise before a prediction.
  Eigen::VectorXd deviations(bool is_first) const {
    Eigen::VectorXd all = are_given() ? options_.first_steps
                                      : Eigen::VectorXd(spreads_ / std::sqrt(steps_in_a_pass_));
    for (const Index j : options_.prior_parameters)
      all[j] = !is_first ? 0 : are_given() ? all[j] : spreads_[j];
    return all;
  }

 private:
  /// What the steps of one pass add up to. Both are about three standard errors of a deviation that
  /// is fitted to 50 values.
  static constexpr double logarithmic_spread = 0.3;
  static constexpr double widths_in_a_pass = 3;

  const IteratedFilteringOptions& options_;
  double steps_in_a_pass_;
  Eigen::VectorXd spreads_;
};

}  // namespace detail

/// Climbs from `start` to the parameters under which `measurements` are likeliest. Each comes after
/// one prediction, whose inputs `input_at(k)` returns as a `std::tuple`.
///
/// `make_model(parameters)` is called for each group and step, from any thread, so it should be
/// cheap. Throws `InvalidArgument` if a model within the bounds is invalid, or if no pass finds the
/// data possible.
template <class MakeModel, class Measurements, class InputAt>
IteratedFit iterated_filtering(const MakeModel& make_model, const Measurements& measurements,
                               const Eigen::VectorXd& start,
                               const IteratedFilteringOptions& options, const InputAt& input_at) {
  detail::require(options.passes >= 1, "options.passes", options.passes, "it must be at least 1");
  detail::require(detail::is_finite(options.cooling) && options.cooling > 0 && options.cooling <= 1,
                  "options.cooling", options.cooling, "it must lie in (0, 1]");
  detail::require(options.executor.ranks() == nullptr, "options.executor", "Mpi",
                  "iterated filtering runs on one rank");
  detail::require(options.particles >= 2 && options.particles <= detail::most_particles,
                  "options.particles", options.particles, "it must lie between 2 and 2^30");
  const Bounds bounds = detail::checked_bounds(options.bounds, start);
  const detail::WholeSeriesOf<detail::ModelFrom<MakeModel>, Measurements> series(measurements,
                                                                                 input_at, false);
  detail::SwarmSteps steps(options, start.size(), series.steps() - 1);
  const auto swarm_at = [&](const Eigen::VectorXd& free, Index particles) {
    return detail::ParameterSwarm(make_model, series, bounds, free, particles, options.executor);
  };
  // A quarter of the particles tell a scale well enough.
  const auto log_likelihood = [&](const Eigen::VectorXd& free, std::uint64_t seed) {
    const Eigen::VectorXd none = Eigen::VectorXd::Zero(free.size());
    return swarm_at(free, options.particles / 4 + 1).pass({seed}, none, none).log_likelihood;
  };
  const bool measures_steps = !steps.are_given() && !std::all_of(bounds.begin(), bounds.end(),
                                                                 std::mem_fn(&Bound::has_end));

  Eigen::VectorXd free = detail::unbounded(bounds, start);
  auto swarm = swarm_at(free, options.particles);
  IteratedFit fit{start, Eigen::MatrixXd(options.passes, start.size()),
                  Eigen::VectorXd(options.passes)};
  Index impossible = 0;
  for (Index pass = 0; pass < options.passes; ++pass) {
    // Again once the bounded parameters are near their tops, since a noise sets the others' scales.
    if (measures_steps && (pass == 0 || pass == options.passes / 5)) {
      swarm.shift(steps.measure(log_likelihood, bounds, free,
                                detail::scrambled_seed(options.seed, pass, 0)));
    }
    const auto last = static_cast<double>(std::max<Index>(options.passes - 1, 1));
    const double shrink = std::pow(options.cooling, static_cast<double>(pass) / last);
    const detail::SwarmPass done =
        swarm.pass(RandomKey{options.seed}.in_round(pass), shrink * steps.deviations(true),
                   shrink * steps.deviations(false));
    free = done.mean;
    impossible = std::max(impossible, done.impossible);
    fit.log_likelihoods[pass] = done.log_likelihood;
    fit.parameters = detail::bounded(bounds, free);
    fit.trace.row(pass) = fit.parameters;
  }
  if (!detail::is_finite(fit.log_likelihoods.maxCoeff())) {
    detail::refuse(detail::to_text("measurement ", impossible).c_str(),
                   "impossible for every particle",
                   "some pass must explain all the data: try another start, or more particles");
  }
  return fit;
}

/// The same for a model without inputs.
template <class MakeModel, class Measurements>
IteratedFit iterated_filtering(const MakeModel& make_model, const Measurements& measurements,
                               const Eigen::VectorXd& start,
                               const IteratedFilteringOptions& options = {}) {
  return iterated_filtering(make_model, measurements, start, options, detail::NoInputs{});
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
