/// @file
/// What a shell may do in one update. A particle filter is a few of these actions in a row:
///
///     step.choose_ancestors(log_score);
///     step.draw([](const auto& from, auto& random) {
///       const auto x = from.drawn();
///       return pflow::Weighted{x, from.log_likelihood(x)};
///     });
///
/// The functions given run on lanes, in any order and on any thread, and choose by `select`. `from`
/// is an `Ancestor`, and `random` a `RandomStream` that no other particle or action shares.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/cycle/ancestor.hpp>
#include <pflow/cycle/detail/generation.hpp>

namespace pflow {

/// A state with the log of a weight, or of an acceptance ratio.
template <class State, class T>
struct Weighted {
  template <class X>
  PFLOW_INLINE Weighted(const X& x, const T& log) : state(detail::as_matrix(x)), log_weight(log) {}

  State state;
  T log_weight;
};

/// @cond INTERNAL
template <class X, class T>
Weighted(const X&, const T&) -> Weighted<detail::AsMatrix<X>, T>;
/// @endcond

/// One update while it runs. Until it has succeeded, the filter is as it was.
template <class Model, class Observation>
class Step : public detail::Generation<Model> {
  using Base = detail::Generation<Model>;
  using Block = typename Model::Block;
  using Wide = typename Model::MatrixBlock;

 public:
  /// Resamples by weight, if that is due. Otherwise each particle is its own ancestor.
  void choose_ancestors() {
    begin_choosing();
    this->choose_parents();
    inherit_columns();
  }

  /// The same by weight times exp(`log_score(from)`), a guess at log p(z | ancestor). `draw` takes
  /// the guess out of the weights again. An ancestor whose score is not finite keeps its chance.
  template <class Score>
  void choose_ancestors(const Score& log_score) {
    score(log_score);
    choose_by_score(0);
  }

  /// Makes a child of each ancestor. `sample(from, random)` returns a `Weighted` state, whose
  /// weight is p(z | x) p(x | ancestor) over the density with which x was drawn.
  template <class T = Block, class Sample>
  void draw(const Sample& sample) {
    draw_defensively<T>([&](const From<T>& from, RandomStream<T>& random, const T& /*defensive*/) {
      return sample(from, random);
    });
  }

  /// Multiplies each child's weight by exp(`log_factor(from, x)`), where x is its state.
  template <class Factor>
  void reweight(const Factor& log_factor) {
    if (!ready()) return;
    auto& weights = this->children.weights();
    for_each_child<Block>(buffers_.child_rows, [&](const From<Block>& from, auto& /*random*/) {
      weights.raise(from.first(), Block(log_factor(from, child<Block>(from))));
    });
  }

  /// Replaces the children, with their ancestors and columns, by copies of equal weight. The report
  /// keeps the least effective sample size from before that.
  PFLOW_NOINLINE void resample() {
    detail::require(this->options.executor.ranks() == nullptr && this->copies_coincide(), "options",
                    "for MPI or regularisation",
                    "a shell that resamples its children takes neither");
    if (!ready()) return;
    auto& cloud = this->children;
    auto& picks = buffers_.picks;
    picks.resize(static_cast<std::size_t>(this->count()));
    RandomStream<double> random(this->common_key(Purpose::resampling).in_round(++resamplings_));
    this->draw_indices(cloud.weights().relative(), random, picks);
    const auto picked = [&](Index i) { return picks[std::min(i, this->count() - 1)]; };
    copy_rows(cloud.table(), buffers_.spare.table(), picked);
    copy_rows(buffers_.child_rows, buffers_.spare_rows, picked);
    this->copy_ancestors(picks);
    double& ess = this->report.ess;
    ess = ess > 0 ? std::min(ess, cloud.ess()) : cloud.ess();
    cloud.weights().assign_equal(this->options.executor,
                                 cloud.weights().log_total() + this->log_share_);
  }

