/// @file
/// A progress bar that shows only on a terminal.
#pragma once

#include <cstdint>
#include <cstdio>
#include <mutex>
#include <string>

namespace examples {

/// Draws on one line, and wipes it when destroyed.
class ProgressBar {
 public:
  ProgressBar(const std::string& label, std::int64_t total, std::FILE* stream = stderr);
  ~ProgressBar();

  /// Any thread may call this.
  void advance(std::int64_t steps = 1);

 private:
  std::string label_;
  std::int64_t total_;
  std::FILE* terminal_;  ///< Null when the stream is not a terminal.
  std::mutex mutex_;
  std::int64_t done_ = 0;
  int shown_percent_ = -1;
};

/// Calls `prepare(run)`, and then `score(entrant, run)` for each entrant, so that all meet the same
/// data.
template <class Entrants, class Prepare, class Score>
void for_each_run(int runs, Entrants& entrants, const Prepare& prepare, const Score& score) {
  ProgressBar progress("runs", runs * static_cast<std::int64_t>(entrants.size()));
  for (int run = 0; run < runs; ++run) {
    prepare(run);
    for (auto& entrant : entrants) {
      score(entrant, run);
      progress.advance();
    }
  }
}

}  // namespace examples
