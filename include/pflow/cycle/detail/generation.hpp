/// @file
/// The children of one update, and their weights.
///
/// A child's log weight is the one that it inherits, which is -log N after resampling, plus the log
/// of the shell's importance ratio. A child whose state is not finite gets a weight of zero.
/// Nothing that a user can see changes until the filter commits the result, so a failure or an
/// exception leaves the filter as it was.
#pragma once

#include <pflow/cycle/detail/first_stage.hpp>
#include <pflow/cycle/detail/tally.hpp>

namespace pflow::detail {

template <class S>
PFLOW_INLINE void prefetch_for_writing([[maybe_unused]] S* values, [[maybe_unused]] Index count) {
#if defined(__GNUC__)
  constexpr Index cache_line = 64 / sizeof(S);
  for (Index i = 0; i < count; i += cache_line) __builtin_prefetch(values + i, 1);
#endif
}

/// What an update writes. The filter keeps it, so that a step allocates nothing.
template <class Model>
struct UpdateBuffers : LineageMemory<Model> {
  ParticlesOf<Model> children;
  FirstStage<Model> first_stage;
  /// A shell's columns: the parents', the children's, and those of the children's next moves.
  Column<typename Model::Block> parent_rows;
  Table<typename Model::Block> child_rows;
  Table<typename Model::Block> spare_rows;
  std::vector<ParticleIndex> picks;

  /// -log `count`, kept since a log at every step would slow a small filter.
  double log_share_among(Index count) {
    if (std::exchange(count_, count) != count) log_share_ = -std::log(static_cast<double>(count));
    return log_share_;
  }

 private:
  Index count_ = 1;
  double log_share_ = 0;
};

template <class Model>
class Generation : public Lineage<Model> {
  using Base = Lineage<Model>;

 public:
  using Block = typename Model::Block;
  using Base::count;
  using Base::model;
  using Base::options;
  using Base::report;

  ParticlesOf<Model>& children;
  const Pending<Model>& pending;
  /// Whether the parents are still plain draws from the prior.
  bool from_prior;
  Tally tally;

  Generation(const Model& the_model, const Options& the_options, const ParticlesOf<Model>& cloud,
             UpdateBuffers<Model>& buffers, const Pending<Model>& predictions, Index wanted,
             std::uint64_t event, bool untouched)
      : Base(the_model, the_options, cloud, buffers,
             predictions.empty() ? event : predictions[0].event, !predictions.empty(), wanted),
        children(buffers.children),
        pending(predictions),
        from_prior(untouched),
        log_share_(buffers.log_share_among(this->share_.total)) {
    children.resize(this->share_, model.states());
  }

  /// The transition's own draws for the children from `first` on, over so many predictions.
  PFLOW_INLINE Vector<Block, Model::state_size> predicted_block(Index first, Index steps,
                                                                int round = 0) const {
    return pending.drawn(model, this->parent_block(first),
                         this->key(Purpose::transition).in_round(round), first, steps);
  }

  /// Stores children, whose weights are those they inherit times exp(`log_factor`). After
  /// resampling each inherits 1 / N. A state that is not finite gets zero weight.
  template <class T>
  PFLOW_INLINE void store(Index first, const Vector<T, Model::state_size>& x, const T& log_factor) {
    const auto finite = finite_entries(x);
    if (all(finite)) {
      place(first, x, log_factor);
    } else {
      drop(first, x, log_factor, finite);
    }
  }

