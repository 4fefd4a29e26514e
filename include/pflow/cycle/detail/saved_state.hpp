/// @file
/// All that a particle filter has learnt, and its checkpoint: a layout that no lane width affects,
/// with the checks that make it safe to use. docs/checkpoints.md gives the format.
#pragma once

#include <pflow/cycle/detail/diagnosis.hpp>
#include <pflow/cycle/detail/impoverishment.hpp>
#include <pflow/cycle/detail/pending_view.hpp>
#include <pflow/cycle/detail/recovery_hook.hpp>

/// A matrix with a column for each of the table's rows.
template <class Block>
struct pflow::Serialiser<pflow::detail::Table<Block>> {
  using Scalar = detail::ScalarOf<Block>;
  static constexpr Index width = detail::width_of<Block>;

  static void write(ArchiveWriter& out, const detail::Table<Block>& table) {
    out.write(static_cast<std::uint64_t>(table.fields()), static_cast<std::uint64_t>(table.rows()));
    const Index rows = table.rows();
    const Index fields = table.fields();
    char* to = out.extend(static_cast<std::size_t>(rows * fields) * sizeof(Scalar));
    for (Index row = 0; row < rows; ++row) {
      const Scalar* const from = table.row_data(row);
      for (Index field = 0; field < fields; ++field, to += sizeof(Scalar))
        detail::to_bytes(from[field * width], to);
    }
  }

  /// `Fields` is the count that it must have, if that is fixed.
  template <int Fields = Eigen::Dynamic>
  static void read(ArchiveReader& in, detail::Table<Block>& table) {
    const Index fields = detail::read_extent(in, "rows", Fields, Fields);
    const Index rows = detail::read_extent(in, "columns", Eigen::Dynamic, Eigen::Dynamic);
    detail::require_matrix_room(in, fields, rows, sizeof(Scalar));
    detail::require_sound(rows <= Index{1} << 31, "a table has too many rows");
    table.resize(rows, fields);
    if (rows == 0 || fields == 0) return;
    const auto row_bytes = static_cast<std::size_t>(fields) * sizeof(Scalar);
    const char* const bytes = in.read_bytes(static_cast<std::uint64_t>(rows) * row_bytes).data();
    // The last row also fills the rest of its block.
    for (Index row = 0; row < detail::task_count(rows, width) * width; ++row) {
      const char* from = bytes + static_cast<std::size_t>(std::min(row, rows - 1)) * row_bytes;
      Scalar* const to = table.row_data(row);
      for (Index field = 0; field < fields; ++field, from += sizeof(Scalar))
        to[field * width] = detail::from_bytes<Scalar>(from);
    }
  }
};

namespace pflow::detail {

/// How far a particle filter has come.
struct FilterCounters {
  std::uint64_t events = 0;  ///< Calls that have used up a random key.
  std::uint64_t steps = 0;
  double log_likelihood = 0;
  std::int64_t dropped = 0;  ///< By predictions drawn since the last update.
  bool from_prior = true;
  /// The ESS at which the first of those predictions resampled, or 0 if none did.
  double resampled_at = 0;
  /// The log of the share of the weight that those predictions did not drop. It is saved apart.
  double log_survival = 0;
  /// Particles beyond the filter's count, kept until the next update. It is saved apart too.
  std::int64_t added_draws = 0;

