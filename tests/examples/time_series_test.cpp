#include "support/checks.hpp"
#include "support/csv.hpp"
#include "support/data.hpp"
#include "support/run_example.hpp"

namespace {

using namespace checks;
using nlohmann::json;
using Values = std::vector<double>;

std::vector<json> rows_of(const std::string& arguments) {
  const ExampleRun run = run_example("time_series", arguments + " --json");
  INFO(arguments << ": " << run.err);
  REQUIRE(run.exit_code == 0);
  return run.rows();
}

Values column(const std::string& path, const std::string& name) {
  Values values;
  examples::CsvReader reader(path, examples::CsvColumns::named({name}));
  while (reader.next()) values.push_back(reader.cells()[0].value_or(not_a_number));
  return values;
}

std::string as_csv(const Values& values) {
  std::ostringstream text;
  text.precision(17);
  text << "step,value\n";
  for (std::size_t k = 0; k < values.size(); ++k) text << k << ',' << values[k] << '\n';
  return text.str();
}

const std::string for_nile = " --parameters 1000,1e5,1469.1,15099";

Values nile() { return column(data_path("nile/nile.csv"), "volume"); }

Values nile_with_gaps() {
  Values values = nile();
  for (const int first : {20, 60}) std::fill_n(values.begin() + first, 20, not_a_number);
  return values;
}

/// The log of an unbiased estimate is low by about half its variance.
void check_log_likelihood(const json& row, double exact) {
  INFO(row.dump());
  const double error = row["log_likelihood_se"];
  near(row["log_likelihood"].get<double>() + error * error * row["runs"].get<double>() / 2, exact,
       4.5 * error + 1e-8);
  near(error, 0, 0.15);
}

double local_level_likelihood(const Values& values, double mean, double variance, double q,
                              double r) {
  double total = 0;
  for (const double value : values) {
    total += log_normal(value - mean, variance + r);
    mean += variance / (variance + r) * (value - mean);
    variance = variance * r / (variance + r) + q;
  }
  return total;
}

}  // namespace

TEST_CASE("time_series gives the Nile's exact likelihoods with the Kalman filters") {
  SKIP_WITHOUT_DATA("nile/nile.csv");
  const ScratchFolder folder;
  const std::string whole = " --data " + folder.write("whole.csv", as_csv(nile()));
  const std::string gaps = " --data " + folder.write("gaps.csv", as_csv(nile_with_gaps()));
  for (const std::string filter : {"--filter kf", "--filter ekf", "--filter ukf"}) {
    const json row = rows_of(filter + for_nile + whole).at(0);
    near(row["log_likelihood"].get<double>(), -639.3007238142, 1e-9);
    near({row["last_mean"].get<double>(), row["last_variance"].get<double>()},
         {798.3702926, 4032.1579418}, 1e-6);
    near(rows_of(filter + for_nile + gaps).at(0)["log_likelihood"].get<double>(), -387.3417893056,
         1e-9);
  }
  CHECK(rows_of("--filter kf --column STEP" + whole).at(0)["column"] == "step");
  near(rows_of("--filter kf --parameters 0,1e7,1469.1,15099" + whole)
           .at(0)["log_likelihood"]
           .get<double>(),
       -641.5855784594, 1e-9);
}

TEST_CASE("time_series' weighted filters converge to the Nile's likelihoods", "[slow]") {
  SKIP_WITHOUT_DATA("nile/nile.csv");
  const ScratchFolder folder;
  const auto check = [&](const Values& values, double exact, const std::string& arguments) {
    const std::string data = " --runs 16 --data " + folder.write("in.csv", as_csv(values));
    for (const json& row : rows_of(arguments + for_nile + data)) check_log_likelihood(row, exact);
  };
  const std::string steady =
      "--particles 1000 --filter guided --filter bpf --filter apf --filter gpfis --filter upf";
  check(nile(), -639.3007238142, steady);
  check(nile_with_gaps(), -387.3417893056, steady);
  // Maps of the state give long-tailed weights when the cloud is wider than the process noise.
  // After a gap it is far wider, and they need too many particles for a test.
  Values early = nile();
  early.resize(25);
  check(early, local_level_likelihood(early, 1000, 1e5, 1469.1, 15099),
        "--particles 10000 --filter pfpf-edh --filter pfpf-ledh --filter pfapf-edh --filter gsmc");
}