  /// One Metropolis-Hastings move of each child. `kernel(from, x, random)` returns a proposal,
  /// `Weighted` by its acceptance ratio. Columns that it sets change only if the move is accepted.
  template <class T = Block, class Kernel>
  void move(const Kernel& kernel) {
    if (!ready()) return;
    auto& rows = buffers_.child_rows;
    auto& proposed_rows = buffers_.spare_rows = rows;
    std::atomic<Index> accepted{0};
    const RandomKey key = this->key(Purpose::move).in_round(round_);
    for_each_child<T>(proposed_rows, [&](const From<T>& from, RandomStream<T>& random) {
      const Index first = from.first();
      const auto x = child<T>(from);
      const auto proposal = kernel(from, x, random);
      const auto next = checked<T, Kernel>(proposal.state);
      const T log_ratio(proposal.log_weight);
      const auto accept = detail::finite_entries(next) && detail::finite_mask(log_ratio) &&
                          log(RandomStream<T>(key, first).uniform()) < log_ratio;
      this->children.set_block(first, detail::blend(accept, next, x));
      for (Index k = 0; k < rows.fields(); ++k) {
        rows.set(first, k, select(accept, from.column(k), rows.template get<T>(first, k)));
      }
      accepted += detail::Tally::sum_of_live(select(accept, T(1), T(0)), this->count() - first);
    });
    std::array<double, 1> share{static_cast<double>(accepted) /
                                static_cast<double>(this->share_.total)};
    this->options.executor.sum_over_ranks(share);
    this->report.acceptance += (share[0] - this->report.acceptance) / ++moves_;
  }

  /// Replaces each child's state by `map(from, x)`, and keeps its weight.
  template <class T = Block, class Map>
  void transform(const Map& map) {
    require_children();
    for_each_child<T>(buffers_.child_rows, [&](const From<T>& from, auto& /*random*/) {
      const auto x = child<T>(from);
      const auto next = checked<T, Map>(map(from, x));
      const auto finite = detail::finite_entries(next);
      this->children.set_block(from.first(), detail::blend(finite, next, x));
      // A weight of NaN makes the report name the child.
      if (!all(finite))
        this->children.weights().raise(from.first(), select(finite, T(0), T(std::nan(""))));
    });
  }

  /// The children's weighted mean and covariance.
  Belief<Model> moments() {
    ready();
    return detail::belief_of(this->model, this->options.executor, this->children);
  }

  /// The children's effective sample size, or 0 if their weights have no finite sum.
  double ess() { return ready() ? this->children.ess() : 0; }

  /// Gives up the update. The filter reports this status, and stays as it was.
  void fail(Status status, Index particle = -1) {
    this->report.status = status;
    this->report.particle = particle;
  }

  /// For a shell whose weights do not add up to p(z | earlier measurements).
  void set_log_likelihood(double value) { log_likelihood_ = value; }

  /// @cond INTERNAL
  template <class T>
  using From = Ancestor<Model, Observation, T>;

  const Observation& observation;

  template <class... Args>
  Step(const Observation& seen, const Model& the_model, const Options& the_options,
       const detail::ParticlesOf<Model>& cloud, detail::UpdateBuffers<Model>& buffers,
       const Args&... rest)
      : Base(the_model, the_options, cloud, buffers, rest...),
        observation(seen),
        buffers_(buffers) {
    use_columns(0);
  }

  /// Gives each parent so many columns, of unspecified contents.
  detail::Table<Block>& use_columns(Index columns) {
    buffers_.parent_rows.resize(this->parents.size(), columns);
    buffers_.child_rows.resize(this->count(), columns);
    return buffers_.parent_rows;
  }

  const detail::Table<Block>& child_rows() const { return buffers_.child_rows; }

  /// Returns the effective size of the weights with these scores in them.
  template <class T = Wide, class Score>
  double score(const Score& log_score) {
    // A look-ahead that saw the child's own noise would bias the weights.
    const RandomKey key = this->parent_key(Purpose::transition).in_round(2);
    buffers_.first_stage.begin(*this);
    this->template for_each_heavy_block<T>(this->parents.size(), [&](Index first) {
      const From<T> from(this->model, observation, input(),
                         this->candidates().template block<T>(first), key, first,
                         buffers_.parent_rows);
      buffers_.first_stage.score(*this, first, T(log_score(from)));
    });
    return buffers_.first_stage.weigh(*this);
  }

  /// The share `defensive` of the ancestors is chosen by the old weights alone.
  void choose_by_score(double defensive) {
    begin_choosing();
    buffers_.first_stage.choose(*this, defensive);
    scored_ = true;
    inherit_columns();
  }

