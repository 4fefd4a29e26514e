/// @file
/// Several independent chains, run side by side and summarised together.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/exec/executor.hpp>
#include <pflow/fitting/chain.hpp>

namespace pflow {

/// `Sampler` is `Pmmh` or `ParticleGibbs`. The chains share nothing, so their draws do not depend
/// on the executor. On threads, their priors and likelihoods are called at the same time.
template <class Sampler>
class ChainSet {
 public:
  /// `make(c)` returns the sampler of chain c, with a seed of its own and ideally a start too.
  template <class Make>
  ChainSet(Index count, const Make& make, Executor executor = {}) : executor_(std::move(executor)) {
    detail::require(count >= 1, "the number of chains", count, "it must be at least 1");
    detail::require(executor_.ranks() == nullptr, "the executor", "Mpi",
                    "a set of chains runs on one rank");
    std::vector<std::uint64_t> seeds;
    for (Index c = 0; c < count; ++c) {
      const Sampler& sampler = samplers_.emplace_back(make(c));
      detail::require_size("a chain's number of parameters", parameters(sampler),
                           parameters(samplers_[0]));
      seeds.push_back(sampler.seed());
    }
    std::sort(seeds.begin(), seeds.end());
    if (const auto twice = std::adjacent_find(seeds.begin(), seeds.end()); twice != seeds.end()) {
      detail::refuse("the seed of two chains", *twice,
                     "each needs its own, or they would agree for no good reason");
    }
  }

  Index size() const { return static_cast<Index>(samplers_.size()); }

  const Sampler& operator[](Index c) const {
    detail::require(c >= 0 && c < size(), "the chain", c, "it must name one of the set's");
    return samplers_[c];
  }

  /// How many draws the shortest chain has. They differ only after an exception.
  Index draws() const {
    Index least = samplers_[0].chain().size();
    for (const Sampler& sampler : samplers_) least = std::min(least, sampler.chain().size());
    return least;
  }

  /// Finishes the warm-ups, and adds `more` to `draws()`. If chains throw, the others finish, and
  /// the first one's exception passes.
  void run(Index more) {
    detail::require(more >= 0, "draws", more, "it cannot be negative");
    const Index before = draws();
    std::vector<std::exception_ptr> failures(samplers_.size());
    const auto advance = [&](Index c) {
      try {
        samplers_[c].run(std::max<Index>(more - (samplers_[c].chain().size() - before), 0));
      } catch (...) {
        failures[c] = std::current_exception();
      }
    };
    executor_.run(size(), Task(advance));
    for (const std::exception_ptr& failure : failures) {
      if (failure) std::rethrow_exception(failure);
    }
  }

  /// Over the first `draws()` of all chains.
  ParameterSummary summary(Index parameter) const {
    detail::require(parameter >= 0 && parameter < parameters(samplers_[0]), "the parameter",
                    parameter, "it must name one of the chains'");
    const Index length = draws();
    std::vector<double> pooled;
    for (const Sampler& sampler : samplers_) {
      const std::vector<double>& own = sampler.chain().draws[parameter];
      pooled.insert(pooled.end(), own.begin(), own.begin() + length);
    }
    return summarise(pooled, size());
  }

  /// Writes all chains to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out;
    out.write(std::string("ChainSet"), std::int64_t{size()});
    for (const Sampler& sampler : samplers_) detail::write_nested(out, sampler);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues as many saved chains. If any is refused, it throws `CheckpointError` and changes
  /// nothing.
  void load(std::istream& stream) {
    ArchiveReader in = detail::read_checkpoint(stream, detail::checkpoint_version).payload;
    detail::require_match("sampler", in.next<std::string>(), std::string("ChainSet"));
    detail::require_match("number of chains", in.next<std::int64_t>(), std::int64_t{size()});
    std::vector<Sampler> loaded;
    for (const Sampler& sampler : samplers_) detail::read_nested(in, loaded.emplace_back(sampler));
    in.require_end();
    samplers_.swap(loaded);
  }

 private:
  static Index parameters(const Sampler& sampler) {
    return static_cast<Index>(sampler.chain().draws.size());
  }

  std::vector<Sampler> samplers_;
  Executor executor_;
};

template <class Make, class... Rest>
ChainSet(Index, const Make&, Rest...) -> ChainSet<std::invoke_result_t<const Make&, Index>>;

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