TEST_CASE("time_series' particle smoothers approach the Rauch-Tung-Striebel one", "[slow]") {
  const ScratchFolder folder;
  const std::string exact = folder.path("exact.csv");
  const std::string found = folder.path("found.csv");
  rows_of("--filter kf --estimates " + exact);
  const Values means = column(exact, "smoothed_mean");
  const Values variances = column(exact, "smoothed_variance");
  for (const std::string lag : {"", "--lag 20"}) {
    rows_of(lag + " --particles 20000 --estimates " + found);
    const Values found_means = column(found, "smoothed_mean");
    const Values found_variances = column(found, "smoothed_variance");
    REQUIRE(found_means.size() == 100);
    double mean_error = 0;
    double variance_error = 0;
    for (int k = 0; k < 100; ++k) {
      mean_error += std::pow(found_means[k] - means[k], 2) / variances[k] / 100;
      variance_error += std::pow(found_variances[k] / variances[k] - 1, 2) / 100;
    }
    // These are the errors of 400 independent draws. The filtered means would miss by 0.8.
    near(std::sqrt(mean_error), 0, 0.05);
    near(std::sqrt(variance_error), 0, 0.07);
  }
}

TEST_CASE("time_series --fit agrees with a grid over the exact likelihood", "[slow]") {
  SKIP_WITHOUT_DATA("nile/nile.csv");
  const Values values = nile();
  double scale = 0;
  for (int k = 1; k < 100; ++k) scale += std::pow(values[k] - values[k - 1], 2) / (3 * 99);
  double mass = 0;
  Eigen::Array2d first = Eigen::Array2d::Zero();
  Eigen::Array2d second = first;
  for (double a = -10; a < 3; a += 0.1) {
    for (double b = -2; b < 2; b += 0.04) {
      const Eigen::Array2d variances(scale * std::exp(a), scale * std::exp(b));
      const double weight =
          std::exp(log_normal(a, 9) + log_normal(b, 9) +
                   local_level_likelihood(values, 1000, 1e5, variances[0], variances[1]) + 640);
      mass += weight;
      first += weight * variances;
      second += weight * variances.square();
    }
  }
  const json row = rows_of(
                       "--fit --filter bpf --particles 200 --draws 6000 --parameters "
                       "1000,1e5,5000,5000 --data " +
                       data_path("nile/nile.csv"))
                       .at(0);
  int j = 0;
  for (const std::string name : {"state_variance", "noise_variance"}) {
    const double mean = first[j] / mass;
    const double deviation = std::sqrt(second[j++] / mass - mean * mean);
    INFO(name << " on the grid: " << mean << " +- " << deviation);
    const double error = deviation / std::sqrt(row[name + "_ess"].get<double>());
    near(row[name + "_mean"].get<double>(), mean, 4 * error);
    near(row[name + "_sd"].get<double>(), deviation, 6 * error);
    near(error / deviation, 0, 0.07);
  }
}

TEST_CASE("time_series --fit gives the Nile's published maximum and its errors") {
  SKIP_WITHOUT_DATA("nile/nile.csv");
  const std::string arguments =
      "--fit --filter kf --draws 50 --parameters 1000,1e12,5000,5000 --data " +
      data_path("nile/nile.csv");
  const json row = rows_of(arguments).at(0);
  const auto both = [&](const std::string& key) {
    return Eigen::Vector2d(row["state_variance_" + key].get<double>(),
                           row["noise_variance_" + key].get<double>());
  };
  CHECK(row["maximum"] == "settled");
  near(both("maximum"), Eigen::Vector2d(1469.2, 15099), 1);
  near(both("maximum_se"), Eigen::Vector2d(1280, 3146), 12);
  CHECK_THAT(run_example("time_series", arguments).out, ContainsSubstring(" 1469 "));
}

