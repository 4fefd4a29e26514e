/// @file
/// Comparisons as plain functions, which compile far sooner than a Catch macro at each use.
#pragma once

#include <Eigen/Core>
#include <cmath>
#include <functional>
#include <limits>
#include <pflow/core/detail/error.hpp>
#include <sstream>
#include <string>
#include <vector>

#include "support/catch.hpp"

namespace checks {

inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double pi = 3.14159265358979323846;

inline double log_normal(double x, double variance) {
  return -0.5 * (x * x / variance + std::log(2 * pi * variance));
}

/// A number, or a matrix's entries by column.
struct Numbers {
  std::vector<double> values;

  Numbers(double value) : values{value} {}
  Numbers(std::initializer_list<double> listed) : values(listed) {}
  template <class M, class = decltype(std::declval<const M&>().eval())>
  Numbers(const M& matrix) {
    const auto& plain = matrix.eval();
    for (Eigen::Index j = 0; j < plain.cols(); ++j) {
      for (Eigen::Index i = 0; i < plain.rows(); ++i) values.push_back(plain(i, j));
    }
  }
};

[[gnu::noinline]] inline void near(const Numbers& found, const Numbers& expected,
                                   double tolerance = 1e-12, int line = __builtin_LINE()) {
  INFO("line " << line << " of the test");
  REQUIRE(found.values.size() == expected.values.size());
  for (std::size_t i = 0; i < found.values.size(); ++i) {
    INFO("entry " << i);
    CHECK_THAT(found.values[i], WithinAbs(expected.values[i], tolerance));
  }
}

/// `work` must throw `InvalidArgument`, with `text` in its message.
[[gnu::noinline]] inline void refused(const std::string& text, const std::function<void()>& work) {
  std::string message = "nothing was thrown";
  try {
    work();
  } catch (const pflow::InvalidArgument& error) {
    message = error.what();
  }
  CHECK_THAT(message, ContainsSubstring(text));
}

template <class Filter>
std::string saved(const Filter& filter) {
  std::ostringstream stream;
  filter.save(stream);
  return stream.str();
}

}  // namespace checks