  auto members() {
    return std::tie(events, steps, log_likelihood, dropped, from_prior, resampled_at);
  }
};

/// Each round of a search draws them again, so this bounds its time.
inline constexpr std::size_t most_since_prior = 32;

template <class Model, class Carry>
struct FilterState {
  ParticlesOf<Model> cloud;
  Carry carry;
  Pending<Model> pending;
  FilterCounters progress;
  Diagnosis check;
  FitRecord fit;
  Impoverishment<Model> impoverishment;
  /// The predictions that have been drawn, while a first update may still search the prior.
  std::vector<PendingPrediction<Model>> since_prior;
};

template <class T>
using HasLaterMembers = decltype(std::declval<T&>().members_since_format_2());

/// `T` has a `members()` that ties what it keeps, and perhaps a `members_since_format_2()`.
template <class T>
void write_members(ArchiveWriter& out, T copy) {
  const auto write = [&](const auto&... member) { out.write(member...); };
  std::apply(write, copy.members());
  if constexpr (detected<HasLaterMembers, T>) std::apply(write, copy.members_since_format_2());
}

template <class T>
void read_members(ArchiveReader& in, T& value, [[maybe_unused]] std::uint32_t version = 1) {
  const auto read = [&](auto&... member) { in.read(member...); };
  std::apply(read, value.members());
  if constexpr (detected<HasLaterMembers, T>) {
    if (version > 1) std::apply(read, value.members_since_format_2());
  }
}

inline FilterCounters read_counters(ArchiveReader& in) {
  FilterCounters progress;
  read_members(in, progress);
  require_sound(progress.events < std::uint64_t{1} << 56U && progress.steps <= progress.events &&
                    progress.dropped >= 0 && progress.dropped < std::int64_t{1} << 62 &&
                    is_finite(progress.resampled_at) && progress.resampled_at >= 0,
                "its counters are impossible");
  require_sound(!is_nan(progress.log_likelihood), "its log-likelihood is NaN");
  return progress;
}

inline void read_recovery(ArchiveReader& in, std::uint32_t version, Index particles,
                          FilterCounters& progress, FitRecord& fit) {
  in.read(progress.added_draws, fit.usual, fit.recent, fit.updates);
  if (version > 2) in.read(fit.scatter, fit.evidence);
  require_sound(progress.added_draws >= 0 && progress.added_draws <= most_particles - particles &&
                    is_finite(fit.usual) && is_finite(fit.recent) &&
                    fit.updates <= progress.events && is_finite(fit.scatter + fit.evidence) &&
                    fit.scatter >= 0 && fit.evidence >= 0,
                "its record of recovery is impossible");
}

/// Fills `set` with the columns of `states` from `first` on, and leaves its weights unspecified.
template <class Set>
void assign_states(Set& set,
                   const Matrix<typename Set::Scalar, Set::state_size, Eigen::Dynamic>& states,
                   Index first) {
  constexpr Index width = width_of<typename Set::Block>;
  for (Index i = 0; i < task_count(set.size(), width) * width; ++i) {
    const Index column = first + std::min(i, set.size() - 1);
    set.set_block(i, tabulate<typename Set::State>(states.rows(),
                                                   [&](Index c) { return states(c, column); }));
  }
}

/// The logs are saved before normalisation, so that normalising again gives the same bits.
template <class Set>
void write_cloud(ArchiveWriter& out, const Set& set) {
  // Most filters save little after their particles.
  constexpr std::size_t usual_rest = 4096;
  const auto count = static_cast<std::size_t>(set.size());
  const auto state_bytes =
      static_cast<std::size_t>(set.state_components()) * sizeof(typename Set::Scalar);
  out.expect(count * (state_bytes + sizeof(double)) + usual_rest);
  out.write(std::int64_t{set.share().total}, std::int64_t{set.share().first}, set.table());
  char* to = out.extend(count * sizeof(double));
  for (Index i = 0; i < set.size(); ++i, to += sizeof(double))
    to_bytes(set.weights().unnormalised_log(i), to);
}

inline Index read_particle_count(ArchiveReader& in) {
  const auto count = in.next<std::int64_t>();
  require_sound(count >= 1 && count <= most_particles, "its particle count is impossible");
  return count;
}

template <class Set>
void read_cloud(ArchiveReader& in, Index components, const Executor& executor, Set& set) {
  const Share share = executor.share(read_particle_count(in));
  require_match("first particle's index", in.next<std::int64_t>(), std::int64_t{share.first});
  auto& table = set.table();
  Serialiser<Plain<decltype(table)>>::template read<Set::state_size>(in, table);
  require_match("share of the particles", table.rows(), share.count);
  require_sound(table.fields() == components && share.count >= 1 && all_finite(table.values()),
                "a particle has the wrong size or is not finite");
  set.resize(share, components);
  const char* from = in.read_bytes(static_cast<std::uint64_t>(set.size()) * sizeof(double)).data();
  for (Index i = 0; i < set.size(); ++i, from += sizeof(double))
    set.weights().set_log(i, from_bytes<double>(from));
}

template <class Model>
void write_queue(ArchiveWriter& out, const std::vector<PendingPrediction<Model>>& queue) {
  out.write(std::uint64_t{queue.size()});
  for (const auto& prediction : queue) out.write(prediction.event, prediction.input);
}

template <class Model>
void write_pending(ArchiveWriter& out, const Pending<Model>& pending) {
  write_queue(out, pending.queue);
  out.write(pending.backlog.has_value());
  if (const auto& old = pending.backlog)
    out.write(old->event, old->matrix, old->shift, old->covariance);
}

template <class Model>
void read_queue(ArchiveReader& in, Index limit, std::uint64_t last_event,
                std::vector<PendingPrediction<Model>>& queue) {
  const auto count = in.next<std::uint64_t>();
  if (count > static_cast<std::uint64_t>(limit)) {
    throw CheckpointError(CheckpointError::Cause::mismatch,
                          "it has " + to_text(count) +
                              " pending predictions, but this filter holds " + to_text(limit));
  }
  for (std::uint64_t k = 0, previous = 0; k < count; ++k) {
    const auto event = in.next<std::uint64_t>();
    require_sound(event > previous && event <= last_event, "its predictions are out of order");
    previous = event;
    queue.push_back({in.next<typename Model::Input>(), event,
                     zeros<typename Model::State>(std::max(Model::state_size, 0))});
  }
}

template <class Model>
void read_backlog(ArchiveReader& in, Index size, Pending<Model>& pending) {
  Backlog<Model>& old = pending.backlog.emplace();
  in.read(old.event, old.matrix, old.shift, old.covariance);
  const auto fits = [&](const auto& a, Index cols) {
    return a.rows() == size && a.cols() == cols && all_finite(a);
  };
  require_sound(!pending.empty() && old.event < pending[0].event && fits(old.matrix, size) &&
                    fits(old.shift, 1) && fits(old.covariance, size),
                "its summed predictions are impossible");
  old.root = decltype(old.root)(old.covariance);
}

/// Queues the predictions again, each checked as `predict` checks it.
template <class Model>
void check_pending(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
                   Pending<Model>& pending) {
  ParticlesOf<Model> scratch;
  for (PendingPrediction<Model>& prediction : std::exchange(pending.queue, {})) {
    try {
      std::apply([](const auto&... u) { Model::input_of(u...); }, prediction.input);
      prediction.test_state =
          PendingView<Model>{model, options, cloud, pending, scratch}.test_state(prediction.input);
    } catch (const InvalidArgument& error) {
      throw CheckpointError(
          CheckpointError::Cause::mismatch,
          std::string("the model refuses a pending input (") + error.what() + ")");
    }
    pending.queue.push_back(std::move(prediction));
  }
}

/// Runs `read`, which must not talk to other ranks. If it throws on one rank, this throws on all.
template <class Read>
void on_all_ranks(const Executor& executor, const Read& read) {
  try {
    read();
  } catch (...) {
    on_any_rank(executor, true);
    throw;
  }
  if (!on_any_rank(executor, false)) return;
  throw CheckpointError(CheckpointError::Cause::mismatch, "another rank's checkpoint is refused");
}

[[noreturn]] inline void refuse_other_transition() {
  throw CheckpointError(CheckpointError::Cause::mismatch,
                        "it is from a filter with another kind of transition");
}

/// Compares the members of a carry with those of a new one. A list of indices has an entry for
/// each particle, which names a row of the table before it.
class CarryCheck {
 public:
  template <class T>
  void operator()([[maybe_unused]] const T& loaded, [[maybe_unused]] const T& fresh) {
    if constexpr (is_eigen<T>) {
      require_sound(loaded.rows() == fresh.rows() && loaded.cols() == fresh.cols(),
                    "a carried matrix has the wrong size");
    }
  }