  /// The same for at most `Most` blocks, with one check for them all. `log_factor(x)` gives a
  /// block's, and the stores run in the time that its arithmetic leaves idle.
  template <std::size_t Most, class LogFactor>
  PFLOW_INLINE void store_blocks(Index first, Index blocks,
                                 const std::array<Vector<Block, Model::state_size>, Most>& x,
                                 const LogFactor& log_factor) {
    constexpr int width = width_of<Block>;
    std::array<Block, Most> factors;
    auto* to = children.table().block_data(first);
    Block sum(0);
    for (Index b = 0; b < blocks; ++b) {
      const Index states = x[b].size();
      // Later stores queue behind one that misses the cache, and a likelihood makes many.
      if (states > 4) prefetch_for_writing(to, states * width);
      factors[b] = log_factor(x[b]);
      const Block* const from = x[b].data();
      Block own = from[0];
      for (Index i = 1; i < states; ++i) own += from[i];
      sum += own;
      for (Index i = 0; i < states; ++i, to += width) detail::store(from[i], to);
    }
    if (!this->inherits_ && all(finite_mask(sum))) {
      return children.weights().set_logs(first, blocks, factors.data(), log_share_);
    }
    for (Index b = 0; b < blocks; ++b) store(first + b * width, x[b], factors[b]);
  }

  /// Runs `store_range(begin, end)` over all children, in tasks of at least `grain`. It must be the
  /// last to change their weights before `conclude`.
  template <class StoreRange>
  void store_last(Index grain, const StoreRange& store_range) {
    // Tasks as long as the weights' ranges save a pass, unless threads would then lack work.
    has_maxima_ = count() <= grain || count() >= 16 * light_grain;
    for_each_range(options.executor, count(), has_maxima_ ? light_grain : grain,
                   [&](Index begin, Index end) {
                     store_range(begin, end);
                     if (has_maxima_) children.weights().find_maximum(begin, end);
                   });
  }

  /// Stores the transition's draws over so many predictions, with the weights that they inherit.
  void store_predictions(Index steps) {
    this->for_each_child_block(
        [&](Index first) { store(first, predicted_block(first, steps), Block(0)); });
  }

  /// Makes the children's weights readable. Returns false if they have no finite sum.
  bool normalise() { return is_finite(children.weights().normalise(options.executor)); }

  /// For unweighted children: the log of the share that was not dropped.
  double log_survival() const { return tally.dropped > 0 ? children.weights().log_total() : 0; }

  /// Normalises the children's weights, and fills in the report.
  void conclude() {
    const double log_total = std::exchange(has_maxima_, false)
                                 ? children.weights().normalise_from_maxima(options.executor)
                                 : children.weights().normalise(options.executor);
    tally.fill(report, options.executor);
    if (report.dropped > 0) report.particle = earliest(tally.first_dropped);
    if (is_finite(log_total)) {
      report.log_likelihood = log_total;
      if (report.ess == 0) report.ess = children.ess();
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

 protected:
  double log_share_;

 private:
  /// The lowest index, over all ranks, of the child that each names.
  PFLOW_COLD Index earliest(Index child) const {
    const auto own = static_cast<double>(
        child >= 0 && child < count() ? children.share().first + child : most_particles);
    const Span<const double> all = options.executor.gather({&own, 1});
    return static_cast<Index>(*std::min_element(all.begin(), all.end()));
  }

  template <class T>
  PFLOW_INLINE void place(Index first, const Vector<T, Model::state_size>& x, const T& log_factor) {
    children.set_block(first, x);
    if (this->inherits_) {
      children.weights().multiply(first, log_factor, this->parents.weights());
    } else {
      children.weights().set_logs(first, log_factor, [&](int /*l*/) { return log_share_; });
    }
  }

  template <class T>
  PFLOW_COLD void drop(Index first, const Vector<T, Model::state_size>& x, const T& log_factor,
                       const MaskOf<T>& finite) {
    place(first, blend(finite, x, this->template parent_block<T>(first)),
          select(finite, log_factor, T(-infinity<T>)));
    const auto lost = to_array(select(finite, T(0), T(1)));
    for (Index i = first; i < std::min(count(), first + width_of<T>); ++i) {
      if (lost[i - first] > 0) tally.drop(i);
    }
  }

  bool has_maxima_ = false;
};

}  // namespace pflow::detail
