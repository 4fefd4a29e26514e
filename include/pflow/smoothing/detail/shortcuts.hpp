/// @file
/// Finds particles' distant ancestors in a number of passes that grows as the log of the distance.
///
/// Each step keeps one shortcut to an earlier step. Two shortcuts of one length in a row are joined
/// by the next step, so their lengths are 1, 1, 3, 1, 1, 3, 7, ..., as in a skew-binary number.
#pragma once

#include <algorithm>
#include <numeric>
#include <pflow/particles/particle_set.hpp>
#include <vector>

namespace pflow::detail {

class AncestorShortcuts {
 public:
  /// Looks at most `lag` steps back.
  explicit AncestorShortcuts(Index lag) : lag_(lag) {}

  /// For each particle of step `now`, its ancestor `back` steps earlier. `size_at(step)` counts a
  /// step's particles, and `parent_at(step, i)` must never change once `now` has passed `step`.
  template <class SizeAt, class ParentAt>
  const std::vector<ParticleIndex>& trace(Index now, Index back, const SizeAt& size_at,
                                          const ParentAt& parent_at) {
    const Index oldest = std::max<Index>(now - lag_, 0);
    while (static_cast<Index>(shortcuts_.size()) <= now - oldest) {
      shortcuts_.emplace_back().ancestors.reserve(static_cast<std::size_t>(size_at(now)));
    }
    const auto to_parents = [&](Index step, std::vector<ParticleIndex>& indices) {
      for (ParticleIndex& i : indices) i = static_cast<ParticleIndex>(parent_at(step, i));
    };
    for (Index step = std::max(linked_, oldest) + 1; step < now; ++step) {
      Shortcut& shortcut = at(step);
      number(shortcut.ancestors, size_at(step));
      to_parents(step, shortcut.ancestors);
      shortcut.to = step - 1;
      if (can_join(step - 1, oldest)) {
        shortcut.to = follow(follow(step - 1, shortcut.ancestors), shortcut.ancestors);
      }
      linked_ = step;
    }

    number(traced_, size_at(now));
    for (Index step = now; step > now - back;) {
      if (step < now && at(step).to >= now - back) {
        step = follow(step, traced_);
      } else {
        to_parents(step--, traced_);
      }
    }
    return traced_;
  }

 private:
  struct Shortcut {
    Index to = 0;
    std::vector<ParticleIndex> ancestors;  ///< Among the particles of step `to`.
  };

  static void number(std::vector<ParticleIndex>& indices, Index count) {
    indices.resize(static_cast<std::size_t>(count));
    std::iota(indices.begin(), indices.end(), ParticleIndex{0});
  }

  Shortcut& at(Index step) { return shortcuts_[step % (lag_ + 1)]; }

  /// Whether the shortcut from `step` and the next are of one length, and end within the lag.
  bool can_join(Index step, Index oldest) {
    if (step <= oldest) return false;
    const Index middle = at(step).to;
    const Index end = 2 * middle - step;
    return end >= oldest && at(middle).to == end;
  }

  /// Moves `indices` along the shortcut from `step`, and gives the step that it ends at.
  Index follow(Index step, std::vector<ParticleIndex>& indices) {
    const Shortcut& shortcut = at(step);
    for (ParticleIndex& i : indices) i = shortcut.ancestors[i];
    return shortcut.to;
  }

  Index lag_;
  std::vector<Shortcut> shortcuts_;  ///< A ring, indexed by step.
  Index linked_ = 0;                 ///< The last step that has its shortcut.
  std::vector<ParticleIndex> traced_;
};

}  // namespace pflow::detail
