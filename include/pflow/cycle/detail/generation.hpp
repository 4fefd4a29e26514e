/// @file
/// One update in the making: the particles before, their children, and who descends from whom.
///
/// A shell reads the parents and emits the children. Nothing that a user can see changes until the
/// filter commits the result, so a failure or an exception leaves the filter as it was.
#pragma once

#include <numeric>
#include <pflow/core/report.hpp>
#include <pflow/cycle/detail/forecast.hpp>
#include <pflow/cycle/detail/tally.hpp>
#include <pflow/cycle/options.hpp>
#include <pflow/particles/detail/migration.hpp>
#include <pflow/particles/detail/moments.hpp>

namespace pflow::detail {

/// What a generation writes. The filter keeps it, so that a step allocates nothing.
template <class Model>
struct Nursery {
  ParticlesOf<Model> children;
  std::vector<ParticleIndex> ancestors;
  std::vector<double> sums;
  ParticlesOf<Model> spare;
  /// The parents of this rank's children, after resampling across ranks.
  ParticlesOf<Model> arrived;
  Migration migration;
};

template <class Model>
class Generation {
 public:
  using Block = typename Model::Block;
  using Particles = ParticlesOf<Model>;
  template <class T>
  using States = Vector<T, Model::state_size>;

  const Model& model;
  const Options& options;
  const Particles& parents;
  Particles& children;
  /// All that wait, and those of them that this generation draws.
  const Pending<Model>& waiting;
  Span<const Prediction<Model>> pending;
  /// Whether the parents are still plain draws from the prior.
  bool from_prior;

  Report report;
  FlowTally tally;

  Generation(const Model& the_model, const Options& the_options, const Particles& the_parents,
             Nursery<Model>& nursery, const Pending<Model>& all, Index predictions, Index wanted,
             std::uint64_t event, bool untouched)
      : model(the_model),
        options(the_options),
        parents(the_parents),
        children(nursery.children),
        waiting(all),
        pending(all.queue.data(), predictions),
        from_prior(untouched),
        nursery_(nursery),
        event_(predictions > 0 ? all[0].event : event) {
    // A new particle count waits for a prediction, whose noise parts the copies.
    const Index total = pending.size() > 0 ? wanted : parents.share().total;
    children.resize(options.executor.share(total), model.states());
    count_ = children.size();
    log_share_ = -std::log(static_cast<double>(total));
    nursery_.sums.reserve(static_cast<std::size_t>(task_count(count_, light_grain) + 1));
    nursery_.ancestors.resize(static_cast<std::size_t>(padded(count_)));
    report.ancestor_ess = parents.ess();
  }

  /// How many children there are to be, on this rank.
  Index count() const { return count_; }

  /// The children's random streams.
  RandomKey key(Purpose purpose) const {
    return {options.seed, event_, purpose, children.share().first};
  }
  RandomKey key(const Prediction<Model>& prediction, Purpose purpose) const {
    return {options.seed, prediction.event, purpose, children.share().first};
  }
  RandomKey parent_key(const Prediction<Model>& prediction, Purpose purpose) const {
    return {options.seed, prediction.event, purpose, parents.share().first};
  }
  /// For draws that belong to no particle, and that all ranks must agree on.
  RandomKey common_key(Purpose purpose) const { return {options.seed, event_, purpose}; }

  /// Whether ancestors should be drawn from weights with this effective size.
  bool resampling_due(double ess) const {
    const Index total = parents.share().total;
    const double threshold = resampling_threshold(options);
    return pending.size() > 0 && (children.share().total != total || threshold == 1 ||
                                  ess < threshold * static_cast<double>(total));
  }

  /// Resamples by the parents' weights if that is due. Otherwise each particle is its own parent.
  void choose_parents() {
    if (resampling_due(parents.ess())) {
      resample(parents.weights().relative());
    } else {
      keep_parents();
    }
  }

  void keep_parents() {
    std::iota(nursery_.ancestors.begin(), nursery_.ancestors.end(), 0);
    pad_ancestors();
  }

  /// For children that are drawn afresh, and inherit equal weights.
  void forget_parents() {
    set_ancestors([&](Index i) { return i % parents.size(); });
    report.resampled = false;
  }

