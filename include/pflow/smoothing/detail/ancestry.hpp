/// @file
/// Runs a particle filter and keeps its past particles, each with the index of its parent.
///
/// Every step's state must be drawn and kept, so an update can guide only the last prediction
/// before it.
#pragma once

#include <optional>
#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/cycle/particle_filter.hpp>
#include <vector>

namespace pflow::detail {

/// The particles of one step, after its last update.
template <class Model>
struct Slice {
  ParticlesOf<Model> particles;
  std::vector<ParticleIndex> parents;  ///< In the slice before.
  typename Model::Input input{};       ///< Of the prediction that led here.
};

/// The base of the particle smoothers.
template <class Filter>
class Ancestry {
  static_assert(
      Filter::has_paths,
      "pflow: a particle smoother follows particles back to their ancestors, which this filter "
      "does not keep. Use Guided, Bootstrap or PfPf, or RtsSmoother for a Kalman filter.");

 public:
  using Model = typename Filter::Model;
  using Particles = ParticlesOf<Model>;

  /// As the filter's.
  template <class... Args>
  void predict(const Args&... inputs) {
    begin_step([&] { filter_.predict(inputs...); }, inputs...);
  }

  /// As the filter's, in any of its forms.
  template <class... Args>
  Report update(const Args&... arguments) {
    const bool new_step = filter_.has_pending_predictions();
    const std::uint64_t before = filter_.events();
    const Report report = filter_.update(arguments...);
    if (filter_.events() == before) return report;
    stage();
    new_step ? append_staged() : revise_newest();
    return report;
  }

  /// As the filter's, in any of its forms.
  template <class... Args>
  Innovation innovation(const Args&... arguments) {
    return filter_.innovation(arguments...);
  }

  /// As the filter's.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    Report report;
    begin_step([&] { report = filter_.step(z, inputs...); }, inputs...);
    if (!filter_.has_pending_predictions()) {
      stage();
      append_staged();
    }
    return report;
  }

  const Filter& filter() const { return filter_; }

  /// How many predictions the smoother has made.
  Index steps() const { return drawn_ + (filter_.has_pending_predictions() ? 1 : 0); }

 protected:
  /// Keeps the newest `capacity` slices.
  Ancestry(Filter filter, Index capacity) : filter_(std::move(filter)), capacity_(capacity) {
    require(filter_.options().executor.ranks() == nullptr, "options.executor", "Mpi",
            "a smoother needs all the particles on one rank");
    if constexpr (Filter::has_paths) {
      filter_.keep_paths();
      filter_.draw_predictions();
      slices_.emplace_back().particles = filter_.particles();
    }
  }

  /// The particles of a step that is still kept. For a pending prediction they are the forecast.
  const Particles& particles_at(Index step) const {
    return step > drawn_ ? filter_.particles() : slice(step).particles;
  }

  /// The parent of particle i of `step`, among those of the step before.
  Index parent_at(Index step, Index i) const { return step > drawn_ ? i : slice(step).parents[i]; }

  const typename Model::Input& input_at(Index step) const {
    return step > drawn_ ? input_ : slice(step).input;
  }

  void save_as(const char* name, std::ostream& stream) const {
    ArchiveWriter out = Identity(name, filter_.model()).begin();
    out.write(std::int64_t{capacity_ - 1});
    write_nested(out, filter_);
    out.write(std::int64_t{drawn_}, input_);
    for (Index step = oldest(drawn_); step <= drawn_; ++step) {
      write_cloud(out, slice(step).particles);
      out.write(slice(step).parents, slice(step).input);
    }
    write_checkpoint(stream, checkpoint_version, out);
  }

  void load_as(const char* name, std::istream& stream) {
    ArchiveReader in = Identity(name, filter_.model()).open(stream);
    require_match("lag", in.next<std::int64_t>(), std::int64_t{capacity_ - 1});
    Filter filter = filter_;
    read_nested(in, filter);
    const auto drawn = in.next<std::int64_t>();
    require_sound(drawn >= 0 && static_cast<std::uint64_t>(drawn) <= filter.events(),
                  "its counters are impossible");
    auto input = in.next<typename Model::Input>();
    std::vector<Slice<Model>> slices;
    for (Index step = oldest(drawn); step <= drawn; ++step) {
      const Index before = slices.empty() ? most_particles : slices.back().particles.size();
      read_slice(in, step, before, slices.emplace_back());
    }
    in.require_end();
    require_sound(slices.back().particles.size() == filter.particles().size(),
                  "its last particles are not its filter's");
    std::rotate(slices.begin(), slices.end() - oldest(drawn) % capacity_, slices.end());
    filter_ = std::move(filter);
    slices_.swap(slices);
    drawn_ = drawn;
    input_ = std::move(input);
  }

 private:
  const Slice<Model>& slice(Index step) const { return slices_[step % capacity_]; }

  Index oldest(Index drawn) const { return std::max<Index>(drawn - (capacity_ - 1), 0); }

  /// The slice before has `before` particles.
  void read_slice(ArchiveReader& in, Index step, Index before, Slice<Model>& read) const {
    read_cloud(in, filter_.model().states(), Executor{}, read.particles);
    require_sound(is_finite(read.particles.weights().normalise(Executor{})),
                  "its weights have no finite sum");
    in.read(read.parents, read.input);
    require_sound(step == 0 || static_cast<Index>(read.parents.size()) == read.particles.size(),
                  "a particle has no parent");
    for (const ParticleIndex parent : read.parents) {
      require_sound(parent >= 0 && parent < before, "a parent is out of range");
    }
  }

  void stage() {
    staged_.particles = filter_.particles();
    staged_.parents.assign(filter_.ancestors().begin(), filter_.ancestors().end());
    staged_.input = input_;
  }

  void append_staged() {
    if (static_cast<Index>(slices_.size()) < capacity_) slices_.emplace_back();
    std::swap(slices_[++drawn_ % capacity_], staged_);
  }

  /// A further update of one step may copy and move its particles.
  void revise_newest() {
    Slice<Model>& newest = slices_[drawn_ % capacity_];
    if (drawn_ > 0) {
      for (ParticleIndex& parent : staged_.parents) parent = newest.parents[parent];
    }
    std::swap(newest, staged_);
  }

  /// Draws a prediction that is still pending, and calls `advance`, which makes the next. If either
  /// throws, neither has happened.
  template <class Advance, class... Args>
  void begin_step(const Advance& advance, const Args&... inputs) {
    auto input = filter_.checked_input(inputs...);
    if (filter_.has_pending_predictions()) {
      before_step_ = filter_;
      try {
        filter_.draw_predictions();
        stage();
        advance();
      } catch (...) {
        filter_ = *before_step_;
        throw;
      }
      append_staged();
    } else {
      advance();
    }
    input_ = std::move(input);
  }

  Filter filter_;
  Index capacity_;
  std::vector<Slice<Model>> slices_;  ///< A ring, indexed by step.
  Index drawn_ = 0;                   ///< The step of the newest slice.
  typename Model::Input input_{};     ///< Of the last prediction.
  Slice<Model> staged_;
  std::optional<Filter> before_step_;
};

}  // namespace pflow::detail
