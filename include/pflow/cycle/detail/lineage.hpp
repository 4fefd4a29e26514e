/// @file
/// The choice of ancestors in one update, and access to each child's parent.
///
/// It resamples when the effective sample size is below the threshold, and only before a
/// prediction, whose noise will separate the copies. Otherwise each particle is its own child's
/// parent. A parent is read from the old particles, from those that came from other MPI ranks, or
/// from a regularised copy.
#pragma once

#include <numeric>
#include <pflow/core/report.hpp>
#include <pflow/cycle/detail/jitter_kernel.hpp>
#include <pflow/particles/detail/migration.hpp>

namespace pflow::detail {

/// The buffers of a `Lineage`. The filter keeps it, so that a step allocates nothing.
template <class Model>
struct LineageMemory {
  std::vector<ParticleIndex> ancestors;
  /// False if the children were drawn afresh.
  bool has_ancestors = true;
  std::vector<double> sums;
  ParticlesOf<Model> spare;
  /// The parents of this rank's children, after resampling across ranks.
  ParticlesOf<Model> arrived;
  Migration migration;
};

template <class Model>
class Lineage {
 public:
  using Block = typename Model::Block;
  template <class T>
  using States = Vector<T, Model::state_size>;

  const Model& model;
  const Options& options;
  const ParticlesOf<Model>& parents;
  Report report;

  /// How many children there are to be, on this rank.
  Index count() const { return share_.count; }

  /// The children's random streams.
  RandomKey key(Purpose purpose) const { return {options.seed, event_, purpose, share_.first}; }
  RandomKey parent_key(Purpose purpose) const {
    return {options.seed, event_, purpose, parents.share().first};
  }
  /// For draws that belong to no particle, and that all ranks must agree on.
  RandomKey common_key(Purpose purpose) const { return {options.seed, event_, purpose}; }

  /// Whether ancestors should be drawn from weights with this effective size.
  bool resampling_due(double ess) const {
    const Index total = parents.share().total;
    const double threshold = resampling_threshold(options);
    return noise_follows_ && (shell_jitters_ || share_.total != total || threshold == 1 ||
                              ess < threshold * static_cast<double>(total));
  }

  /// Resamples by the parents' weights if that is due. Otherwise each particle is its own parent.
  void choose_parents() {
    if (!resampling_due(parents.ess())) return keep_parents();
    draw_ancestors(parents.weights().relative());
  }

  void keep_parents() {
    std::iota(memory_.ancestors.begin(), memory_.ancestors.end(), 0);
    pad_ancestors();
  }

  /// For children that are drawn afresh, and inherit equal weights. Parent 0 stands in as their
  /// ancestor.
  void forget_parents() {
    std::fill(memory_.ancestors.begin(), memory_.ancestors.end(), 0);
    memory_.has_ancestors = false;
    inherits_ = false;
  }

  /// Draws the ancestors in proportion to `weights`, which has an entry for each parent.
  void draw_ancestors(Span<const double> weights) {
    RandomStream<double> random(common_key(Purpose::resampling));
    const Span<ParticleIndex> ancestors(memory_.ancestors.data(), count());
    report.resampled = true;
    inherits_ = false;
    if (const Ranks* ranks = options.executor.ranks()) {
      memory_.migration.plan(*ranks, weights, random.uniform(), share_.total, ancestors);
      report.migrated = memory_.migration.sent_away();
      migrate(
          candidates().table(), [](Index parent) { return parent; }, memory_.arrived.table());
      source_ = &memory_.arrived;
    } else {
      draw_indices(weights, random, ancestors);
    }
    pad_ancestors();
    if (options.regularisation.enabled() && !shell_jitters_) jitter();
  }

  /// Runs the user's resampler, and checks what it gives.
  void draw_indices(Span<const double> weights, RandomStream<double>& random,
                    Span<ParticleIndex> drawn) const {
    if (is_systematic(options.resampler)) {
      sum_ranges(weights);
      return resample_by_ranges(options.executor, weights, random.uniform(), drawn, memory_.sums);
    }
    options.resampler(weights, random, drawn);
    std::uint32_t largest = 0;
    for (const ParticleIndex a : drawn) largest = std::max(largest, static_cast<std::uint32_t>(a));
    require(largest < weights.size(), "an index from the resampler",
            static_cast<ParticleIndex>(largest), "it must name a particle");
  }

  /// Whether `ancestor` counts the parents that arrived from all ranks, and not this rank's own.
  bool migrated() const { return report.resampled && options.executor.ranks() != nullptr; }

  /// Sends the row `row_of(parent)` of `table` wherever the parent went.
  template <class B, class RowOf>
  void migrate(const Table<B>& table, const RowOf& row_of, Table<B>& arrived) const {
    memory_.migration.carry(*options.executor.ranks(), table, row_of, arrived);
  }

  Index ancestor(Index child) const { return memory_.ancestors[child]; }

  /// Whether children of one ancestor start from one state.
  bool copies_coincide() const { return !jittered_; }

  /// The parents of the children `child_of(l)`.
  template <class T, class ChildOf>
  PFLOW_INLINE States<T> parents_of(const ChildOf& child_of) const {
    return source_->template gather<T>([&](int l) {
      return jittered_ ? std::min<Index>(child_of(l), count() - 1) : ancestor(child_of(l));
    });
  }

