/// @file
/// The filter through which a tracker works on each track.
///
/// A Gaussian filter's model and scratch space are far larger than what it has learnt. So a track
/// keeps only a snapshot, and one filter serves them all. A particle track is a whole filter.
#pragma once

#include <map>
#include <pflow/core/types.hpp>

namespace pflow::detail::tracking {

template <class Filter>
using SnapshotOf = typename Filter::Snapshot;
template <class Filter>
using HasLeanCopy = decltype(std::declval<const Filter&>().lean_copy());

template <class Filter, bool = detected<SnapshotOf, Filter>>
class SharedFilter {
 public:
  using Stored = Filter;

  explicit SharedFilter(Filter blank) : blank_(std::move(blank)) {}

  /// The filter that a new track starts as, and the same as it is stored.
  const Filter& blank() const { return blank_; }
  const Stored& stored_blank() const { return blank_; }

  /// A track's filter, which is good until the next `open`.
  const Filter& open(const Stored& stored) const { return stored; }
  Filter& open(Stored& stored) const { return stored; }

  /// Opens `to`, as a copy of `from`.
  Filter& open_copy(const Stored& from, Stored& to) const { return to = from; }

  /// Keeps the changes to the filter that is open.
  void close(Stored& /*stored*/) const {}

  /// A track's filter, which is good until `forget_shown`.
  const Filter& show(std::uint64_t /*label*/, const Stored& stored) const { return stored; }
  void forget_shown() {}

 private:
  Filter blank_;
};

template <class Filter>
class SharedFilter<Filter, true> {
 public:
  using Stored = SnapshotOf<Filter>;

  explicit SharedFilter(const Filter& blank) : blank_(lean(blank)), open_(blank_) {
    blank_.store(stored_blank_);
  }

  const Filter& blank() const { return blank_; }
  const Stored& stored_blank() const { return stored_blank_; }

  Filter& open(const Stored& stored) const {
    open_.restore(stored);
    return open_;
  }

  Filter& open_copy(const Stored& from, Stored& /*to*/) const { return open(from); }
  void close(Stored& stored) const { open_.store(stored); }

  const Filter& show(std::uint64_t label, const Stored& stored) const {
    const auto [shown, is_new] = shown_.try_emplace(label, blank_);
    if (is_new) shown->second.restore(stored);
    return shown->second;
  }

  void forget_shown() { shown_.clear(); }

 private:
  static Filter lean(const Filter& filter) {
    if constexpr (detected<HasLeanCopy, Filter>) {
      return filter.lean_copy();
    } else {
      return filter;
    }
  }

  Filter blank_;
  Stored stored_blank_;
  mutable Filter open_;
  mutable std::map<std::uint64_t, Filter> shown_;
};

}  // namespace pflow::detail::tracking