  /// For children that are drawn from the prior, and so have no ancestor.
  void choose_no_ancestors(double defensive = 0) {
    begin_choosing();
    this->forget_parents();
    inherit_columns();
    defensive_ = defensive;
  }

  template <class T>
  PFLOW_INLINE detail::AncestorChoice<T> choice_of(Index first) const {
    if (!scored_) return {T(0), T(defensive_)};
    return buffers_.first_stage.template choice_of<T>(*this, first);
  }

  /// `draw`, where `sample` is also told the chance with which to draw from the transition.
  template <class T, class Sample>
  void draw_defensively(const Sample& sample) {
    begin_drawing();
    for_each_child<T>(buffers_.child_rows, [&](const From<T>& from, RandomStream<T>& random) {
      const detail::AncestorChoice<T> choice = choice_of<T>(from.first());
      const auto child = sample(from, random, choice.defensive);
      this->store(from.first(), checked<T, Sample>(child.state),
                  T(T(child.log_weight) - choice.log_preference));
    });
  }

  /// Splits later passes into small tasks, for work with a matrix for each child.
  void expect_heavy_work() { grain_ = detail::heavy_grain; }

  /// Comes before children are stored.
  void begin_drawing() {
    if (!chosen_) choose_ancestors();
    drawn_ = true;
  }

  /// Draws unweighted children from the transition. Returns false if none is finite.
  bool draw_predictions() {
    begin_drawing();
    this->store_predictions(this->pending.size());
    return this->normalise();
  }

  void conclude() {
    require_children();
    Base::conclude();
  }

  Report final_report() const {
    Report result = this->report;
    if (log_likelihood_ && result.ok()) result.log_likelihood = *log_likelihood_;
    return result;
  }
  /// @endcond

 private:
  const typename Model::Input* input() const {
    return this->pending.empty() ? nullptr : &this->pending[0].input;
  }

  void begin_choosing() {
    detail::require(!std::exchange(chosen_, true), "choose_ancestors", "called late or twice",
                    "it comes once, before the children are drawn");
  }

  void require_children() const {
    detail::require(drawn_ || !this->report.ok(), "step.draw", "not yet called",
                    "a shell must draw the children first");
  }

  bool ready() {
    require_children();
    return drawn_ && this->normalise();
  }

  template <class T>
  Vector<T, Model::state_size> child(const From<T>& from) const {
    return this->children.template block<T>(from.first());
  }

  template <class T, class F, class X>
  PFLOW_INLINE Vector<T, Model::state_size> checked(const X& x) const {
    return detail::conform<Vector<T, Model::state_size>, F>(x, this->model.states(), 1);
  }

  /// Each pass has a random round of its own. Rounds 1 and 2 are the helpers' and look-aheads'.
  template <class T, class Body>
  void for_each_child(detail::Table<Block>& rows, const Body& body) {
    const RandomKey key = this->key(Purpose::transition).in_round(round_);
    round_ = std::max(round_, 2) + 1;

    detail::for_each_block<detail::width_of<T>>(
        this->options.executor, this->count(), grain_, [&](Index first) {
          RandomStream<T> random(key.with(Purpose::proposal), first);
          body(From<T>(this->model, observation, input(), this->template parent_block<T>(first),
                       key, first, rows),
               random);
        });
  }

  void inherit_columns() { buffers_.parent_rows.copy_to_children(*this, buffers_.child_rows); }

  template <class RowOf>
  void copy_rows(detail::Table<Block>& rows, detail::Table<Block>& spare,
                 const RowOf& row_of) const {
    spare.resize(rows.rows(), rows.fields());
    this->for_each_child_block([&](Index first) {
      const auto picked = rows.template pick<Block>([&](int l) { return row_of(first + l); });
      for (Index k = 0; k < rows.fields(); ++k) spare.set(first, k, picked[k]);
    });
    std::swap(rows, spare);
  }

  detail::UpdateBuffers<Model>& buffers_;
  std::optional<double> log_likelihood_;
  double defensive_ = 0;
  int round_ = 0;
  int resamplings_ = 0;
  int moves_ = 0;
  bool chosen_ = false;
  bool scored_ = false;
  bool drawn_ = false;
  Index grain_ = this->vector_grain();
};

}  // namespace pflow

#include <pflow/core/detail/restore_warnings.hpp>
