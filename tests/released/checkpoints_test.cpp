// The checkpoints that release 0.1 wrote, in format 1.
#include <filesystem>
#include <fstream>

#include "0.1/checkpoints.hpp"
#include "support/checks.hpp"

namespace {

std::ifstream kept_file(const std::string& name) {
  std::ifstream file(std::filesystem::path(__FILE__).parent_path() / "0.1" / "checkpoints" / name,
                     std::ios::binary);
  REQUIRE(file);
  return file;
}

template <class Filter>
checks::Numbers estimates(const Filter& filter) {
  const Eigen::Vector2d x = filter.mean();
  const Eigen::Matrix2d p = filter.covariance();
  return {filter.log_likelihood(), x[0], x[1], p(0, 0), p(0, 1), p(1, 0), p(1, 1)};
}

/// Within five standard errors of the mean of `1 / error_share` independent draws.
void check_posterior(const checks::Numbers& found, const checks::Numbers& exact,
                     double error_share) {
  const double tolerance = 5 * std::sqrt(error_share);
  const double position = std::sqrt(exact.values[3]);
  const double speed = std::sqrt(exact.values[6]);
  const double cross = std::sqrt(2.0) * position * speed;
  const double deviations[] = {
      1, position, speed, cross * position / speed, cross, cross, cross * speed / position};
  for (std::size_t i = 0; i < found.values.size(); ++i) {
    checks::near(found.values[i], exact.values[i], tolerance * deviations[i]);
  }
}

}  // namespace

TEST_CASE("The first release's checkpoints load whole, and continue to the exact posterior") {
  pflow::Options unlike_the_saved;
  unlike_the_saved.particles = 3;
  const auto check = [](const std::string& name, auto filter, int pending) {
    INFO(name);
    std::ifstream file = kept_file(name + ".state");
    filter.load(file);
    CHECK(file.peek() == std::ifstream::traits_type::eof());

    checks::Numbers recorded = estimates(filter);
    std::ifstream text = kept_file(name + ".txt");
    for (double& value : recorded.values) text >> value;
    REQUIRE(text);
    checks::near(filter.log_likelihood(), recorded.values[0]);
    if (pending == 0) checks::near(estimates(filter), recorded, 1e-10);

    // Today's format must keep all that the old one held.
    auto saved_again = filter;
    saved_again.step(-5.0);
    std::istringstream bytes(checks::saved(filter));
    saved_again.load(bytes);

    pflow::KalmanFilter exact{release_0_1::model()};
    for (const double z : release_0_1::data_before) exact.step(z);
    for (int k = 0; k < pending; ++k) exact.predict();
    double error_share = 2.0 / release_0_1::particles;
    check_posterior(estimates(filter), estimates(exact), error_share);
    for (int k = 1; k <= 3; ++k) {
      const double z = 2.5 + pending + k;
      const pflow::Report report = filter.step(z);
      CHECK(report.ok());
      CHECK(report.step == exact.step(z).step);
      if (name != "kalman") error_share += 1 / report.ess;
      check_posterior(estimates(filter), estimates(exact), error_share);
      saved_again.step(z);
    }
    checks::near(estimates(saved_again), estimates(filter), 0);
    if (name == "kalman") checks::near(estimates(filter), estimates(exact));
  };
  release_0_1::for_each_filter(unlike_the_saved, check);
}
