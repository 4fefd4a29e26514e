/// @file
/// All that a tracker has learnt, and its part of a checkpoint.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/tracking/detail/missed_points.hpp>
#include <pflow/tracking/detail/shared_filter.hpp>
#include <vector>

namespace pflow::detail::tracking {

/// The filters of ended tracks are kept, since assigning to one reuses its memory.
template <class Filter>
class TrackTable {
 public:
  using Stored = typename SharedFilter<Filter>::Stored;

  struct Entry {
    std::uint64_t label;
    double existence;
    /// The existence at birth, while the track is weak, and otherwise 1.
    double born_with;
    Index slot;
    MissedPoints<Filter> missed{};

    bool is_weak() const { return born_with < 1; }
  };

  std::vector<Entry> entries;  ///< In the order of their labels.
  std::uint64_t last_label = 0;
  std::uint64_t scans = 0;

  Index size() const { return static_cast<Index>(entries.size()); }
  const Stored& stored(Index i) const { return filters_[entries[i].slot]; }
  Stored& stored(Index i) { return filters_[entries[i].slot]; }

  /// Adds a track whose filter is a copy of `from`, after `change(entry, filter)`, unless that
  /// throws.
  template <class Change>
  void append(std::uint64_t label, double existence, const SharedFilter<Filter>& shared,
              const Stored& from, const Change& change) {
    if (used_ == static_cast<Index>(filters_.size())) filters_.push_back(from);
    Stored& stored = filters_[used_];
    Entry entry{label, existence, 1, used_};
    change(entry, shared.open_copy(from, stored));
    shared.close(stored);
    entries.push_back(std::move(entry));
    ++used_;
  }

  void clear() {
    entries.clear();
    used_ = 0;
    last_label = scans = 0;
  }

  /// A copy, without the gaps that ended tracks left. `change(entry, filter)` is given each track.
  template <class Change>
  void assign(const TrackTable& other, const SharedFilter<Filter>& shared, const Change& change) {
    clear();
    last_label = other.last_label;
    scans = other.scans;
    for (Index i = 0; i < other.size(); ++i) {
      const Entry& entry = other.entries[i];
      append(entry.label, entry.existence, shared, other.stored(i),
             [&](Entry& copy, Filter& filter) {
               copy.born_with = entry.born_with;
               if (!entry.missed.empty()) copy.missed = entry.missed;
               change(copy, filter);
             });
    }
  }

  /// Gives the number of tracks that were `unwanted`.
  template <class Unwanted>
  Index drop(const Unwanted& unwanted) {
    const Index before = size();
    entries.erase(std::remove_if(entries.begin(), entries.end(), unwanted), entries.end());
    return before - size();
  }

  void write(ArchiveWriter& out, const SharedFilter<Filter>& shared) const {
    out.write(last_label, scans, std::int64_t{size()});
    for (Index i = 0; i < size(); ++i) {
      out.write(entries[i].label, entries[i].existence, entries[i].born_with);
      write_nested(out, shared.open(stored(i)));
      entries[i].missed.write(out);
    }
  }

  void read(ArchiveReader& in, std::uint32_t version, const SharedFilter<Filter>& shared,
            Index most) {
    clear();
    last_label = in.next<std::uint64_t>();
    if (version > 2) in.read(scans);
    const auto count = in.next<std::int64_t>();
    require_sound(count >= 0, "its count of tracks is negative");
    if (count > most) {
      throw CheckpointError(CheckpointError::Cause::mismatch,
                            to_text("it has ", count, " tracks, but options.max_tracks is ", most));
    }
    for (std::uint64_t previous = 0; size() < count; previous = entries.back().label) {
      const auto label = in.next<std::uint64_t>();
      const auto existence = in.next<double>();
      const double born_with = version > 2 ? in.next<double>() : 1;
      require_sound(label > previous && label <= last_label, "its labels are out of order");
      for (const double chance : {existence, born_with}) {
        require_sound(is_finite(chance) && chance >= 0 && chance <= 1,
                      "a track's existence is no probability");
      }
      append(label, existence, shared, shared.stored_blank(),
             [&](Entry& /*entry*/, Filter& filter) { read_nested(in, filter); });
      entries.back().born_with = born_with;
      if (version > 2) entries.back().missed.read(in, shared.blank().model());
    }
  }

 private:
  std::vector<Stored> filters_;
  Index used_ = 0;
};

}  // namespace pflow::detail::tracking
