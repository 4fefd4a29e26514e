// A libFuzzer driver for the CSV reader, outside CI. From the top of the repository:
//
//   clang++ -std=c++17 -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all
//     -Iexamples tests/fuzz/csv_fuzz.cpp examples/support/{csv*,text,program}.cpp
//     -lfmt -licuuc -o build/csv_fuzz
//   build/csv_fuzz -max_total_time=120 -timeout=5
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <sstream>

#include "support/csv.hpp"
#include "support/text.hpp"

namespace {

using examples::CsvColumns;

/// Any input must give finite numbers in the columns asked for, or a one-line `CsvError`.
void check(const std::string& text, const CsvColumns& columns, std::size_t width) {
  std::istringstream input(text);
  try {
    examples::CsvReader reader(input, "input", columns);
    while (reader.next()) {
      if (reader.cells().size() != width) std::abort();
      for (const std::optional<double>& cell : reader.cells()) {
        if (cell && !std::isfinite(*cell)) std::abort();
      }
    }
  } catch (const examples::CsvError& error) {
    if (examples::printable(error.what()) != error.what()) std::abort();
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(data, data + size);
  check(text, CsvColumns::named({"x", "y"}), 2);
  check(text, CsvColumns::series("y"), 1);
  check(text, CsvColumns::all(3), 3);
  check(text, CsvColumns::last(), 1);
  return 0;
}
