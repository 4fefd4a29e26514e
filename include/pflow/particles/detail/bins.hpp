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
    for (Index i = 0; i < particles.size(); ++i) {
      const auto x = particles.state(i);
      add(particles.weight(i), [&](std::size_t c) {
        return static_cast<Index>(std::clamp(std::floor(x[c] / widths[c]), -0x1p62, 0x1p62));
      });
    }
  }

  /// Empties it, for at most `count` calls of `add`.
  void start(Index count, std::size_t axes) {
    if (strides_.size() != axes) choose_strides(axes);
    std::size_t size = 2;
    while (size < 2 * static_cast<std::size_t>(count)) size *= 2;
    slots_.assign(size, -1);
    keys_.clear();
    keys_.reserve(size / 2);
    masses_.clear();
    masses_.reserve(size / 2);
    bin_of_.clear();
    bin_of_.reserve(size / 2);
  }

  /// Adds the next particle to the bin whose index along axis c is `place(c)`, and returns that
  /// bin.
  template <class Place>
  Index add(double weight, const Place& place) {
    const std::uint64_t key = key_of(place);
    ParticleIndex& bin = slots_[slot_of(key)];
    if (bin < 0) {
      bin = static_cast<ParticleIndex>(keys_.size());
      keys_.push_back(key);
      masses_.push_back(0);
    }
    masses_[bin] += weight;
    return bin_of_.emplace_back(bin);
  }

  /// The bin there, or -1 if it is empty.
  template <class Place>
  Index find(const Place& place) const {
    return slots_[slot_of(key_of(place))];
  }

  const std::vector<double>& masses() const { return masses_; }
  Index bin_of(Index particle) const { return bin_of_[particle]; }

  /// Visits the occupied bins that come next after this one along each axis.
  template <class Visit>
  void for_each_next(Index bin, const Visit& visit) const {
    for (const std::uint64_t stride : strides_) {
      if (const Index next = slots_[slot_of(keys_[bin] + stride)]; next >= 0) visit(next);
    }
  }

 private:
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

  template <class Place>
  std::uint64_t key_of(const Place& place) const {
    std::uint64_t key = 0;
    for (std::size_t c = 0; c < strides_.size(); ++c)
      key += static_cast<std::uint64_t>(place(c)) * strides_[c];
    return key;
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
};

}  // namespace pflow::detail