  template <class Block>
  void operator()(const Table<Block>& loaded, const Table<Block>& fresh) {
    require_sound(loaded.fields() == fresh.fields(), "a carried table has the wrong width");
    rows_ = loaded.rows();
  }

  void operator()(const std::vector<ParticleIndex>& loaded,
                  const std::vector<ParticleIndex>& fresh) const {
    require_sound(loaded.size() == fresh.size(), "a carried list has the wrong length");
    for (const ParticleIndex row : loaded) {
      require_sound(row >= 0 && row < rows_, "a carried index is out of range");
    }
  }

 private:
  Index rows_ = 0;
};

template <class Members, std::size_t... I>
void check_members(const Members& loaded, const Members& fresh, std::index_sequence<I...> /*all*/) {
  [[maybe_unused]] CarryCheck check;
  (check(std::get<I>(loaded), std::get<I>(fresh)), ...);
}

template <class Carry, class Model>
using HasFits = decltype(std::declval<const Carry&>().fits(std::declval<const Model&>(), Index{}));

/// `fresh` is the carry with which the proposal would start from the loaded cloud. A carry whose
/// shape changes as it runs checks itself instead, by `bool fits(model, particle_count) const`.
template <class Carry, class Model>
Carry read_carry(ArchiveReader& in, std::uint32_t version, Carry fresh,
                 [[maybe_unused]] const Model& model, [[maybe_unused]] Index particles) {
  Carry loaded = fresh;
  try {
    read_members(in, loaded, version);
  } catch (const CheckpointError& error) {
    // The checksum was right, so nothing is missing: the filter that saved it carried less.
    if (error.cause() == CheckpointError::Cause::cut_short) refuse_other_transition();
    throw;
  }
  if constexpr (detected<HasFits, Carry, Model>) {
    require_sound(loaded.fits(model, particles), "what it carries does not fit its particles");
  } else {
    check_members(loaded.members(), fresh.members(),
                  std::make_index_sequence<std::tuple_size_v<decltype(fresh.members())>>{});
  }
  return loaded;
}

/// All but the particles and the carry: what the ranks of one filter have in common.
template <class State>
std::uint32_t common_checksum(const Options& options, const State& state) {
  ArchiveWriter out;
  out.write(options.seed, std::int64_t{options.particles}, std::int64_t{state.cloud.share().total});
  write_members(out, state.progress);
  write_pending(out, state.pending);
  return checksum(out.bytes());
}

template <class Model, class Carry>
void write_filter_state(ArchiveWriter& out, const Options& options,
                        const FilterState<Model, Carry>& state) {
  out.write(options.seed, std::int64_t{options.particles});
  write_members(out, state.progress);
  write_cloud(out, state.cloud);
  write_pending(out, state.pending);
  out.write(state.progress.log_survival);
  state.check.write(out);
  out.write(state.progress.added_draws, state.fit.usual, state.fit.recent, state.fit.updates,
            state.fit.scatter, state.fit.evidence);
  state.impoverishment.write(out);
  write_queue(out, state.since_prior);
  write_members(out, state.carry);
}

/// Also puts the saved seed and particle count into `options`.
template <class Model, class Proposal>
FilterState<Model, typename Proposal::Carry> read_filter_state(
    std::istream& stream, const Model& model, const Proposal& proposal, Options& options,
    const Impoverishment<Model>& watched) {
  const Executor& executor = options.executor;
  FilterState<Model, typename Proposal::Carry> state;
  state.impoverishment = watched;
  ArchiveReader in("");
  std::uint32_t version = 0;
  on_all_ranks(executor, [&] {
    in = Identity(Proposal::name, model).open(stream, &version, Proposal::also_loads);
    in.read(options.seed);
    options.particles = read_particle_count(in);
    state.progress = read_counters(in);
    read_cloud(in, model.states(), executor, state.cloud);
    read_queue(in, proposal.pending_limit(true), state.progress.events, state.pending.queue);
    if (version > 1 && in.next<bool>()) {
      if (!Proposal::steers_backlog) refuse_other_transition();
      read_backlog(in, model.states(), state.pending);
    }
    if (version > 1) in.read(state.progress.log_survival);
    require_sound(is_finite(state.progress.log_survival), "its counters are impossible");
    state.check.read(in, version);
    if (version > 1) read_recovery(in, version, options.particles, state.progress, state.fit);
    state.impoverishment.read(in, version, model.states());
    if (version > 2) read_queue(in, most_since_prior, state.progress.events, state.since_prior);
  });
  const double own = common_checksum(options, state);
  for (const double other : executor.gather({&own, 1})) {
    if (other == own) continue;
    throw CheckpointError(CheckpointError::Cause::mismatch,
                          "the ranks' checkpoints are not from one moment of one filter");
  }
  require_sound(is_finite(state.cloud.weights().normalise(executor)),
                "its weights have no finite sum");
  check_pending(model, options, state.cloud, state.pending);
  proposal.start(model, options, state.cloud, true, state.carry);
  on_all_ranks(executor, [&] {
    state.carry = read_carry(in, version, state.carry, model, state.cloud.size());
    if constexpr (Proposal::also_loads != nullptr) in.read_bytes(in.remaining());
    in.require_end();
  });
  return state;
}

}  // namespace pflow::detail
