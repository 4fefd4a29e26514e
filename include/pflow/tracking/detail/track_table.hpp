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

  /// Gives the table's copy of `filter`.
  Stored& append(std::uint64_t label, double existence, const Stored& filter) {
    if (used_ < static_cast<Index>(filters_.size())) {
      filters_[used_] = filter;
    } else {
      filters_.push_back(filter);
    }
    entries.push_back({label, existence, 1, used_});
    return filters_[used_++];
  }

  void clear() {
    entries.clear();
    used_ = 0;
    last_label = scans = 0;
  }

  /// A copy, without the gaps that ended tracks left.
  void assign(const TrackTable& other) {
    clear();
    last_label = other.last_label;
    scans = other.scans;
    for (Index i = 0; i < other.size(); ++i) {
      append(other.entries[i].label, other.entries[i].existence, other.stored(i));
      entries.back().born_with = other.entries[i].born_with;
      if (!other.entries[i].missed.empty()) entries.back().missed = other.entries[i].missed;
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
      Stored& added = append(label, existence, shared.stored_blank());
      read_nested(in, shared.open(added));
      shared.close(added);
      entries.back().born_with = born_with;
      if (version > 2) entries.back().missed.read(in, shared.blank().model());
    }
  }

 private:
  std::vector<Stored> filters_;
  Index used_ = 0;
};

}  // namespace pflow::detail::tracking
