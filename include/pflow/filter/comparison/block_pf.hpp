/// @file
/// The block particle filter (Rebeschini and van Handel 2015).
///
/// The posterior is taken for a product over blocks of components. Each block is weighted by its
/// own factors of the likelihood, and resampled apart from the others.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/comparison/partition.hpp>

namespace pflow {

/// The settings of `BlockPf`.
struct BlockPfOptions : Options {
  BlockPfOptions() = default;
  BlockPfOptions(const Options& common) : Options(common) {}

  /// The measurement's entries that weight each block, in the blocks' order. If it is empty, entry
  /// i belongs to the i-th component that the likelihood reads.
  Partition measurement_blocks;
};

namespace detail {

template <class Model>
class BlockProposal : public Proposal {
  using S = typename Model::Scalar;
  using T = typename Model::Block;

 public:
  static constexpr const char* name = "BlockPf";
  static constexpr bool is_weighted = false;
  static constexpr bool has_paths = false;
  static constexpr bool steers_without_prediction = true;

  BlockProposal(const Model& model, Partition blocks, const BlockPfOptions& options)
      : blocks_(std::move(blocks)),
        block_of_state_(block_of_each("the blocks", blocks_, model.states())) {
    refuse_regularisation(options, "the block filter resamples each block by itself");
    for (const auto& block : blocks_) {
      require(!block.empty(), "a block", "empty", "it needs a component");
    }
    if (options.measurement_blocks.empty()) return;
    require_size("the number of options.measurement_blocks",
                 static_cast<Index>(options.measurement_blocks.size()), block_count());
    Index entries = 0;
    for (const auto& block : options.measurement_blocks)
      entries += static_cast<Index>(block.size());
    require(entries > 0, "options.measurement_blocks", "all empty", "they must list the entries");
    block_of_entry_ =
        block_of_each("options.measurement_blocks", options.measurement_blocks, entries);
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) {
    static_assert(detected<HasIndependentEntries, Observation>,
                  "pflow: BlockPf needs a likelihood that is a product over the measurement's "
                  "entries: a Poisson one, or a Gaussian one with a diagonal covariance.");
    if constexpr (detected<HasIndependentEntries, Observation>) {
      require_fits(step.model, step.observation);
      if (!step.draw_predictions()) return;
      weigh_blocks(step, step.observation);
      // The report has the product of the blocks' likelihoods, and their mean effective size.
      double log_likelihood = step.children.weights().log_total();
      for (Index block = 0; block < block_count(); ++block) {
        const double log_total = resample_block(step, block);
        if (!is_finite(log_total))
          return step.fail(is_nan(log_total) ? Status::invalid_model : Status::impossible,
                           weights_.first_invalid());
        log_likelihood += log_total;
        step.report.ess += weights_.ess() / static_cast<double>(block_count());
      }
      step.set_log_likelihood(log_likelihood + log_constant(step, step.observation));
      step.children.weights().assign_equal(step.options.executor);
      step.report.resampled = true;
    }
  }

 private:
  Index block_count() const { return static_cast<Index>(blocks_.size()); }

  template <class Observation>
  void require_fits(const Model& model, const Observation& observation) const {
    using Read = typename Observation::Read;
    require(observation.law().independent(), "the measurement covariance", "not diagonal",
            "BlockPf needs independent entries");
    const Index entries = observation.measured().size();
    if (block_of_entry_.empty()) {
      require(entries == (Read::whole ? model.states() : Read::template size<0>),
              "the measurement's size", entries,
              "without options.measurement_blocks it needs an entry for each component read");
    } else {
      require(entries == static_cast<Index>(block_of_entry_.size()), "the measurement's size",
              entries, "options.measurement_blocks lists another number of entries");
    }
  }

  template <class Observation>
  void weigh_blocks(const Generation<Model>& generation, const Observation& observation) {
    using Read = typename Observation::Read;
    logs_.resize(generation.count(), block_count());
    generation.for_each_child_block([&](Index first) {
      const auto x = generation.children.template block<T>(first);
      const auto terms = observation.log_terms(Read::read(x));
      for (Index block = 0; block < block_count(); ++block) logs_.set(first, block, T(0));
      for (Index i = 0; i < terms.size(); ++i) {
        const Index block =
            block_of_entry_.empty() ? block_of_state_[Read::index(i)] : block_of_entry_[i];
        logs_.set(first, block, T(logs_.template get<T>(first, block) + terms[i]));
      }
    });
  }

  /// Returns the log of the sum of the block's weights, and resamples only if that is finite.
  double resample_block(Generation<Model>& generation, Index block) {
    auto& children = generation.children;
    const Index count = generation.count();
    weights_.resize(count);
    for (Index first = 0; first < count; first += width_of<T>) {
      weights_.multiply(first, logs_.template get<T>(first, block), children.weights());
    }
    const double log_total = weights_.normalise(generation.options.executor);
    if (!is_finite(log_total)) return log_total;

    picks_.resize(static_cast<std::size_t>(count));
    RandomStream<double> random(generation.common_key(Purpose::shuffle), block);
    generation.draw_indices(weights_.relative(), random, picks_);
    // Sorted indices would tie the blocks to each other.
    shuffle(picks_, random);
    values_.resize(picks_.size());
    for (const Index c : blocks_[block]) {
      for (Index i = 0; i < count; ++i) values_[i] = children.table().template get<S>(i, c);
      for (Index i = 0; i < count; ++i) children.table().set(i, c, values_[picks_[i]]);
    }
    return log_total;
  }

  /// What the entries' terms leave out of the log-density. Any possible state shows it.
  template <class Observation>
  static double log_constant(const Generation<Model>& generation, const Observation& observation) {
    for (Index i = 0; i < generation.count(); ++i) {
      const auto p = as_matrix(Observation::Read::read(generation.children.state(i)));
      double constant = observation.log_density(p);
      for (const S term : observation.log_terms(p)) constant -= term;
      if (is_finite(constant)) return constant;
    }
    return -infinity<double>;
  }

  Partition blocks_;
  std::vector<Index> block_of_state_;
  std::vector<Index> block_of_entry_;
  Table<T> logs_;
  Weights<T> weights_;
  std::vector<ParticleIndex> picks_;
  std::vector<S> values_;
};

}  // namespace detail

/// Draws whole states from the transition, then weights and resamples each block of components by
/// its own measurements, at every update. Its error does not grow with the number of blocks, but it
/// cuts their correlations, which no particle count repairs.
template <class Model>
class BlockPf : public ParticleFilter<Model, detail::BlockProposal<Model>> {
  static_assert(detail::is_flat<typename Model::Space>,
                "pflow: BlockPf joins components of different particles, which a state space of "
                "your own may not allow. It takes plain vectors and angles.");

 public:
  BlockPf(const Model& model, Partition blocks, const BlockPfOptions& options = {})
      : BlockPf::ParticleFilter(model, {model, std::move(blocks), options}, options) {}
};

}  // namespace pflow