  /// The parents of the children from `first` on.
  template <class T = Block>
  PFLOW_INLINE States<T> parent_block(Index first) const {
    if (inherits_ && first + width_of<T> <= count()) return parents.template block<T>(first);
    if (jittered_) return source_->template block<T>(first);
    return source_->template gather<T>([&](int l) { return ancestor(first + l); });
  }

  /// The same for so many blocks of small states.
  PFLOW_INLINE void parent_blocks(Index first, Index blocks, States<Block>* x) const {
    if (!inherits_ && !jittered_) {
      return source_->table().gather_blocks(memory_.ancestors.data() + first, blocks, x);
    }
    for (Index b = 0; b < blocks; ++b, first += width_of<Block>) {
      if (inherits_ && first + width_of<Block> <= count()) {
        parents.read_block(first, x[b]);
      } else {
        x[b] = parent_block(first);
      }
    }
  }

  /// Calls `body(first)` for each block of children, for work with a vector for each.
  template <class Body>
  void for_each_child_block(const Body& body) const {
    for_each_block<width_of<Block>>(options.executor, count(), vector_grain(), body);
  }

  /// Calls `body(first)` for each block of `items`, for work with a matrix for each.
  template <class T = typename Model::MatrixBlock, class Body>
  void for_each_heavy_block(Index items, const Body& body) const {
    for_each_block<width_of<T>>(options.executor, items, heavy_grain, body);
  }

  Index vector_grain() const {
    return model.states() > largest_lane_matrix ? heavy_grain : light_grain / 8;
  }

  /// Makes resampling due, and leaves it to the shell to add the noise with this covariance.
  PFLOW_COLD typename Model::Covariance take_over_jitter() {
    shell_jitters_ = true;
    const JitterKernel<Model> kernel(model, options, parents);
    if (options.regularisation.automatic) {
      const auto no_noise = zeros<Vector<Block, Model::tangent_size>>(model.tangents());
      memory_.spare.resize(parents.share(), model.states());
      for (Index first = 0; first < parents.size(); first += width_of<Block>) {
        memory_.spare.set_block(first,
                                kernel.moved(parents.template block<Block>(first), no_noise));
      }
      source_ = candidates_ = &memory_.spare;
    }
    return kernel.covariance();
  }

  /// The states among which ancestors are chosen: the parents', unless they have been shrunk.
  const ParticlesOf<Model>& candidates() const { return *candidates_; }

 protected:
  /// Resampling, and so a new count, waits for a prediction whose noise separates the copies.
  Lineage(const Model& the_model, const Options& the_options, const ParticlesOf<Model>& the_parents,
          LineageMemory<Model>& memory, std::uint64_t event, bool predicts, Index wanted)
      : model(the_model),
        options(the_options),
        parents(the_parents),
        memory_(memory),
        share_(options.executor.share(predicts ? wanted : parents.share().total)),
        event_(event),
        noise_follows_(predicts) {
    memory_.sums.reserve(static_cast<std::size_t>(task_count(count(), light_grain) + 1));
    memory_.ancestors.resize(static_cast<std::size_t>(padded(count())));
    memory_.has_ancestors = true;
    report.ancestor_ess = parents.ess();
  }

  /// Gives child i the ancestor of child `picks[i]`, and overwrites `picks`.
  void copy_ancestors(Span<ParticleIndex> picks) {
    for (ParticleIndex& pick : picks) pick = memory_.ancestors[pick];
    std::copy(picks.begin(), picks.end(), memory_.ancestors.begin());
    pad_ancestors();
    report.resampled = true;
    inherits_ = false;
  }

  LineageMemory<Model>& memory_;
  Share share_;
  bool inherits_ = true;  ///< Whether each child takes the place and weight of its parent.

 private:
  /// The parents' own weights were summed when they were normalised.
  void sum_ranges(Span<const double> weights) const {
    std::vector<double>& sums = memory_.sums;
    const Index ranges = task_count(weights.size(), light_grain);
    sums.resize(static_cast<std::size_t>(ranges + 1));
    sums[0] = 0;
    if (weights.data() == parents.weights().relative().data()) {
      for (Index range = 0; range < ranges; ++range)
        sums[range + 1] = parents.weights().range_total(range);
      return;
    }
    for_each_range(options.executor, weights.size(), light_grain, [&](Index begin, Index /*end*/) {
      sums[begin / light_grain + 1] = range_total(weights, begin);
    });
  }

  void pad_ancestors() {
    std::fill(memory_.ancestors.begin() + count(), memory_.ancestors.end(), ancestor(count() - 1));
  }

  PFLOW_COLD void jitter() {
    const JitterKernel<Model> kernel(model, options, parents);
    const Cholesky<typename Model::Scalar, Model::tangent_size> root(kernel.covariance());
    memory_.spare.resize(share_, model.states());
    for_each_child_block([&](Index first) {
      RandomStream<Block> random(key(Purpose::regularisation), first);
      const auto normals = random.template normals<Model::tangent_size>(model.tangents());
      memory_.spare.set_block(first,
                              kernel.moved(parent_block(first), times(root.lower(), normals)));
    });
    source_ = &memory_.spare;
    jittered_ = true;
  }

  std::uint64_t event_;
  bool noise_follows_;
  bool jittered_ = false;
  bool shell_jitters_ = false;
  const ParticlesOf<Model>* candidates_ = &parents;
  const ParticlesOf<Model>* source_ = &parents;
};

}  // namespace pflow::detail
