/// @file
/// How the suite's checks tell of what they find, to any test framework or to none.
#pragma once

#include <cmath>
#include <functional>
#include <pflow/core/detail/error.hpp>
#include <string>
#include <utility>

namespace pflow::detail::suite {

/// Hears every claim that is checked on its thread, for as long as it is the newest one alive.
class Listener {
 public:
  using Hear = std::function<void(bool holds, const std::string& claim)>;

  explicit Listener(Hear hear) : hear_(std::move(hear)), older_(std::exchange(newest(), this)) {}
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener() { newest() = older_; }

  static void tell(bool holds, const std::string& claim) { newest()->hear_(holds, claim); }

 private:
  static Listener*& newest() {
    static thread_local Listener* listener = nullptr;
    return listener;
  }

  Hear hear_;
  Listener* older_;
};

inline void expect(bool holds, const std::string& claim) { Listener::tell(holds, claim); }

inline void expect_near(double value, double expected, double tolerance, const std::string& what) {
  if (value == expected || (!is_nan(value) && std::abs(value - expected) <= tolerance))
    return expect(true, what);
  expect(false, to_text(what, " is within ", tolerance, " of ", expected, " (found ", value, ")"));
}

/// Whether `work()` throws an `Exception`.
template <class Exception>
bool throws(const std::function<void()>& work) {
  try {
    work();
  } catch (const Exception&) {
    return true;
  }
  return false;
}

}  // namespace pflow::detail::suite
