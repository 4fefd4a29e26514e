/// @file
/// A histogram of weighted particles that keeps only its occupied bins, in any number of
/// dimensions. It reuses its memory.
#pragma once

#include <cmath>
#include <pflow/particles/particle_set.hpp>
#include <vector>

namespace pflow::detail {

class Bins {
 public:
  /// An infinite width leaves a component out.
  template <class Set>
  void fill(const Set& particles, const std::vector<double>& widths) {
    require_size("the size of options.bin_widths", static_cast<Index>(widths.size()),
                 particles.state_components());
    start(particles.size(), widths.size());
    // Room for the worst case, so that a later step allocates nothing.
    slots_.reserve(most_slots_);
    keys_.reserve(most_slots_ / 2);
    masses_.reserve(most_slots_ / 2);
    for (Index i = 0; i < particles.size(); ++i) {
      const auto x = particles.state(i);
      std::uint64_t key = 0;
      for (Index c = 0; c < x.size(); ++c) key += term(c, place_at(x[c] / widths[c]));
      add(particles.weight(i), key);
    }
  }

  /// Empties it, for at most `count` calls of `add`.
  void start(Index count, std::size_t axes) {
    if (strides_.size() != axes) choose_strides(axes);
    most_slots_ = 2;
    while (most_slots_ < 2 * static_cast<std::size_t>(count)) most_slots_ *= 2;
    slots_.assign(std::min(most_slots_, first_slots), -1);
    keys_.clear();
    masses_.clear();
    bin_of_.clear();
    bin_of_.reserve(most_slots_ / 2);
  }

  /// Adds the next particle to the bin with this key, and returns that bin.
  PFLOW_INLINE Index add(double weight, std::uint64_t key) {
    ParticleIndex bin = slots_[slot_of(key)];
    if (bin < 0) bin = open(key);
    masses_[bin] += weight;
    return bin_of_.emplace_back(bin);
  }

  std::uint64_t key(Index bin) const { return keys_[bin]; }

  /// The index along an axis of the bin that holds a coordinate, given in widths.
  template <class T>
  PFLOW_INLINE static T place_at(const T& coordinate) {
    return min(max(floor(coordinate), T(-0x1p62)), T(0x1p62));
  }

  /// What such an index adds to a key.
  std::uint64_t term(std::size_t axis, double place) const {
    return static_cast<std::uint64_t>(static_cast<Index>(place)) * strides_[axis];
  }

  /// The bin with that key, or -1 if it is empty.
  Index find(std::uint64_t key) const { return slots_[slot_of(key)]; }

  const std::vector<double>& masses() const { return masses_; }
  Index bin_of(Index particle) const { return bin_of_[particle]; }

  /// Visits the occupied bins that come next after this one along each axis.
  template <class Visit>
  void for_each_next(Index bin, const Visit& visit) const {
    for (const std::uint64_t stride : strides_) {
      if (const Index next = find(keys_[bin] + stride); next >= 0) visit(next);
    }
  }

 private:
  static constexpr std::size_t first_slots = 4096;
  /// So that few searches meet another key first.
  static constexpr std::size_t slots_for_each_bin = 8;

  static std::uint64_t scrambled(std::uint64_t bits) {
    for (int round = 0; round < 2; ++round) bits = (bits ^ bits >> 32U) * 0x9E3779B97F4A7C15ULL + 1;
    return bits ^ bits >> 32U;
  }

  /// A bin's key is the sum of its indices times these, so a neighbour's is one addition away. Two
  /// bins with one 64-bit key would count as one.
  void choose_strides(std::size_t axes) {
    strides_.resize(axes);
    for (std::size_t c = 0; c < axes; ++c) strides_[c] = scrambled(scrambled(c + 1)) | 1U;
  }

  /// The table grows with the bins, since particles often share few and a small one stays cached.
  PFLOW_NOINLINE ParticleIndex open(std::uint64_t key) {
    const auto bin = static_cast<ParticleIndex>(keys_.size());
    keys_.push_back(key);
    masses_.push_back(0);
    const bool grows =
        slots_for_each_bin * keys_.size() > slots_.size() && slots_.size() < most_slots_;
    if (grows) slots_.assign(std::min(4 * slots_.size(), most_slots_), -1);
    for (ParticleIndex other = grows ? 0 : bin; other <= bin; ++other)
      slots_[slot_of(keys_[other])] = other;
    return bin;
  }

  /// In an open hash table.
  std::size_t slot_of(std::uint64_t key) const {
    const std::size_t mask = slots_.size() - 1;
    std::size_t at = scrambled(key) & mask;
    while (slots_[at] >= 0 && keys_[slots_[at]] != key) at = (at + 1) & mask;
    return at;
  }

  std::vector<std::uint64_t> strides_;
  std::vector<ParticleIndex> slots_;
  std::vector<std::uint64_t> keys_;
  std::vector<double> masses_;
  std::vector<ParticleIndex> bin_of_;
  std::size_t most_slots_ = 0;
};

}  // namespace pflow::detail
