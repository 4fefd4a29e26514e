/// @file
/// What every sampler of parameters keeps: where it stands, its draws, and their checkpoint.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/fitting/bounds.hpp>
#include <pflow/fitting/chain.hpp>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

struct ChainPoint {
  Eigen::VectorXd free;
  Eigen::VectorXd parameters;
  double log_prior = 0;  ///< Of the free numbers.
  double log_likelihood = 0;

  double log_posterior() const { return log_prior + log_likelihood; }
};

/// Whether a proposal with this log ratio was lost to a fault of the model.
inline bool is_failure(double gain) { return is_nan(gain) || (!is_finite(gain) && gain > 0); }

struct ChainState {
  using LogPrior = std::function<double(const Eigen::VectorXd& parameters)>;

  /// Leaves the start's log-likelihood to the sampler.
  template <class Options>
  ChainState(LogPrior prior, const Eigen::VectorXd& start, const Options& options,
             Index warm_up_length)
      : log_prior(std::move(prior)),
        bounds(checked_bounds(options.bounds, start)),
        seed(options.seed),
        warm_up(warm_up_length),
        path_every(options.path_every),
        current{unbounded(bounds, start), start} {
    require(static_cast<bool>(log_prior), "the prior or likelihood", "empty",
            "it must be a function");
    require(warm_up >= 0, "options.warm_up", warm_up, "it cannot be negative");
    require(path_every >= 0, "options.path_every", path_every, "it cannot be negative");
    current.log_prior = free_log_prior(current);
    require(is_finite(current.log_prior), "the log prior at the start", current.log_prior,
            "it must be finite");
    chain.draws.resize(bounds.size());
  }

  Index size() const { return current.free.size(); }
  bool is_warming_up() const { return iterations < warm_up; }

  /// The key of the iteration that comes next.
  RandomKey key(Purpose purpose) const {
    return {seed, static_cast<std::uint64_t>(iterations + 1), purpose};
  }

  std::uint64_t filter_seed(Index iteration, Index use) const {
    return scrambled_seed(seed, iteration, use);
  }

  double free_log_prior(const ChainPoint& point) const {
    if (!contains(bounds, point.parameters)) return -infinity<double>;
    double slopes = 0;
    for (Index j = 0; j < size(); ++j) slopes += bounds[j].log_slope(point.free[j]);
    return log_prior(point.parameters) + slopes;
  }

  /// Calls `log_likelihood(parameters)` only where the prior is positive.
  template <class LogLikelihood>
  ChainPoint point_at(const Eigen::VectorXd& free, const LogLikelihood& log_likelihood) const {
    ChainPoint point{free, bounded(bounds, free)};
    point.log_likelihood = nan_if_refused([&] {
      point.log_prior = free_log_prior(point);
      return is_finite(point.log_prior) ? log_likelihood(point.parameters) : 0;
    });
    return point;
  }

  /// Ends an iteration, and keeps its draw if the warm-up is over.
  void record(bool moved, Index failures) {
    if (++iterations <= warm_up) return;
    if (path_every > 0 && chain.size() % path_every == 0) chain.paths.push_back(path);
    for (Index j = 0; j < size(); ++j) chain.draws[j].push_back(current.parameters[j]);
    chain.log_likelihoods.push_back(current.log_likelihood);
    chain.accepted += moved ? 1 : 0;
    chain.failures += failures;
    stall = moved ? 0 : stall + 1;
    chain.longest_stall = std::max(chain.longest_stall, stall);
  }

  /// Iterates `sampler`, whose state this is, to the end of the warm-up and `draws` times more.
  template <class Sampler>
  const Chain& run(Sampler& sampler, Index draws) const {
    require(draws >= 0, "draws", draws, "it cannot be negative");
    for (const Index before = chain.size(); is_warming_up() || chain.size() - before < draws;) {
      sampler.iterate();
    }
    return chain;
  }

