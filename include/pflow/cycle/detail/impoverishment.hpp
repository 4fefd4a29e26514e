/// @file
/// Detects sample impoverishment: a component, such as a constant parameter, of which resampling
/// has left very few values. The effective sample size cannot show that, since the copies have
/// equal weights.
///
/// It compares 16 evenly spaced particles. A component is reported if they all differed in it at
/// the start, if they now hold fewer than five values of it, and if the transition's slope in it is
/// at least 1. One that the transition contracts rightly has few values.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/cycle/detail/pending_view.hpp>

namespace pflow::detail {

template <class Model>
class Impoverishment {
  using State = typename Model::State;
  using Particles = ParticlesOf<Model>;
  using Counts = Vector<int, Model::state_size>;

 public:
  /// Only components in which all the compared particles differ are watched. Others are known
  /// exactly, or are whole numbers.
  PFLOW_COLD void start(const Particles& particles) {
    const Index n = particles.state(0).size();
    nudges_ = zeros<State>(n);
    if (!suits(particles)) return;
    const Counts left = changes_left(particles, tabulate<Counts>(n, [](Index) { return gaps; }));
    const State step = subtract(probe(particles, gaps), probe(particles, 0));
    nudges_ = tabulate<State>(n, [&](Index j) { return left[j] == 0 ? step[j] / 128 : 0; });
  }

  /// `view` has the predictions that led to `particles`.
  bool found(const Particles& particles, const PendingView<Model>& view) const {
    if (!suits(particles)) return false;
    const auto wanted = [&](Index j) { return nudges_[j] != 0 ? least_values - 1 : 0; };
    const Counts left = changes_left(particles, tabulate<Counts>(nudges_.size(), wanted));
    for (Index j = 0; j < left.size(); ++j) {
      if (left[j] > 0 && is_constant_in(view, probe(particles, 0), j)) return true;
    }
    return false;
  }

  void write(ArchiveWriter& out) const { out.write(nudges_); }

  /// Formats 1 and 2 do not say what was watched, so the loading filter's own choice stays.
  void read(ArchiveReader& in, std::uint32_t version, Index states) {
    if (version > 2) in.read(nudges_);
    require_sound(nudges_.size() == states && all_finite(nudges_),
                  "its impoverishment check is impossible");
  }

 private:
  static constexpr int gaps = 15;
  static constexpr int least_values = 5;

  /// With few particles, few values are to be expected. Under MPI the ranks' answers would differ.
  static bool suits(const Particles& particles) {
    return particles.size() >= 20 * least_values && particles.size() == particles.share().total;
  }

  static State probe(const Particles& particles, Index k) {
    return particles.state((particles.size() - 1) * k / gaps);
  }

  /// Counts down at each change from one evenly spaced particle to the next. Copies are neighbours.
  static Counts changes_left(const Particles& particles, Counts left) {
    State last = probe(particles, 0);
    for (Index k = 1, open = 1; k <= gaps && open > 0; ++k) {
      const State next = probe(particles, k);
      open = 0;
      for (Index j = 0; j < left.size(); ++j) {
        if (left[j] > 0 && next[j] != last[j]) --left[j];
        open += left[j];
      }
      last = next;
    }
    return left;
  }

  /// Whether the transition keeps a difference in component j. One that it forgets rightly has
  /// few values.
  PFLOW_COLD bool is_constant_in(const PendingView<Model>& view, const State& x, Index j) const {
    if (view.pending.empty()) return true;
    const auto& input = view.pending.queue.back().input;
    State nudged = x;
    nudged[j] += nudges_[j];
    const auto from = view.try_step(x, input);
    const auto to = view.try_step(nudged, input);
    return from && to && std::abs(((*to)[j] - (*from)[j]) / nudges_[j]) > 0.999;
  }

  /// A small step in each component that is watched, and 0 in the others.
  State nudges_;
};

}  // namespace pflow::detail
