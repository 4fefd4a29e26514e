/// @file
/// A few particles over many steps, in one block of memory, with who descends from whom.
#pragma once

#include <pflow/math/detail/products.hpp>
#include <pflow/particles/detail/table.hpp>
#include <vector>

namespace pflow::detail {

/// Each step holds a vector of size N for each particle. A block may start at any particle.
template <class T, int N>
class ParticleHistory {
 public:
  using Block = Vector<T, N>;

  /// Keeps every one of `steps` steps if `whole`, and otherwise the last two.
  ParticleHistory(Index particles, Index components, Index steps = 1, bool whole = true)
      : stride_(particles + width_of<T>),
        components_(components),
        mask_(whole ? -1 : 1),
        values_(static_cast<std::size_t>((whole ? steps : 2) * stride_ * components)),
        parents_(static_cast<std::size_t>((whole ? steps : 2) * stride_)) {}

  PFLOW_INLINE Block block(Index step, Index first) const {
    return tabulate<Block>(components_,
                           [&](Index c) { return load<T>(&values_[place(step, c) + first]); });
  }

  Vector<ScalarOf<T>, N> one(Index step, Index i) const {
    return tabulate<Vector<ScalarOf<T>, N>>(components_,
                                            [&](Index c) { return values_[place(step, c) + i]; });
  }

  /// The vectors of the particles `picks[l]`.
  PFLOW_INLINE Block gather(Index step, const ParticleIndex* picks) const {
    return tabulate<Block>(components_, [&](Index c) {
      return generate<T>([&](int l) { return values_[place(step, c) + picks[l]]; });
    });
  }

  /// `U` is `T` for a block, or its scalar for one particle.
  template <class U>
  PFLOW_INLINE void set(Index step, Index first, const Vector<U, N>& x) {
    for (Index c = 0; c < x.size(); ++c) store(x[c], &values_[place(step, c) + first]);
  }

  /// Among the particles of the step before. Zeros follow, up to a whole block.
  ParticleIndex* parents(Index step) { return &parents_[(step & mask_) * stride_]; }

  /// The ancestors of particle `pick` of step `last`, a column for each step.
  void trace(Index last, Index pick, Eigen::MatrixXd& path) const {
    path.resize(components_, last + 1);
    for (Index step = last; step >= 0; --step) {
      for (Index c = 0; c < components_; ++c) path(c, step) = values_[place(step, c) + pick];
      pick = parents_[step * stride_ + pick];
    }
  }

 private:
  Index place(Index step, Index c) const { return ((step & mask_) * components_ + c) * stride_; }

  Index stride_;
  Index components_;
  Index mask_;
  std::vector<ScalarOf<T>> values_;
  std::vector<ParticleIndex> parents_;
};

}  // namespace pflow::detail
