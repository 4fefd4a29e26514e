/// @file
/// The processes among which one filter's particles are shared out. mpi.hpp gives them over MPI.
#pragma once

#include <pflow/core/types.hpp>
#include <vector>

namespace pflow::detail {

/// The particles from `first` on that one process holds, out of `total`.
struct Share {
  Index first = 0;
  Index count = 0;
  Index total = 0;

  static Share of(Index total, Index rank = 0, Index ranks = 1) {
    const Index first = total * rank / ranks;
    return {first, total * (rank + 1) / ranks - first, total};
  }
};

/// Every rank must make the same calls in the same order.
class Ranks {
 public:
  virtual ~Ranks() = default;

  virtual int rank() const = 0;
  virtual int count() const = 0;

  /// Every rank's values, in rank order. The view lasts until the next call.
  virtual Span<const double> gather(Span<const double> own) const = 0;

  /// Replaces each value by its sum over the ranks.
  virtual void sum(Span<double> values) const = 0;

  /// Tells rank r `outgoing[r]`, and hears `incoming[r]` from it.
  virtual void exchange_counts(const std::vector<int>& outgoing,
                               std::vector<int>& incoming) const = 0;

  /// Sends rank r the next `outgoing[r]` rows of `fields` values, and receives `incoming[r]`.
  virtual void exchange_rows(Index fields, const std::vector<int>& outgoing, const double* sent,
                             const std::vector<int>& incoming, double* received) const = 0;
};

}  // namespace pflow::detail