TEST_CASE("time_series' volatility model agrees with quadrature") {
  const Values returns{0.3, -1.9, 0, not_a_number, 2.5, -0.4};
  constexpr double spacing = 0.05;
  const auto point = [](int i) { return -7 + spacing * i; };
  Values density(260);
  for (int i = 0; i < 260; ++i) density[i] = std::exp(log_normal(point(i) + 0.5, 0.25 / 0.36));
  for (const double y : returns) {
    Values next(260);
    for (int i = 0; i < 260; ++i) {
      const double mass =
          spacing * density[i] * (std::isnan(y) ? 1 : std::exp(log_normal(y, std::exp(point(i)))));
      for (int j = 0; j < 260; ++j) {
        next[j] += mass * std::exp(log_normal(point(j) + 0.5 - 0.8 * (point(i) + 0.5), 0.25));
      }
    }
    density = next;
  }
  const ScratchFolder folder;
  for (const json& row :
       rows_of("--model volatility --parameters -0.5,0.8,0.5 --runs 30 --filter guided "
               "--filter bpf --filter apf --filter pfpf-ledh --filter twisted --data " +
               folder.write("in.csv", as_csv(returns)))) {
    check_log_likelihood(row,
                         std::log(spacing * std::accumulate(density.begin(), density.end(), 0.0)));
  }
}

TEST_CASE("time_series' twisted likelihood is exact on the local level, and smooths it") {
  const ScratchFolder folder;
  const std::string data =
      " --data " + folder.write("in.csv", as_csv({900, not_a_number, 1200, 1100}));
  const auto run = [&](const std::string& filter) {
    return rows_of("--filter " + filter + " --estimates " + folder.path(filter) + data)
        .at(0)["log_likelihood"]
        .get<double>();
  };
  near(run("twisted"), run("kf"), 1e-9);
  const Values means = column(folder.path("kf"), "smoothed_mean");
  const Values variances = column(folder.path("kf"), "smoothed_variance");
  for (int k = 0; k < 4; ++k) {
    near(column(folder.path("twisted"), "smoothed_mean").at(k), means[k],
         4.5 * std::sqrt(variances[k] / 2000));
    near(column(folder.path("twisted"), "smoothed_variance").at(k) / variances[k], 1,
         4.5 * std::sqrt(2.0 / 2000));
  }
}

TEST_CASE("time_series --fit writes its draws and a report, and checks the twisted likelihood") {
  const ScratchFolder folder;
  const std::string draws = folder.path("draws.csv");
  const json row = rows_of(
                       "--model volatility --fit --filter twisted --runs 2 --draws 300 "
                       "--draws-file " +
                       draws + " --report " + folder.path("page.html"))
                       .at(0);
  CHECK(row["check"] == "agrees");
  CHECK(row["effective_draws_per_second"].get<double>() > 0);
  CHECK(folder.read("draws.csv").rfind("chain,draw,mu,rho,sigma\n1,1,", 0) == 0);
  const Values rho = column(draws, "rho");
  REQUIRE(rho.size() == 600);
  near(std::accumulate(rho.begin(), rho.end(), 0.0) / 600, row["rho_mean"].get<double>());
  near({column(draws, "chain")[300], column(draws, "draw")[300]}, {2, 1});
  for (const char* title : {"Trace of rho", "Posterior of sigma", "The smoothed log-variance"}) {
    CHECK_THAT(folder.read("page.html"), ContainsSubstring(title));
  }
}

TEST_CASE("time_series follows a first column of times") {
  const ScratchFolder folder;
  const auto last_mean = [&](const std::string& text, const std::string& more = "") {
    return rows_of("--filter kf --parameters 25,1000,10,10 --data " + folder.write("in.csv", text) +
                   more)
        .at(0)["last_mean"]
        .get<double>();
  };
  const double plain = last_mean("v\n10\n20\n30\n90\n");
  const double with_gap = last_mean("v\n10\n20\n30\nNA\nNA\n90\n");
  CHECK(with_gap > plain + 5);
  for (const char* text :
       {"year,v\n2003,90\n2002,30\n2001,20\n2000,10\n", "Time;v\n0,5;20\n0;10\n1,5;90\n1;30\n",
        "day,v\n2024-03-07,10\n2024-03-08,20\n2024-03-11,30\n2024-03-12,90\n",
        "d,v\n1/2/2021,90\n1/1/2021,30\n1/12/2020,20\n1/11/2020,10\n",
        "m,v\n202011,10\n202012,20\n202101,30\n202102,90\n", "price,v\n7,10\n3,20\n4,30\n9,90\n"}) {
    CAPTURE(text);
    CHECK(last_mean(text) == plain);
  }
  for (const char* text :
       {"year,v\n2000,10\n2001,20\n2002,30\n2005,90\n", "Jahr,v\n50,90\n20,30\n10,20\n0,10\n",
        "t,v\n2000,10\n2000.08,20\n2000.17,30\n2000.42,90\n",
        "when,v\n2023-11-30,10\n2023-12-31,20\n2024-01-31,30\n2024-04-30,90\n",
        "at,v\n9/3/24 22:00,10\n9/3/24 23:00,20\n10/3/24 0:00,30\n10/3/24 3:00,90\n"}) {
    CAPTURE(text);
    CHECK(last_mean(text) == with_gap);
  }
  CHECK(last_mean("year,v\n2000,10\n2000,20\n2002,30\n2020,90\n", " --rows-are-steps") == plain);
}

