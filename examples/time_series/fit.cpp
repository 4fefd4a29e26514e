#include "time_series/fit.hpp"

#include <pflow/fitting/chain_set.hpp>
#include <pflow/fitting/pmmh.hpp>

#include "support/progress.hpp"
#include "support/statistics.hpp"
#include "support/threads.hpp"

namespace series {
namespace {

using Eigen::VectorXd;
using Scale = Unknown::Scale;

double natural(const Unknown& unknown, double free) {
  if (unknown.scale == Scale::plain) return free;
  return unknown.scale == Scale::log ? std::exp(free) : std::tanh(free);
}

VectorXd free_point(const std::vector<Unknown>& unknowns, const Values& parameters) {
  VectorXd point(unknowns.size());
  for (pflow::Index j = 0; j < point.size(); ++j) {
    const Scale scale = unknowns[j].scale;
    const double value = parameters[unknowns[j].index];
    point[j] = scale == Scale::plain ? value
               : scale == Scale::log ? std::log(value)
                                     : std::atanh(value);
    if (!std::isfinite(point[j])) {
      throw std::runtime_error("--fit cannot start from a " + unknowns[j].name + " of 0");
    }
  }
  return point;
}

double log_prior(const std::vector<Unknown>& unknowns, const VectorXd& point) {
  double sum = 0;
  for (pflow::Index j = 0; j < point.size(); ++j) {
    const double distance = (point[j] - unknowns[j].prior_mean) / unknowns[j].prior_deviation;
    // Further out a variance can round to 0, and a correlation to 1.
    if (std::abs(distance) > 15) return -std::numeric_limits<double>::infinity();
    sum -= distance * distance / 2;
  }
  return sum;
}

pflow::Bounds bounds_of(const std::vector<Unknown>& unknowns) {
  pflow::Bounds bounds;
  for (const Unknown& unknown : unknowns) {
    bounds.push_back(unknown.scale == Scale::plain ? pflow::Bound{}
                     : unknown.scale == Scale::log ? pflow::Bound::above(0)
                                                   : pflow::Bound{-1, 1});
  }
  return bounds;
}

}  // namespace

Fit fit(const pflow::LikelihoodEstimate& likelihood, const std::vector<Unknown>& unknowns,
        const Values& start, const FitSettings& settings, const std::string& label) {
  const auto of_unknowns = [&](const VectorXd& values, std::uint64_t seed) {
    VectorXd parameters = as_vector(start);
    for (pflow::Index j = 0; j < values.size(); ++j)
      parameters[static_cast<pflow::Index>(unknowns[j].index)] = values[j];
    return likelihood(parameters, seed);
  };
  const auto estimate = [&](VectorXd point, std::uint64_t seed) {
    for (pflow::Index j = 0; j < point.size(); ++j) point[j] = natural(unknowns[j], point[j]);
    return of_unknowns(point, seed);
  };
  const VectorXd first = free_point(unknowns, start);
  if (!std::isfinite(log_prior(unknowns, first))) {
    throw std::runtime_error("--parameters are far from the data's scale: leave them out");
  }

  const auto prior = [&](const VectorXd& point) { return log_prior(unknowns, point); };
  const auto sampler = [&](pflow::Index c) {
    return pflow::Pmmh(prior, estimate, first, {settings.warm_up, {}, settings.seed + c});
  };
  examples::Stopwatch watch;
  watch.start();
  pflow::ChainSet samplers(settings.chains, sampler, examples::executor_for(settings.threads));
  // The warm-up's length is not known beforehand, so the bar shows only the draws.
  constexpr int parts = 50;
  examples::ProgressBar progress(label, parts);
  for (int part = 0; part < parts; ++part) {
    samplers.run((settings.draws + part) / parts);
    progress.advance();
  }
  watch.stop();

  Fit result;
  result.parameters = result.means = start;
  for (int c = 0; c < settings.chains; ++c) {
    pflow::Chain& chain = result.chains.emplace_back(samplers[c].chain());
    result.acceptance += chain.acceptance() / settings.chains;
    for (std::size_t j = 0; j < unknowns.size(); ++j) {
      for (double& draw : chain.draws[j]) draw = natural(unknowns[j], draw);
    }
  }
  double fewest = std::numeric_limits<double>::infinity();
  VectorXd medians(unknowns.size());
  for (std::size_t j = 0; j < unknowns.size(); ++j) {
    const Values draws = result.pooled(j);
    const auto& summary = result.summaries.emplace_back(pflow::summarise(draws, settings.chains));
    result.names.push_back(unknowns[j].name);
    result.parameters[unknowns[j].index] = medians[static_cast<pflow::Index>(j)] = summary.median;
    result.means[unknowns[j].index] = summary.mean;
    fewest = std::min(fewest, summary.ess);
  }
  result.effective_draws_per_second = fewest / watch.seconds();
  result.likelihood_noise = samplers[0].likelihood_noise(free_point(unknowns, result.parameters));
  pflow::MaximumOptions options;
  options.seed = settings.seed;
  options.executor = examples::executor_for(settings.threads);
  result.maximum = pflow::maximum_likelihood(of_unknowns, medians, bounds_of(unknowns), options);
  return result;
}

Values Fit::pooled(std::size_t j) const {
  Values draws;
  for (const pflow::Chain& chain : chains) {
    draws.insert(draws.end(), chain.draws[j].begin(), chain.draws[j].end());
  }
  return draws;
}

void write_draws(std::ostream& out, const Fit& fit) {
  out << "chain,draw";
  for (const std::string& name : fit.names) out << ',' << name;
  out << '\n';
  for (std::size_t c = 0; c < fit.chains.size(); ++c) {
    for (pflow::Index k = 0; k < fit.chains[c].size(); ++k) {
      out << c + 1 << ',' << k + 1;
      for (const Values& draws : fit.chains[c].draws) out << ',' << draws[k];
      out << '\n';
    }
  }
}

}  // namespace series
