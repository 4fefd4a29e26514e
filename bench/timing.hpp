/// @file
/// Times several kinds of step inside one benchmark, so that a ratio compares like moments.
#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>
#include <chrono>
#include <ctime>
#include <string>

#if defined(__GLIBC__)
#include <malloc.h>
#endif

namespace timing {

/// The calling thread's processor time, which other programs disturb least.
inline double thread_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

inline double wall_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

/// The mean and the worst time of the calls that it has measured.
class Laps {
 public:
  explicit Laps(double (*clock)() = thread_seconds) : clock_(clock) {}

  /// `work` may stand for several calls.
  template <class Work>
  void measure(const Work& work, double calls = 1) {
    const double start = clock_();
    work();
    const double seconds = clock_() - start;
    total_ += seconds;
    worst_ = std::max(worst_, seconds / calls);
    count_ += calls;
  }

  /// One step of `filter` with its estimate.
  template <class Filter, class Z>
  void step(Filter& filter, const Z& z) {
    measure([&] {
      filter.step(z);
      auto estimate = filter.mean();
      benchmark::DoNotOptimize(estimate);
    });
  }

  double mean() const { return total_ / count_; }

  /// Adds the counters `<name>_ms` and `<name>_worst_ms`.
  void report(benchmark::State& state, const std::string& name) const {
    state.counters[name + "_ms"] = 1e3 * mean();
    state.counters[name + "_worst_ms"] = 1e3 * worst_;
  }

 private:
  double (*clock_)();
  double total_ = 0;
  double worst_ = 0;
  double count_ = 0;
};

/// Reports both, and `speed_up`: how many times faster `ours` is.
inline void compare(benchmark::State& state, const Laps& baseline, const Laps& ours) {
  state.counters["baseline_ms"] = 1e3 * baseline.mean();
  ours.report(state, "pflow");
  state.counters["speed_up"] = baseline.mean() / ours.mean();
}

/// The bytes on the heap, or zero where the C library does not tell.
inline double heap_bytes() {
#if defined(__GLIBC__) && __GLIBC_MINOR__ >= 33
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
#else
  return 0;
#endif
}

/// Time and memory for each particle of `make(count)`, with the benchmark's argument as the count.
template <class Measurements, class Make>
void scale(benchmark::State& state, const Measurements& measurements, const Make& make) {
  const auto count = static_cast<double>(state.range(0));
  Laps laps;
  for ([[maybe_unused]] auto iteration : state) {
    const double before = heap_bytes();
    auto filter = make(state.range(0));
    for (const auto& z : measurements) laps.step(filter, z);
    state.counters["bytes_each"] = (heap_bytes() - before) / count;
  }
  laps.report(state, "step");
  state.counters["ns_each"] = 1e9 * laps.mean() / count;
}

}  // namespace timing
