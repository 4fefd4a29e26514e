/// @file
/// Who runs a loop over particles: the calling thread, OpenMP, or the user's own pool.
///
/// Work is cut into tasks whose bounds depend only on the problem, and sums are joined in task
/// order. So every executor gives the same bits.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <exception>
#include <functional>
#include <memory>
#include <pflow/core/detail/error.hpp>
#include <pflow/exec/detail/ranks.hpp>

namespace pflow {

/// A reference to one loop body. Calling it with a task's index never throws.
class Task {
 public:
  /// @cond INTERNAL
  /// Tells one loop in the source from another, and is the same each time that it runs.
  using Loop = void (*)(const void*, Index);

  template <class Body, class = std::enable_if_t<!std::is_same_v<Body, Task>>>
  explicit Task(const Body& body) : body_(&body), call_(&call<Body>), loop_(call_) {}

  /// A body that stands in for `original`.
  template <class Body>
  Task(const Body& body, const Task& original)
      : body_(&body), call_(&call<Body>), loop_(original.loop_) {}
  /// @endcond

  /// Runs the task with this index.
  void operator()(Index i) const { call_(body_, i); }

  /// The loop that the tasks belong to, for an executor that learns what each loop costs.
  Loop loop() const { return loop_; }

 private:
  template <class Body>
  static void call(const void* body, Index i) {
    (*static_cast<const Body*>(body))(i);
  }

  const void* body_;
  Loop call_;
  Loop loop_;
};

/// Runs a filter's loops. The default one uses the calling thread.
class Executor {
 public:
  Executor() = default;

  /// `run(count, task)` must call `task(i)` once for each i below `count`, in any order and on any
  /// threads, and return when all are done. Each filter keeps its own copy of `run`.
  template <class Run, class = std::enable_if_t<std::is_invocable_v<Run&, Index, Task>>>
  Executor(Run run) : run_(std::move(run)) {}

  /// @cond INTERNAL

  /// Runs the tasks, and rethrows the first exception that any of them raised. Inlined, it would
  /// have each loop compiled twice.
  PFLOW_NOINLINE void run(Index count, Task task) const {
    if (!run_ || count < 2) {
      for (Index i = 0; i < count; ++i) task(i);
      return;
    }
    std::atomic<bool> failed{false};
    std::exception_ptr failure;
    const auto guarded = [&](Index i) {
      try {
        task(i);
      } catch (...) {
        if (!failed.exchange(true)) failure = std::current_exception();
      }
    };
    run_(count, Task(guarded, task));
    if (failure) std::rethrow_exception(failure);
  }

  /// Null when one process holds all the particles.
  const detail::Ranks* ranks() const { return ranks_.get(); }

  detail::Share share(Index total) const {
    return ranks_ ? detail::Share::of(total, ranks_->rank(), ranks_->count())
                  : detail::Share::of(total);
  }

  void sum_over_ranks(Span<double> values) const {
    if (ranks_) ranks_->sum(values);
  }

  /// Every rank's `own`, in rank order.
  Span<const double> gather(Span<const double> own) const {
    return ranks_ ? ranks_->gather(own) : own;
  }

 protected:
  Executor(const Executor& threads, std::shared_ptr<const detail::Ranks> ranks)
      : run_(threads.run_), ranks_(std::move(ranks)) {}

  /// @endcond

 private:
  std::function<void(Index, Task)> run_;
  std::shared_ptr<const detail::Ranks> ranks_;
};

#if defined(_OPENMP)
/// Runs tasks on OpenMP threads. It exists when the compiler has OpenMP switched on.
///
/// It times each loop, and keeps on the calling thread one that was too short last time to repay
/// waking the others. That changes no result.
class OpenMp {
 public:
  /// Loops with less work than `least_seconds` use one thread. With 0, every loop uses them all.
  explicit OpenMp(int threads, double least_seconds = 1e-5)
      : threads_(threads), least_seconds_(least_seconds) {
    detail::require(threads >= 1, "threads", threads, "it must be at least 1");
    detail::require(detail::is_finite(least_seconds) && least_seconds >= 0, "least_seconds",
                    least_seconds, "it must be finite and not negative");
  }

  /// Calls `task(i)` for each i below `count`.
  void operator()(Index count, Task task) {
    double& seconds_per_task = timing_of(task.loop());
    const bool alone =
        threads_ == 1 || seconds_per_task * static_cast<double>(count) < least_seconds_;
    const Index parts = alone ? 1 : std::min(threads_, most_parts);
    std::array<Part, most_parts> tasks;
    for (Index p = 0; p < parts; ++p) {
      // Rounding up gives the first part a task.
      tasks[p].next.store((count * p + parts - 1) / parts, std::memory_order_relaxed);
      tasks[p].end = (count * (p + 1) + parts - 1) / parts;
    }
    // A thread starts on its own part, whose particles are in its cache from the last loop. It then
    // helps with the others, since neither cores nor particles are equally fast.
    const auto work = [&](Index thread) {
      const auto start = std::chrono::steady_clock::now();
      Index done = 0;
      for (Index p = 0; p < parts; ++p) done += tasks[(thread + p) % parts].drain(task);
      // One thread times the loop: the caller, unless another left it nothing to do.
      if (thread == 0 ? done == 0 : done < count) return;
      const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
      seconds_per_task = taken.count() / static_cast<double>(done);
    };
    if (alone) return work(0);
#pragma omp parallel for schedule(static) num_threads(threads_)
    for (Index thread = 0; thread < threads_; ++thread) work(thread);
  }

 private:
  static constexpr int most_parts = 64;

  struct alignas(64) Part {
    std::atomic<Index> next;
    Index end;

    /// Returns how many tasks the calling thread ran.
    Index drain(Task task) {
      for (Index done = 0;; ++done) {
        const Index i = next.fetch_add(1, std::memory_order_relaxed);
        if (i >= end) return done;
        task(i);
      }
    }
  };

  struct Timing {
    Task::Loop loop = nullptr;
    double seconds_per_task = 0;
  };

  double& timing_of(Task::Loop loop) {
    for (Timing& timing : timings_) {
      if (timing.loop == loop) return timing.seconds_per_task;
    }
    // A loop that has not been seen counts as long.
    Timing& oldest = timings_[seen_++ % timings_.size()];
    oldest = {loop, least_seconds_};
    return oldest.seconds_per_task;
  }

  int threads_;
  double least_seconds_;
  std::array<Timing, 32> timings_;
  std::size_t seen_ = 0;
};
#endif

namespace detail {

/// Particles in one task, for light work and for work with a matrix for each particle. Both are
/// whole lanes at any width.
inline constexpr Index light_grain = 2048;
inline constexpr Index heavy_grain = 32;

constexpr Index task_count(Index count, Index grain) { return (count + grain - 1) / grain; }

/// Calls `body(begin, end)` on consecutive ranges of `grain` items.
template <class Body>
void for_each_range(const Executor& executor, Index count, Index grain, const Body& body) {
  const auto range = [&](Index i) { body(i * grain, std::min(count, (i + 1) * grain)); };
  executor.run(task_count(count, grain), Task(range));
}

/// Calls `body(first)` for each block of `Width` items.
template <int Width, class Body>
void for_each_block(const Executor& executor, Index count, Index grain, const Body& body) {
  for_each_range(executor, count, grain, [&](Index begin, Index end) {
    for (Index first = begin; first < end; first += Width) body(first);
  });
}

}  // namespace detail
}  // namespace pflow
