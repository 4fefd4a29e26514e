#include "support/command_line.hpp"

#include <iostream>
#include <sstream>

#include "support/catch.hpp"

namespace {

/// A program with one flag of each kind, whose output is captured.
struct SampleProgram {
  examples::CommonOptions common{{"ekf"}, 100};
  int clusters = 4;
  double sigma = 1;
  std::string model = "linear";
  std::string report;
  bool fit = false;
  std::vector<double> prior;
  bool particles_given = false;
  bool reached_work = false;
  std::ostringstream out;
  std::ostringstream errors;

  void body(const examples::Arguments& arguments) {
    examples::CommandLine flags(arguments, "Tracks things.", {"ekf", "bpf", "edh"}, common);
    flags.add_integer("--clusters", clusters, "How many clusters", 1, 9);
    flags.add_real("--sigma", sigma, "The noise", 0);
    flags.add_choice("--model", model, "The model", {"linear", "skewed-t"});
    flags.add_path("--report", report, "The report");
    flags.add_switch("--fit", fit, "Fit the model");
    flags.add_numbers("--prior", prior, "The prior mean", 2);
    flags.parse();
    particles_given = flags.given("--particles");
    examples::require_memory_for(common.particles, 1000);
    reached_work = true;
  }

  int run(std::vector<const char*> argv) {
    argv.insert(argv.begin(), "build/sample");
    std::streambuf* const real_out = std::cout.rdbuf(out.rdbuf());
    std::streambuf* const real_errors = std::cerr.rdbuf(errors.rdbuf());
    const int code = examples::run_program(static_cast<int>(argv.size()), argv.data(),
                                           [this](const auto& arguments) { body(arguments); });
    std::cout.rdbuf(real_out);
    std::cerr.rdbuf(real_errors);
    return code;
  }
};

}  // namespace

TEST_CASE("flags that are not given keep the program's defaults") {
  SampleProgram program;
  CHECK(program.run({}) == 0);
  CHECK(program.common.filters == std::vector<std::string>{"ekf"});
  CHECK(program.common.particles == 100);
  CHECK_FALSE(program.particles_given);
  CHECK_FALSE(program.common.json);
  CHECK(program.model == "linear");
}

TEST_CASE("every kind of flag reaches its variable") {
  SampleProgram program;
  CHECK(program.run({"--filter", "edh", "--particles", "010", "--filter=bpf, edh", "--runs=3",
                     "--seed=18446744073709551615", "--threads=2", "--json", "--clusters=9",
                     "--sigma=2.5e-1", "--model=skewed-t", "--report=a b.html", "--fit", "--prior",
                     "-1.5, 2"}) == 0);
  CHECK(program.common.filters == std::vector<std::string>{"edh", "bpf"});
  CHECK(program.common.particles == 10);
  CHECK(program.particles_given);
  CHECK(program.common.runs == 3);
  CHECK(program.common.seed == 18446744073709551615ULL);
  CHECK(program.common.threads == 2);
  CHECK(program.common.json);
  CHECK(program.clusters == 9);
  CHECK(program.sigma == 0.25);
  CHECK(program.model == "skewed-t");
  CHECK(program.report == "a b.html");
  CHECK(program.fit);
  CHECK(program.prior == std::vector<double>{-1.5, 2});
}

TEST_CASE("--help shows the flags and their defaults, and does no work") {
  SampleProgram program;
  CHECK(program.run({"--help"}) == 0);
  CHECK_FALSE(program.reached_work);
  CHECK_THAT(program.out.str(), ContainsSubstring("How many clusters (default: 4)"));
  CHECK_THAT(program.out.str(), ContainsSubstring("ekf, bpf, edh"));
}

TEST_CASE("a bad flag exits 2 with one line that names the cause") {
  const auto [argv, cause] = GENERATE(table<std::vector<const char*>, std::string>({
      {{"--filter", "kf"}, "--filter: kf not in {ekf,bpf,edh}"},
      {{"--particles", "0"}, "--particles: Value 0 not in range 1 to"},
      {{"--particles", "1.5"}, "--particles: \"1.5\" is not a whole number"},
      {{"--particles", "0x10"}, "is not a whole number"},
      {{"--particles", "99999999999999999999"}, "is not a whole number in range"},
      {{"--particles", "9000000000000000"}, "GB of memory"},
      {{"--seed", "-1"}, "--seed: \"-1\""},
      {{"--runs", "1", "--runs", "2"}, "--runs"},
      {{"--clusters", "10"}, "not in range 1 to 9"},
      {{"--sigma", "nan"}, "--sigma: \"nan\" is not a finite number"},
      {{"--sigma", "-1"}, "--sigma: Value -1 not in range 0 to"},
      {{"--model", "two\nlines"}, "--model: two lines not in"},
      {{"--report", "--json"}, "--report: a value must follow"},
      {{"--report"}, "--report"},
      {{"--prior", "1"}, "--prior needs 2 numbers, but has 1"},
      {{"--prior", "1,"}, "--prior needs 2 numbers, but has 1"},
      {{"--prior", "1,inf"}, "--prior: \"inf\" is not a finite number"},
      {{"--colour"}, "--colour"},
      {{"--filter", "ekf", "stray"}, "stray"},
  }));
  SampleProgram program;
  CHECK(program.run(argv) == 2);
  const std::string message = program.errors.str();
  CHECK(message.rfind("sample: ", 0) == 0);
  CHECK_THAT(message, ContainsSubstring(cause));
  CHECK(message.find('\n') == message.size() - 1);
  CHECK(program.out.str().empty());
}