  /// Draws the ancestors in proportion to `weights`, which has an entry for each parent.
  void resample(Span<const double> weights) {
    RandomStream<double> random(common_key(Purpose::resampling));
    report.resampled = true;
    inherits_ = false;
    if (const Ranks* ranks = options.executor.ranks()) {
      nursery_.migration.plan(*ranks, weights, random.uniform(), children.share().total,
                              ancestors());
      report.migrated = nursery_.migration.sent_away();
      by_ancestor(parents.table(), nursery_.arrived.table());
      source_ = &nursery_.arrived;
    } else {
      draw_indices(weights, random, ancestors());
    }
    pad_ancestors();
    if (options.regularisation.enabled()) jitter();
  }

  /// Runs the user's resampler, and checks what it gives.
  void draw_indices(Span<const double> weights, RandomStream<double>& random,
                    Span<ParticleIndex> drawn) const {
    if (is_systematic(options.resampler)) {
      return resample_by_ranges(options.executor, weights, random.uniform(), drawn, nursery_.sums);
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
  void migrate(const Table<B>& table, const RowOf& row_of, Table<B>& arrived) {
    nursery_.migration.carry(*options.executor.ranks(), table, row_of, arrived);
  }

  /// A table with a row for each parent, in the form that `ancestor` indexes.
  template <class B>
  const Table<B>& by_ancestor(const Table<B>& table, Table<B>& arrived) {
    if (!migrated()) return table;
    migrate(
        table, [](Index parent) { return parent; }, arrived);
    return arrived;
  }

  /// Replaces the children, whose weights must be normalised, by the copies `picks` with equal
  /// weights. The report keeps their likelihood and effective size.
  void copy_children(Span<const ParticleIndex> picks) {
    ess_before_copying_ = children.ess();
    nursery_.spare.resize(children.share(), model.states());
    for_each_child_block([&](Index first) {
      nursery_.spare.set_block(first, children.template gather<Block>([&](int l) {
        return picks[std::min(first + l, count_ - 1)];
      }));
    });
    std::swap(children.table(), nursery_.spare.table());
    children.weights().assign_equal(options.executor, children.weights().log_total() + log_share_);
  }

  /// Makes child i descend from `ancestor_of(i)`, as if resampling had chosen so.
  template <class AncestorOf>
  void set_ancestors(const AncestorOf& ancestor_of) {
    for (Index i = 0; i < count_; ++i) {
      nursery_.ancestors[i] = static_cast<ParticleIndex>(ancestor_of(i));
    }
    pad_ancestors();
    report.resampled = true;
    inherits_ = false;
  }

  Span<ParticleIndex> ancestors() { return {nursery_.ancestors.data(), count_}; }
  Index ancestor(Index child) const { return nursery_.ancestors[child]; }

  /// Whether children of one ancestor start from one state.
  bool copies_coincide() const { return !jittered_; }

  /// The parents of the children `child_of(l)`.
  template <class T, class ChildOf>
  PFLOW_INLINE States<T> parents_of(const ChildOf& child_of) const {
    return source_->template gather<T>([&](int l) {
      return jittered_ ? std::min<Index>(child_of(l), count_ - 1) : ancestor(child_of(l));
    });
  }

  /// The parents of the children from `first` on.
  template <class T = Block>
  PFLOW_INLINE States<T> parent_block(Index first) const {
    if (inherits_ && first + width_of<T> <= count_) return parents.template block<T>(first);
    if (jittered_) return source_->template block<T>(first);
    return source_->template gather<T>([&](int l) { return ancestor(first + l); });
  }

  /// The same after the transition's own draws for every pending prediction.
  PFLOW_INLINE States<Block> predicted_block(Index first) const {
    return waiting.drawn(model, parent_block(first), key(Purpose::transition), first,
                         pending.size());
  }

  /// Stores children, whose weights are those they inherit times exp(`log_factor`). After
  /// resampling each inherits 1 / N. A state that is not finite gets zero weight.
  template <class T>
  PFLOW_INLINE void store_children(Index first, const States<T>& x, const T& log_factor) {
    const auto finite = finite_entries(x);
    if (all(finite)) {
      place(first, x, log_factor);
    } else {
      drop(first, x, log_factor, finite);
    }
  }

  /// Calls `body(first)` for each block of children, for work with a vector for each.
  template <class Body>
  void for_each_child_block(const Body& body) const {
    for_each_block<width_of<Block>>(options.executor, count_, vector_grain(), body);
  }

  /// Calls `body(first)` for each block of `count` items, for work with a matrix for each.
  template <class T = typename Model::MatrixBlock, class Body>
  void for_each_heavy_block(Index count, const Body& body) const {
    for_each_block<width_of<T>>(options.executor, count, heavy_grain, body);
  }

  Index vector_grain() const {
    return model.states() > largest_lane_matrix ? heavy_grain : light_grain / 8;
  }

  /// Normalises the children's weights, and fills in the report.
  void conclude() {
    const double log_total = children.weights().normalise(options.executor);
    add_up_counts();
    if (report.dropped > 0) report.particle = earliest(first_dropped_);
    if (is_finite(log_total)) {
      report.log_likelihood = log_total;
      report.ess = ess_before_copying_ > 0 ? ess_before_copying_ : children.ess();
    } else if (is_nan(log_total)) {
      report.status = Status::invalid_model;
      report.particle = earliest(children.weights().first_invalid());
    } else if (report.dropped == children.share().total) {
      report.status = Status::invalid_model;
    } else {
      report.status = Status::impossible;
      report.log_likelihood = -infinity<double>;
    }
  }

  typename Model::State mean_of(const Particles& set) const {
    return weighted_mean(set, model.space(), options.executor);
  }

  Belief<Model> moments_of(const Particles& set) const {
    return belief_of(model, options.executor, set);
  }

 private:
  void add_up_counts() {
    std::array<double, 6> counts{
        double(dropped_),    double(tally.unflowed),      double(tally.flows),
        double(tally.steps), double(tally.non_injective), double(report.migrated)};
    options.executor.sum_over_ranks(counts);
    report.dropped = static_cast<Index>(counts[0]);
    report.unflowed = static_cast<Index>(counts[1]);
    report.flow_steps = counts[2] > 0 ? counts[3] / counts[2] : 0;
    report.non_injective = static_cast<Index>(counts[4]);
    report.migrated = static_cast<Index>(counts[5]);
  }

  /// The lowest index, over all ranks, of the child that each names.
  Index earliest(Index child) const {
    const auto own = static_cast<double>(
        child >= 0 && child < count_ ? children.share().first + child : most_particles);
    const Span<const double> all = options.executor.gather({&own, 1});
    return static_cast<Index>(*std::min_element(all.begin(), all.end()));
  }

  void pad_ancestors() {
    std::fill(nursery_.ancestors.begin() + count_, nursery_.ancestors.end(),
              nursery_.ancestors[count_ - 1]);
  }

  template <class T>
  PFLOW_INLINE void place(Index first, const States<T>& x, const T& log_factor) {
    children.set_block(first, x);
    if (!inherits_) {
      children.weights().set_logs(first, log_factor, [&](int /*l*/) { return log_share_; });
    } else {
      children.weights().multiply(first, log_factor, parents.weights());
    }
  }

  template <class T>
  void drop(Index first, const States<T>& x, const T& log_factor, const MaskOf<T>& finite) {
    place(first, blend(finite, x, parent_block<T>(first)),
          select(finite, log_factor, T(-infinity<T>)));
    const auto lost = to_array(select(finite, T(0), T(1)));
    for (Index i = first; i < std::min(count_, first + width_of<T>); ++i) {
      if (lost[i - first] == 0) continue;
      ++dropped_;
      Index lowest = first_dropped_;
      while (i < lowest && !first_dropped_.compare_exchange_weak(lowest, i)) {
      }
    }
  }

  void jitter() {
    using S = typename Model::Scalar;
    const Regularisation& noise = options.regularisation;
    const Index n = model.tangents();
    auto covariance = zeros<typename Model::Covariance>(n, n);
    if (noise.bandwidth > 0)
      covariance = scaled(static_cast<S>(square(noise.bandwidth)), moments_of(parents).covariance);
    for (Index i = 0; i < noise.covariance.size(); ++i)
      covariance(i) += static_cast<S>(noise.covariance(i));
    const Cholesky<S, Model::tangent_size> root(covariance);
    nursery_.spare.resize(children.share(), model.states());
    for_each_child_block([&](Index first) {
      RandomStream<Block> random(key(Purpose::regularisation), first);
      const auto offset = times(root.lower(), random.template normals<Model::tangent_size>(n));
      nursery_.spare.set_block(first, model.space().plus(parent_block(first), offset));
    });
    source_ = &nursery_.spare;
    jittered_ = true;
  }

  Nursery<Model>& nursery_;
  std::uint64_t event_;
  Index count_ = 0;
  const Particles* source_ = &parents;
  double log_share_ = 0;
  double ess_before_copying_ = 0;
  bool inherits_ = true;  ///< Whether each child takes the place and weight of its parent.
  bool jittered_ = false;
  std::atomic<Index> dropped_{0};
  std::atomic<Index> first_dropped_{std::numeric_limits<Index>::max()};
};

}  // namespace pflow::detail
