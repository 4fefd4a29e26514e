// The checkpoints that each release wrote: 0.1 in format 1, 0.2 in format 2, and 0.3 in format 3.
#include <filesystem>
#include <fstream>

#include "0.1/checkpoints.hpp"
#include "0.2/checkpoints.hpp"
#include "0.3/checkpoints.hpp"
#include "support/checks.hpp"

namespace {

using release_0_2::Values;

std::ifstream kept_file(const std::string& release, const std::string& name) {
  std::ifstream file(std::filesystem::path(__FILE__).parent_path() / release / "checkpoints" / name,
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

pflow::Options unlike_the_saved() {
  pflow::Options options;
  options.particles = 3;
  return options;
}

/// The tolerance is relative for values above 1.
void check_values(const Values& found, const Values& expected, double tolerance) {
  REQUIRE(found.size() == expected.size());
  for (std::size_t i = 0; i < found.size(); ++i) {
    checks::near(found[i], expected[i], tolerance * std::max(1.0, std::abs(expected[i])));
  }
}

/// The checkpoints of a release from 0.2 on.
struct Kept {
  std::string release;

  /// It must give the values that were recorded beside it.
  template <class Object, class ValuesOf>
  Object loaded(const std::string& name, Object object, const ValuesOf& values_of) const {
    INFO(release << ' ' << name);
    std::ifstream file = kept_file(release, name + ".state");
    object.load(file);
    CHECK(file.peek() == std::ifstream::traits_type::eof());
    std::ifstream text = kept_file(release, name + ".txt");
    Values recorded;
    for (double value = 0; text >> value;) recorded.push_back(value);
    check_values(values_of(object), recorded, 1e-10);
    return object;
  }

  /// One that draws no random numbers must go on as if it had run `before` itself.
  template <class Filter, class Z>
  Filter check_resumes(const std::string& name, Filter unbroken, void (*before)(Filter&),
                       Values (*values_of)(const Filter&), const Z& next) const {
    Filter resumed = loaded(name, unbroken, values_of);
    INFO(release << ' ' << name);
    before(unbroken);
    CHECK(resumed.step(next).ok());
    unbroken.step(next);
    check_values(values_of(resumed), values_of(unbroken), 1e-6);
    return resumed;
  }
};

}  // namespace

TEST_CASE("Each release's filters load whole, and continue to the exact posterior") {
  std::string release;
  const auto check = [&](const std::string& name, auto filter, int pending) {
    INFO(release << ' ' << name);
    std::ifstream file = kept_file(release, name + ".state");
    filter.load(file);
    CHECK(file.peek() == std::ifstream::traits_type::eof());

    checks::Numbers recorded = estimates(filter);
    std::ifstream text = kept_file(release, name + ".txt");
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
  for (const char* const each : {"0.1", "0.2", "0.3"}) {
    release = each;
    release_0_1::for_each_filter(unlike_the_saved(), check);
    if (release == "0.1") continue;
    check("guided_backlog", release_0_2::short_queue(unlike_the_saved()),
          release_0_2::backlog_steps);
  }
}

TEST_CASE("Saved Gaussian filters, tracker and RTS smoother go on as unbroken ones do") {
  using namespace release_0_2;
  const Kept kept{GENERATE("0.2", "0.3")};
  const pflow::KalmanFilter kalman{model()};
  kept.check_resumes("kalman_diffuse", kalman, start_diffuse, estimate_of, 2.2);
  kept.check_resumes("rts", pflow::RtsSmoother{kalman}, take_data, beliefs_of, 3.5);
  kept.check_resumes("imm", pflow::Imm{switching_model()}, take_data, modes_of, 3.5);
  kept.check_resumes("gaussian_sum_diffuse", pflow::GaussianSum{model()}, start_diffuse,
                     components_of, 2.2);
  kept.check_resumes("gaussian_sum_modes", pflow::GaussianSum{switching_model()}, take_data,
                     components_of, 3.5);
  const auto sum = kept.check_resumes("gaussian_sum", pflow::GaussianSum{model()}, start_apart,
                                      components_of, 2.2);
  CHECK(sum.options().particles == release_0_1::particles);
  CHECK(sum.options().seed == release_0_1::seed);

  // The third detection starts a track, whose label must follow the saved ones.
  const auto tracks =
      kept.check_resumes("tracker", tracker(), take_scans, tracks_of, Values{-4, 5, 0});
  CHECK(tracks.tracks().size() == 2);

  // A measurement at its prediction gives no warning of its own.
  auto lost =
      kept.loaded("kalman_lost", kalman, estimate_of<pflow::KalmanFilter<decltype(model())>>);
  CHECK(lost.step(lost.mean().sum()).warning == pflow::Warning::inconsistent);
}

TEST_CASE("Saved particle filters keep their columns, recovery and scans") {
  using namespace release_0_2;
  const Kept kept{GENERATE("0.2", "0.3")};
  const auto estimate = [](const auto& filter) { return estimate_of(filter); };
  pflow::KalmanFilter exact{model()};
  take_data(exact);
  const double log_likelihood = exact.step(3.5).log_likelihood;

  auto custom =
      kept.loaded("custom", pflow::CustomFilter{model(), Counting{}, unlike_the_saved()}, estimate);
  checks::near(custom.step(3.5).log_likelihood, log_likelihood + 2, 0.5);

  auto recovery = kept.loaded("recovery", recovering(unlike_the_saved()), estimate);
  CHECK(recovery.particles().size() == release_0_1::particles + added_draws);
  // Without the saved fits, this one would be the usual one.
  CHECK(recovery.step(outlier).added_draws > added_draws);
  checks::near(recovery.mean()[0], outlier, 0.5);

  // Only a particle that missed the first detection, and kept its Gaussian, explains the second.
  auto guided =
      kept.loaded("guided_scan", pflow::Guided{clutter_model(), unlike_the_saved()}, estimate);
  for (int k = 0; k < 4; ++k) CHECK(guided.step(Values{-4}).ok());
  checks::near(guided.mean()[0], -4, 0.3);
}

TEST_CASE("Saved particle smoothers keep their past") {
  using namespace release_0_2;
  const Kept kept{GENERATE("0.2", "0.3")};
  pflow::RtsSmoother exact{pflow::KalmanFilter{model()}};
  take_data(exact);
  exact.step(3.5);
  const Eigen::Vector2d first = exact.smooth()[1].mean;
  const pflow::Bootstrap blank{model(), unlike_the_saved()};

  auto lagged = kept.loaded("fixed_lag", pflow::FixedLagSmoother{blank, 2},
                            [](const auto& smoother) { return lagged_of(smoother); });
  CHECK(lagged.step(3.5).ok());
  checks::near(lagged.mean(2), first, 0.5);

  auto backward = kept.loaded("backward", pflow::BackwardSmoother{blank},
                              [](const auto& smoother) { return estimate_of(smoother.filter()); });
  CHECK(backward.step(3.5).ok());
  const auto paths = backward.sample();
  CHECK(paths.steps() == 3);
  checks::near(paths.mean(1), first, 0.5);
}

TEST_CASE("Saved chains keep their draws, and go on with the saved seed") {
  using namespace release_0_2;
  const Kept kept{GENERATE("0.2", "0.3")};
  const auto resumed = [&](const std::string& name, const auto& make, pflow::Index more) {
    const auto values_of = [](const auto& sampler) { return chain_of(sampler); };
    auto one = kept.loaded(name, make(100), values_of);
    auto other = kept.loaded(name, make(200), values_of);
    one.run(more);
    other.run(more);
    CHECK(chain_of(one) == chain_of(other));
    return one;
  };
  // The posterior is a gamma distribution with a mean of 4 and a deviation of 2.
  const pflow::Chain walk = resumed("pmmh", pmmh, 4000).chain();
  CHECK(walk.size() == chain_draws + 4000);
  checks::near(walk.summary(0).mean, 4, 0.5);

  const auto chains = resumed("chain_set", chain_set, 2000);
  CHECK(chains.draws() == chain_draws + 2000);
  checks::near(chains.summary(0).mean, 4, 0.5);

  const pflow::Chain with_paths = resumed("particle_gibbs", gibbs, 20).chain();
  CHECK(with_paths.size() == chain_draws + 20);
  CHECK(with_paths.paths.size() == 4);
  CHECK(with_paths.draws[0].back() != with_paths.draws[0][chain_draws - 1]);
}

TEST_CASE("The mixture smoothers of 0.3 keep their past") {
  using namespace release_0_3;
  const auto check = [](const std::string& name, auto filter) {
    pflow::RtsSmoother unbroken{filter};
    auto resumed = Kept{"0.3"}.loaded(name, unbroken,
                                      [](const auto& one) { return estimate_of(one.filter()); });
    take_data(unbroken);
    CHECK(resumed.step(3.5).ok());
    unbroken.step(3.5);
    // A later release may split and merge in another way.
    check_values(beliefs_of(resumed), beliefs_of(unbroken), 0.02);
  };
  check("rts_imm", pflow::Imm{switching_model()});
  check("rts_gaussian_sum", pflow::GaussianSum{switching_model()});
  check("rts_gaussian_sum_bent", pflow::GaussianSum{bent_model()});
}

TEST_CASE("The rings, recovery, weak tracks, KLD sampling and warm-up of 0.3 go on") {
  using namespace release_0_3;
  const Kept kept{"0.3"};
  const auto estimate = [](const auto& filter) { return estimate_of(filter); };

  // Two more ranges leave two points, and only the saved ring tells them apart.
  auto rings = kept.loaded("gaussian_sum_rings", pflow::GaussianSum{rings_model()}, estimate);
  range_from(rings, {40, 0});
  range_from(rings, {0, 40});
  checks::near(rings.mean(), beacons, 1);

  auto recovery = kept.loaded("gaussian_sum_recovery", recovering_sum(),
                              [](const auto& filter) { return components_of(filter); });
  CHECK(recovery.step(outlier).added_draws > 0);
  checks::near(recovery.mean()[0], outlier, 0.5);

  const auto weak =
      kept.check_resumes("tracker_weak", wary_tracker(), take_scans, tracks_of, Values{-4, 5});
  CHECK((weak.tracks().empty() && !weak.tracks(0).empty()));

  auto kld = kept.loaded("bootstrap_kld", adapting(unlike_the_saved()),
                         [](const auto& filter) { return Values{filter.log_likelihood()}; });
  pflow::KalmanFilter exact{model()};
  exact.predict();
  exact.step(2.5);
  const double ess = kld.update(2.5).ess;
  check_posterior(estimates(kld), estimates(exact), 1 / ess);

  auto sampler = kept.loaded("pmmh_warming", self_starting(100),
                             [](const pflow::Pmmh& one) { return chain_of(one); });
  checks::near(sampler.run(4000).summary(0).mean, 4, 0.5);
  CHECK(sampler.warm_up() > warm_up_so_far);
}
