/// @file
/// Shares a filter's particles among MPI ranks. Include this header yourself, and link MPI.
///
/// Every rank builds the same filter and makes the same calls with the same arguments, those that
/// read an estimate included. All get the same reports and estimates, and `particles()` is the
/// rank's own share. An exception on one rank alone leaves the others waiting: call `MPI_Abort`.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <mpi.h>

#include <numeric>
#include <pflow/exec/executor.hpp>

namespace pflow {
namespace detail {

class MpiRanks final : public Ranks {
 public:
  explicit MpiRanks(MPI_Comm communicator) : communicator_(communicator) {
    require_running();
    require(communicator != MPI_COMM_NULL, "the communicator", "MPI_COMM_NULL",
            "it must include this process");
    check(MPI_Comm_rank(communicator, &rank_));
    check(MPI_Comm_size(communicator, &count_));
  }

  int rank() const override { return rank_; }
  int count() const override { return count_; }

  Span<const double> gather(Span<const double> own) const override {
    require_running();
    const auto size = static_cast<int>(own.size());
    gathered_.resize(static_cast<std::size_t>(own.size() * count_));
    check(MPI_Allgather(own.data(), size, MPI_DOUBLE, gathered_.data(), size, MPI_DOUBLE,
                        communicator_));
    return gathered_;
  }

  void sum(Span<double> values) const override {
    require_running();
    check(MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_DOUBLE,
                        MPI_SUM, communicator_));
  }

  void exchange_counts(const std::vector<int>& outgoing,
                       std::vector<int>& incoming) const override {
    incoming.resize(outgoing.size());
    check(MPI_Alltoall(outgoing.data(), 1, MPI_INT, incoming.data(), 1, MPI_INT, communicator_));
  }

  void exchange_rows(Index fields, const std::vector<int>& outgoing, const double* sent,
                     const std::vector<int>& incoming, double* received) const override {
    starts_.resize(2 * outgoing.size());
    int* const incoming_starts = starts_.data() + count_;
    std::exclusive_scan(outgoing.begin(), outgoing.end(), starts_.data(), 0);
    std::exclusive_scan(incoming.begin(), incoming.end(), incoming_starts, 0);
    // Counting in rows keeps a large share within MPI's 32-bit counts.
    MPI_Datatype row = MPI_DATATYPE_NULL;
    check(MPI_Type_contiguous(static_cast<int>(fields), MPI_DOUBLE, &row));
    check(MPI_Type_commit(&row));
    const int code = MPI_Alltoallv(sent, outgoing.data(), starts_.data(), row, received,
                                   incoming.data(), incoming_starts, row, communicator_);
    MPI_Type_free(&row);
    check(code);
  }

 private:
  /// MPI would abort the program instead.
  static void require_running() {
    int started = 0;
    int ended = 0;
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    require(started != 0, "MPI", "not initialised", "MPI_Init must come first");
    require(ended == 0, "MPI", "finalised", "MPI_Finalize must come last");
  }

  static void check(int code) {
    if (code != MPI_SUCCESS) throw std::runtime_error("pflow: MPI gave error " + to_text(code));
  }

  MPI_Comm communicator_;
  int rank_ = 0;
  int count_ = 1;
  mutable std::vector<double> gathered_;
  mutable std::vector<int> starts_;
};

}  // namespace detail

/// An executor for `Bootstrap`, `PfPf` and `Guided`. `options.particles` is the count over all
/// ranks, and `threads` runs each rank's own loops.
class Mpi : public Executor {
 public:
  /// The communicator must outlive the filter, and carry nothing else while a call of it runs.
  explicit Mpi(MPI_Comm communicator, const Executor& threads = {})
      : Executor(threads, std::make_shared<detail::MpiRanks>(communicator)) {}
};

}  // namespace pflow

#include <pflow/core/detail/restore_warnings.hpp>
