/// @file
/// Splits the components of a vector into blocks.
#pragma once

#include <algorithm>
#include <pflow/core/detail/error.hpp>
#include <vector>

namespace pflow {

/// The indices in each block. Every component must be in exactly one.
using Partition = std::vector<std::vector<Index>>;

/// Blocks of `length` consecutive components, out of `size`. The last may be shorter.
inline Partition consecutive_blocks(Index size, Index length) {
  detail::require(size >= 1, "the number of components", size, "it must be at least 1");
  detail::require(length >= 1, "a block's length", length, "it must be at least 1");
  Partition blocks(static_cast<std::size_t>((size - 1) / length + 1));
  for (Index i = 0; i < size; ++i) blocks[i / length].push_back(i);
  return blocks;
}

namespace detail {

/// The block of each of `size` components. Throws, naming `field`, unless each has exactly one.
inline std::vector<Index> block_of_each(const std::string& field, const Partition& blocks,
                                        Index size) {
  std::vector<Index> owners(static_cast<std::size_t>(size), -1);
  for (std::size_t block = 0; block < blocks.size(); ++block) {
    for (const Index i : blocks[block]) {
      if (i < 0 || i >= size) {
        throw InvalidArgument("an index in " + field, to_text(i),
                              "it must lie between 0 and " + to_text(size - 1));
      }
      if (owners[i] >= 0) {
        throw InvalidArgument("index " + to_text(i), "twice in " + field, "blocks cannot overlap");
      }
      owners[i] = static_cast<Index>(block);
    }
  }
  const auto orphan = std::find(owners.begin(), owners.end(), -1);
  if (orphan != owners.end()) {
    throw InvalidArgument("index " + to_text(orphan - owners.begin()), "not in " + field,
                          "every index needs a block");
  }
  return owners;
}

}  // namespace detail
}  // namespace pflow