  /// Starts a checkpoint's payload.
  PFLOW_COLD ArchiveWriter begin(const std::string& sampler) const {
    ArchiveWriter out;
    out.write(sampler, std::int64_t{size()});
    for (const Bound& bound : bounds) out.write(bound.lower(), bound.upper());
    out.write(std::int64_t{path_every}, seed);
    for (const Index count :
         {warm_up, iterations, stall, chain.accepted, chain.failures, chain.longest_stall}) {
      out.write(std::int64_t{count});
    }
    out.write(current.free, current.parameters, current.log_prior, current.log_likelihood, path,
              chain.draws, chain.log_likelihoods, chain.paths);
    return out;
  }

  /// Reads what `begin` wrote, and gives the rest of the payload. It may throw half done.
  PFLOW_COLD ArchiveReader open(const std::string& sampler, std::istream& stream,
                                std::uint32_t& version) {
    Checkpoint checkpoint = read_checkpoint(stream, checkpoint_version);
    version = checkpoint.version;
    ArchiveReader in = std::move(checkpoint.payload);
    require_match("sampler", in.next<std::string>(), sampler);
    const Index count = size();
    require_match("number of parameters", in.next<std::int64_t>(), std::int64_t{count});
    for (const Bound& bound : bounds) {
      require_match("lower bound", in.next<double>(), bound.lower());
      require_match("upper bound", in.next<double>(), bound.upper());
    }
    require_match("path_every", in.next<std::int64_t>(), std::int64_t{path_every});
    in.read(seed);
    for (Index* counter :
         {&warm_up, &iterations, &stall, &chain.accepted, &chain.failures, &chain.longest_stall}) {
      *counter = in.next<std::int64_t>();
      require_sound(*counter >= 0 && *counter < Index{1} << 55, "its counters are impossible");
    }
    Eigen::MatrixXd saved_path;
    in.read(current.free, current.parameters, current.log_prior, current.log_likelihood, saved_path,
            chain.draws, chain.log_likelihoods, chain.paths);
    require_match("state size", saved_path.rows(), path.rows());
    require_match("path's length", saved_path.cols(), path.cols());
    path.swap(saved_path);
    require_sound(current.free.size() == count && current.parameters.size() == count &&
                      all_finite(current.free) && all_finite(path) &&
                      is_finite(current.log_posterior()),
                  "its point has the wrong size or is not finite");
    require_sound(has_whole_draws(), "its draws do not fit its counters");
    // The chain would compare proposals under one prior with a point under another.
    const double own = free_log_prior(current);
    if (!is_finite(own) || std::abs(own - current.log_prior) > 1e-6 * (1 + std::abs(own))) {
      require_match("log prior", current.log_prior, own);
    }
    return in;
  }

  bool has_whole_draws() const {
    const Index kept = std::max<Index>(iterations - warm_up, 0);
    const Index paths = path_every > 0 && kept > 0 ? (kept - 1) / path_every + 1 : 0;
    bool whole = chain.draws.size() == bounds.size() && chain.size() == kept &&
                 static_cast<Index>(chain.paths.size()) == paths && chain.accepted <= kept;
    for (const auto& draws : chain.draws) whole = whole && static_cast<Index>(draws.size()) == kept;
    return whole;
  }

  LogPrior log_prior;
  Bounds bounds;
  std::uint64_t seed;
  Index warm_up;
  Index path_every;
  ChainPoint current;
  Eigen::MatrixXd path = {};  ///< Goes with `current`. Empty if none is traced.
  Index iterations = 0;
  Index stall = 0;
  Chain chain = {};
};

/// `given`, or 0.1 for each parameter.
inline Eigen::VectorXd checked_first_steps(const Eigen::VectorXd& given, Index size) {
  if (given.size() > 0) require_size("the size of options.first_steps", given.size(), size);
  Eigen::VectorXd steps(size);
  for (Index j = 0; j < size; ++j) {
    steps[j] = given.size() > 0 ? given[j] : 0.1;
    require_positive("an entry of options.first_steps", steps[j]);
  }
  return steps;
}

}  // namespace pflow::detail
