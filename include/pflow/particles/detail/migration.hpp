/// @file
/// Systematic resampling over particles that are shared among ranks.
///
/// The children keep the order that one process would give them. A parent travels only to the ranks
/// that hold its children, once to each however many those are.
#pragma once

#include <cmath>
#include <numeric>
#include <pflow/exec/detail/ranks.hpp>
#include <pflow/particles/detail/table.hpp>

namespace pflow::detail {

class Migration {
 public:
  /// Plans `total` children. `ancestors` gets, for each of this rank's, its parent's place among
  /// the arrivals.
  PFLOW_COLD void plan(const Ranks& ranks, Span<const double> weights, double offset, Index total,
                       Span<ParticleIndex> ancestors) {
    list_departures(ranks, weights, offset, total);
    ranks.exchange_counts(outgoing_, incoming_);
    arrivals_ = std::accumulate(incoming_.begin(), incoming_.end(), Index{0});
    sent_away_ = static_cast<Index>(departing_.size()) - outgoing_[ranks.rank()];
    received_.resize(static_cast<std::size_t>(arrivals_));
    ranks.exchange_rows(1, outgoing_, copies_.data(), incoming_, received_.data());
    ParticleIndex* child = ancestors.begin();
    for (Index row = 0; row < arrivals_; ++row) {
      child = std::fill_n(child, static_cast<Index>(received_[row]), ParticleIndex(row));
    }
  }

  /// How many parents this rank's children have, its own included.
  Index sent_away() const { return sent_away_; }

  /// Fills `arrived` with the row `row_of(parent)` of `table` for each arriving parent.
  template <class Block, class RowOf>
  PFLOW_COLD void carry(const Ranks& ranks, const Table<Block>& table, const RowOf& row_of,
                        Table<Block>& arrived) {
    using S = ScalarOf<Block>;
    const Index fields = table.fields();
    sent_.resize(departing_.size() * static_cast<std::size_t>(fields));
    double* value = sent_.data();
    for (const ParticleIndex parent : departing_) {
      for (Index f = 0; f < fields; ++f) *value++ = table.template get<S>(row_of(parent), f);
    }
    received_.resize(static_cast<std::size_t>(arrivals_ * fields));
    ranks.exchange_rows(fields, outgoing_, sent_.data(), incoming_, received_.data());
    arrived.resize(arrivals_, fields);
    for (Index row = 0; row < arrivals_; ++row) {
      for (Index f = 0; f < fields; ++f) arrived.set(row, f, S(received_[row * fields + f]));
    }
  }

 private:
  void list_departures(const Ranks& ranks, Span<const double> weights, double offset, Index total) {
    const double own = std::accumulate(weights.begin(), weights.end(), 0.0);
    const Span<const double> sums = ranks.gather({&own, 1});
    const double whole = std::accumulate(sums.begin(), sums.end(), 0.0);
    const double before = std::accumulate(sums.begin(), sums.begin() + ranks.rank(), 0.0);
    // Every rank rounds the same sums in the same way, so their ranges meet exactly.
    const auto children_below = [&](double sum) {
      const double points = std::ceil(sum / whole * static_cast<double>(total) - offset);
      return sum >= whole ? total : std::min(total, static_cast<Index>(points));
    };
    departing_.clear();
    copies_.clear();
    outgoing_.assign(static_cast<std::size_t>(ranks.count()), 0);
    Index child = children_below(before);
    Index destination = 0;
    double sum = 0;
    for (Index parent = 0; parent < weights.size(); ++parent) {
      sum += weights[parent];
      for (const Index end = children_below(before + sum); child < end;) {
        const Index limit = Share::of(total, destination + 1, ranks.count()).first;
        if (child >= limit) {
          ++destination;
          continue;
        }
        departing_.push_back(static_cast<ParticleIndex>(parent));
        copies_.push_back(static_cast<double>(std::min(end, limit) - child));
        ++outgoing_[destination];
        child = std::min(end, limit);
      }
    }
  }

  std::vector<ParticleIndex> departing_;
  std::vector<double> copies_;
  std::vector<int> outgoing_;
  std::vector<int> incoming_;
  std::vector<double> sent_;
  std::vector<double> received_;
  Index arrivals_ = 0;
  Index sent_away_ = 0;
};

}  // namespace pflow::detail