TEST_CASE("time_series guesses its parameters at the data's scale") {
  const ScratchFolder folder;
  const auto last_mean = [&](double unit) {
    const std::string text = as_csv({10 * unit, 12 * unit, 11 * unit, 13 * unit});
    const json row = rows_of("--filter kf --data " + folder.write("in.csv", text)).at(0);
    return row["last_mean"].get<double>() / unit;
  };
  near(last_mean(1), 12, 0.6);
  near({last_mean(1e-6), last_mean(1e6)}, {last_mean(1), last_mean(1)}, 1e-9);
}

TEST_CASE("time_series names the cause of a refusal, and keeps existing files") {
  const ScratchFolder folder;
  const std::string kept = folder.write("kept.csv", "a\n1\n2\n");
  const auto data = [&](const std::string& name, const std::string& text) {
    return " --data " + folder.write(name, text);
  };
  const std::pair<std::string, std::string> cases[] = {
      {"--parameters 1,2", "local-level takes prior mean"},
      {"--parameters 0,1,-1,1", "the state variance is -1"},
      {"--model volatility --parameters 0,1,1", "rho is 1"},
      {"--model volatility --filter kf", "does not apply"},
      {"--fit --filter ekf", "unbiased likelihood"},
      {"--lag 3 --filter kf", "--lag follows"},
      {"--lag 3 --filter twisted", "--lag follows"},
      {"--draws-file " + folder.path("draws.csv"), "--draws-file needs --fit"},
      {"--report " + kept, "kept.csv"},
      {"--filter twisted" + for_nile + data("vast.csv", "a\n1\n1e200\n"), "does not fit the model"},
      {"--draws 10", "--draws needs --fit"},
      {"--particles 900000000000", "of memory"},
      {"--fit --runs 1000000 --draws 10000000", "of memory"},
      {"--column a" + data("gap.csv", "a,b\n1,5\n2,6\n,\n3,7\n"),
       "gap.csv:4: a row of empty cells"},
      {"--fit" + data("flat.csv", "a\n1\n1\n"), "two different values"},
      {data("empty.csv", "a,b\n1,\n"), "\"b\" holds no number"},
      {"--column c" + data("two.csv", "a,b\n1,2\n"), "two.csv"},
      {data("word.csv", "a\n1\nx\n"), "word.csv:3"},
      {data("square.csv", "a\n1\n1e200\n"), "squares"},
      {data("one.csv", "a\n1\n"), "without --parameters"},
      {data("twice.csv", "year,a\n2000,1\n2000,2\n"), "--rows-are-steps"},
      {data("uneven.csv", "t,a\n0,1\n1,2\n2.6,3\n"), "not whole steps"},
      {data("far.csv", "t,a\n0,1\n1,2\n1e12,3\n"), "span more than"},
      {data("falling.csv", "date,a\n1/2/2021,1\n2/1/2021,2\n"), "the day or the month first"},
      {for_nile + data("huge.csv", "a\n1\n1e200\n"), "value 2 of the series"},
      {"--data " + kept, "kept.csv"}};
  for (const auto& [arguments, cause] : cases) {
    const ExampleRun run = run_example("time_series", arguments + " --estimates " + kept);
    INFO(arguments);
    CHECK((run.exit_code == 2 && run.out.empty() && run.err.find('\n') + 1 == run.err.size()));
    CHECK_THAT(run.err, ContainsSubstring(cause));
  }
  CHECK(folder.read("kept.csv") == "a\n1\n2\n");
}

TEST_CASE("time_series writes estimates to a redirected standard output, and not over it") {
  const ExampleRun run =
      run_example("time_series", "--filter kf --steps 3 --estimates /dev/stdout");
  CHECK(run.out.rfind("measurement,", 0) == 0);
  CHECK_THAT(run.out, ContainsSubstring("\nThe local-level model"));
}
