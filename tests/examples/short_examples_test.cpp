#include "support/catch.hpp"
#include "support/run_example.hpp"

namespace {

/// The numbers on the line that starts with `label`.
std::vector<double> numbers_after(const std::string& label, const std::string& text) {
  std::istringstream lines(text);
  for (std::string line, word; std::getline(lines, line);) {
    std::istringstream words(line);
    if (words >> word && word == label) return {std::istream_iterator<double>(words), {}};
  }
  FAIL("no line starts with " << label << " in\n" << text);
  return {};
}

// The RMSE of 50 runs has a standard error of a tenth, and more where the errors have long tails.
constexpr double honest_within = 0.35;

}  // namespace

TEST_CASE("the observer's turn reveals the range, and the filter knows its error", "[slow]") {
  const ExampleRun run = run_example("bearings_only");
  REQUIRE(run.exit_code == 0);
  const std::vector<double> before = numbers_after("20", run.out);
  const std::vector<double> after = numbers_after("40", run.out);
  CHECK(after.at(0) < before.at(0) / 2);
  CHECK_THAT(before.at(0), WithinRel(before.at(1), honest_within));
  CHECK_THAT(after.at(0), WithinRel(after.at(1), honest_within));
}

TEST_CASE("a map of heights finds most aircraft to a twentieth of the prior", "[slow]") {
  const ExampleRun run = run_example("terrain_navigation");
  REQUIRE(run.exit_code == 0);
  for (const char* filter : {"bootstrap", "guided"}) {
    const std::vector<double> row = numbers_after(filter, run.out);
    CHECK(row.at(0) >= 42);
    CHECK(row.at(1) < 400 * std::sqrt(2) / 20);
    CHECK_THAT(row.at(1), WithinRel(row.at(2), honest_within));
  }
  // One flight that ends with a light second mode far away is enough to raise the claim.
  const std::vector<double> sum = numbers_after("gaussian-sum", run.out);
  CHECK(sum.at(0) >= 47);
  CHECK(sum.at(1) < std::min(400 * std::sqrt(2) / 20, (1 + honest_within) * sum.at(2)));
}

TEST_CASE("an inertial unit finds its heading from positions alone", "[slow]") {
  const ExampleRun run = run_example("inertial_navigation");
  REQUIRE(run.exit_code == 0);
  CHECK(numbers_after("0", run.out).at(1) > 60);
  const std::vector<double> last = numbers_after("60", run.out);
  CHECK(last.at(1) < 2);
  CHECK(std::abs(last.at(0)) < 4 * last.at(1));
  CHECK(last.at(2) < 3);
}

TEST_CASE("an outbreak's fit is at least as likely as the truth", "[slow]") {
  const ExampleRun run = run_example("outbreak");
  REQUIRE(run.exit_code == 0);
  const double at_truth = numbers_after("truth", run.out).at(4);
  CHECK_THAT(at_truth, WithinAbs(-55.00, 0.25));
  CHECK(numbers_after("start", run.out).at(4) < at_truth - 100);
  CHECK(numbers_after("fitted", run.out).at(4) > at_truth - 1);
  CHECK(numbers_after("residuals", run.out).size() == 14);
  const std::vector<double> next = numbers_after("15", run.out);
  CHECK((next.at(1) < next.at(0) && next.at(0) < next.at(2)));
}
