/// @file
/// Groups children by parent, so that work which depends only on the parent is done once.
#pragma once

#include <pflow/cycle/detail/generation.hpp>

namespace pflow::detail {

/// Each run of consecutive children with one parent is a family.
class Families {
 public:
  template <class Model>
  void find(const Generation<Model>& generation) {
    const Index children = generation.count();
    family_of_.resize(static_cast<std::size_t>(padded(children)));
    first_child_.resize(static_cast<std::size_t>(children + 1));
    count_ = 0;
    for (Index i = 0; i < children; ++i) {
      first_child_[count_] = static_cast<ParticleIndex>(i);
      const bool sibling = i > 0 && generation.copies_coincide() &&
                           generation.ancestor(i) == generation.ancestor(i - 1);
      count_ += sibling ? 0 : 1;
      family_of_[i] = static_cast<ParticleIndex>(count_ - 1);
    }
    first_child_[count_] = static_cast<ParticleIndex>(children);
    std::fill(family_of_.begin() + children, family_of_.end(), family_of_[children - 1]);
  }

  Index count() const { return count_; }
  Index size_of(Index family) const { return first_child_[family + 1] - first_child_[family]; }

  /// A family's first child. Past the last family, that family's.
  Index first_child(Index family) const { return first_child_[std::min(family, count_ - 1)]; }

  /// Names the family of each slot in the block of families from `first` on.
  auto from(Index first) const {
    return [first, last = count_ - 1](int l) { return std::min(first + l, last); };
  }

  /// The same for the block of children from `first` on.
  auto of_children(Index first) const {
    return [this, first](int l) { return family_of_[first + l]; };
  }

  /// For each child, padded to a whole block.
  const std::vector<ParticleIndex>& family_of() const { return family_of_; }

 private:
  std::vector<ParticleIndex> family_of_;
  std::vector<ParticleIndex> first_child_;
  Index count_ = 0;
};

}  // namespace pflow::detail
