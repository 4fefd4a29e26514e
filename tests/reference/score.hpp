/// @file
/// How far a filter's posterior lies from the right one.
///
/// A run's gap is the largest difference between a marginal distribution function and the right
/// one, over all updates and states. A Gaussian that is 0.5 deviations off has a gap of 0.2, and
/// one that is 1.35 off has 0.5. Coverage alone hides most faults that the gap shows.
#pragma once

#include <cstdio>
#include <ctime>
#include <pflow/kalman/gate.hpp>

#include "any_filter.hpp"

namespace reference {

/// A run is off, or bad, if its gap is above these.
inline constexpr double off_gap = 0.2;
inline constexpr double bad_gap = 0.5;
/// A run is lost if the truth ever lies in a marginal tail of less than this.
inline constexpr double lost_tail = 1e-6;

inline double normal_cdf(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

inline double gap(const Terms& terms, int state, const Quantiles& right) {
  std::array<double, levels + 1> wholly_below{};
  Quantiles partly_below{};
  for (Eigen::Index t = 0; t < terms.weights.size(); ++t) {
    const double weight = terms.weights[t];
    const double mean = terms.means(state, t);
    const double deviation = terms.deviations(state, t);
    auto i = std::lower_bound(right.begin(), right.end(), mean - 5 * deviation) - right.begin();
    for (; i < levels && right[i] < mean + 5 * deviation; ++i) {
      partly_below[i] += weight * normal_cdf((right[i] - mean) / deviation);
    }
    wholly_below[i] += weight;
  }
  double largest = 0;
  double below = 0;
  for (int i = 0; i < levels; ++i) {
    below += wholly_below[i];
    largest = std::max(largest, std::abs(below + partly_below[i] - level(i)));
  }
  return largest;
}

/// The mass on the lighter side of `x`. Points cannot show a tail of `lost_tail`, so each is taken
/// to be as wide as their whole cloud, whose deviation is `spread`.
inline double tail(const Terms& terms, int state, double x, double spread) {
  double below = 0;
  for (Eigen::Index t = 0; t < terms.weights.size(); ++t) {
    const double own = terms.deviations(state, t);
    below += terms.weights[t] * normal_cdf((x - terms.means(state, t)) / (own > 0 ? own : spread));
  }
  return std::min(below, 1 - below);
}

/// What one run showed. The coverage and the ESS are means over its updates.
struct Outcome {
  double gap = 0;
  double log_likelihood_error = 0;
  double coverage = 0;
  double ess = 0;
  double seconds = 0;
  /// Also if an update failed.
  bool lost = false;
  bool warned = false;
};

inline Outcome run_once(AnyFilter& filter, const Case& c, const Trial& trial) {
  Outcome outcome;
  outcome.log_likelihood_error = -trial.answer.log_likelihood;
  for (int k = 0; k < c.updates; ++k) {
    const std::clock_t start = std::clock();
    const pflow::Report report = filter.step(trial.series.measurements[k], k + 1);
    outcome.seconds += static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
    outcome.log_likelihood_error += report.log_likelihood;
    outcome.ess += report.ess / c.updates;
    outcome.lost |= !report.ok();
    outcome.warned |= !report.ok() || report.warning != pflow::Warning::none;

    const VectorXd& truth = trial.series.states[k];
    const MatrixXd covariance = filter.covariance();
    const pflow::detail::Cholesky<double, Eigen::Dynamic> root(covariance);
    const VectorXd error = truth - filter.mean();
    if (root.regular() &&
        pflow::Gate{0.95}.passes({root.forward(error).squaredNorm(), c.states()})) {
      outcome.coverage += 1.0 / c.updates;
    }
    const Terms terms = filter.terms();
    for (int s = 0; s < c.states(); ++s) {
      outcome.lost |= !(tail(terms, s, truth[s], std::sqrt(covariance(s, s))) >= lost_tail);
      if (trial.answer.marginals.empty()) continue;
      outcome.gap = std::max(outcome.gap, gap(terms, s, trial.answer.marginals[k][s]));
    }
  }
  if (trial.answer.marginals.empty()) outcome.log_likelihood_error = 0;
  return outcome;
}

/// A filter's runs of one case. Where only the truth is known, gaps and likelihood errors are 0.
struct Score {
  int runs = 0;
  int off = 0;
  int bad = 0;
  int lost = 0;
  int warned = 0;
  /// Runs that are bad or lost, with no warning.
  int silent = 0;
  double median_gap = 0;
  /// The 90th percentile of the log-likelihood's absolute error, and the mean of its shortfall.
  double log_likelihood_error = 0;
  double shortfall = 0;
  /// Of the 95 % ellipse of all states.
  double coverage = 0;
  double ess = 0;
  /// Processor time for an update with its predictions.
  double microseconds = 0;
};

inline double percentile(std::vector<double> values, std::size_t percent) {
  std::sort(values.begin(), values.end());
  return values[(percent * values.size() + 99) / 100 - 1];
}

/// Throws `pflow::InvalidArgument` if the filter refuses the case.
inline Score score(const Maker& make, const Case& c, const std::vector<Trial>& trials) {
  Score total;
  total.runs = static_cast<int>(trials.size());
  std::vector<double> gaps;
  std::vector<double> errors;
  for (const Trial& trial : trials) {
    pflow::Options options;
    options.seed = static_cast<std::uint64_t>(trial.run);
    const Outcome outcome = run_once(*make(c, options), c, trial);
    total.off += outcome.gap > off_gap ? 1 : 0;
    total.bad += outcome.gap > bad_gap ? 1 : 0;
    total.lost += outcome.lost ? 1 : 0;
    total.warned += outcome.warned ? 1 : 0;
    total.silent += (outcome.lost || outcome.gap > bad_gap) && !outcome.warned ? 1 : 0;
    total.shortfall -= outcome.log_likelihood_error / total.runs;
    total.coverage += outcome.coverage / total.runs;
    total.ess += outcome.ess / total.runs;
    total.microseconds += 1e6 * outcome.seconds / (total.runs * c.updates);
    gaps.push_back(outcome.gap);
    const double error = std::abs(outcome.log_likelihood_error);
    errors.push_back(std::isnan(error) ? HUGE_VAL : error);
  }
  total.median_gap = percentile(gaps, 50);
  total.log_likelihood_error = percentile(errors, 90);
  return total;
}

inline constexpr const char* table_head =
    "case               filter        runs  off  bad lost warned silent   gap  ll error     short"
    " coverage    ESS   step us";

inline std::string table_row(const Case& c, const std::string& filter, const Score& s) {
  std::array<char, 400> text{};
  std::snprintf(text.data(), text.size(),
                "%-18s %-13s %4d %4d %4d %4d %6d %6d %5.2f %9.3g %9.3g %8.3f %6.1f %9.1f",
                c.name.c_str(), filter.c_str(), s.runs, s.off, s.bad, s.lost, s.warned, s.silent,
                s.median_gap, s.log_likelihood_error, s.shortfall, s.coverage, s.ess,
                s.microseconds);
  return text.data();
}

}  // namespace reference
