// The filters that the flows are compared with, in the suite that every shell must pass.
#include <pflow/filter/comparison/block_pf.hpp>
#include <pflow/filter/comparison/esrf.hpp>
#include <pflow/filter/comparison/gsmc.hpp>
#include <pflow/filter/comparison/mcmc_pf.hpp>
#include <pflow/filter/comparison/smhmc.hpp>
#include <pflow/filter/comparison/upf.hpp>

#include "support/shell_suite.hpp"

namespace {

using pflow::Options;
using suite::Model;

/// Filters without exact weights have a bias of the order of 1 / N.
suite::Settings approximate() {
  suite::Settings settings;
  settings.slack = 4.0 / static_cast<double>(settings.particles);
  return settings;
}

/// The block filter needs independent entries.
suite::Settings independent() {
  suite::Settings settings = approximate();
  settings.model.measurement_noise = suite::Matrix{{1.0, 0}, {0, 1.5}};
  return settings;
}

/// `adjust` changes the shell's own options.
template <template <class> class Filter, class OwnOptions>
suite::Shell shell(const std::function<void(OwnOptions&)>& adjust) {
  return [=](const Model& model, const Options& common) {
    OwnOptions options = common;
    adjust(options);
    return Filter<Model>(model, options);
  };
}

const auto esrf = shell<pflow::Esrf, pflow::EsrfOptions>;
const auto mcmc = shell<pflow::McmcPf, pflow::McmcPfOptions>;
const auto smhmc = shell<pflow::SmHmc, pflow::SmHmcOptions>;
const auto as_given = [](Options& /*options*/) {};

suite::Shell block_pf(const pflow::Partition& blocks, const pflow::Partition& entries = {}) {
  return [=](const Model& model, const Options& common) {
    pflow::BlockPfOptions options = common;
    options.measurement_blocks = entries;
    return pflow::BlockPf{model, blocks, options};
  };
}

void expect_refusal(const suite::Shell& made, const std::string& text,
                    const suite::Parameters& model = independent().model) {
  CHECK_THROWS_WITH(made.make(model, 10)->apply(suite::step(0, 0, 0, 1)), ContainsSubstring(text));
}

}  // namespace

TEST_CASE("The unscented particle filter passes the suite") {
  suite::check_weighted_shell([](const Model& model, const Options& options) {
    return pflow::Upf{model, options};
  });
  suite::check_weighted_shell([](const Model& model, const Options& options) {
    return pflow::Upf{model, options, pflow::UkfCovariance{}};
  });
}

TEST_CASE("GSMC passes the suite") {
  suite::check_weighted_shell([](const Model& model, const Options& options) {
    return pflow::Gsmc{model, options};
  });
}

TEST_CASE("The ensemble square-root filter passes the suite") {
  suite::check_unweighted_shell(esrf(as_given), approximate());
}

TEST_CASE("Inflation widens the ensemble before an update") {
  suite::Parameters vague;
  vague.measurement_noise *= 1e12;
  const auto filter = esrf([](auto& o) { o.inflation = 1.5; }).make(vague, 50);
  const suite::Snapshot before = filter->estimate();
  suite::run(*filter, {suite::update(0, 0)});
  CHECK(filter->estimate().mean.isApprox(before.mean, 1e-9));
  CHECK(filter->estimate().covariance.isApprox(2.25 * before.covariance, 1e-9));
}

TEST_CASE("The block filter passes the suite") {
  suite::Settings cut = independent();
  cut.keeps_correlations = false;
  suite::check_behaviour(block_pf({{1}, {0}}), cut);
  // One block is the bootstrap, which is right on any model.
  suite::check_unweighted_shell(block_pf({{0, 1}}), independent());
  suite::check_nonlinear(block_pf({{0, 1}}), independent());
}

TEST_CASE("The block filter weights a block by its own entries, and cuts it from the others") {
  const suite::Settings settings = independent();
  const suite::Script script{suite::step(2.0, -2.0, 0, 1)};
  const auto filter = block_pf({{0}, {1}}, {{0, 1}, {}}).make(settings.model, 40'000);
  const pflow::Report report = filter->apply(script[0]);
  const suite::Posterior measured(settings.model, script);
  const suite::Posterior predicted(settings.model, {suite::predict(0, 1)});
  // No variance here is above 1.5.
  const double tolerance = 5 * std::sqrt(1.5 / (2 * report.ess - 40'000));
  const suite::Snapshot found = filter->estimate();
  CHECK_THAT(found.mean[0], WithinAbs(measured.mean[0], tolerance));
  CHECK_THAT(found.mean[1], WithinAbs(predicted.mean[1], tolerance));
  CHECK_THAT(found.covariance(0, 1), WithinAbs(0, tolerance));
  CHECK_THAT(found.log_likelihood, WithinAbs(measured.log_likelihood, tolerance));
}

TEST_CASE("The MCMC particle filter passes the suite") {
  suite::check_unweighted_shell(mcmc(as_given), approximate());
  suite::check_nonlinear(mcmc(as_given), approximate());
  const suite::Shell varied = mcmc([](auto& o) {
    o.blocks = {{1, 0}};
    o.step_size = 0.6;
    o.chains = 3;
    o.thinning = 2;
  });
  suite::check_behaviour(varied);
  suite::check_nonlinear(varied, approximate());
}

TEST_CASE("SmHMC passes the suite") {
  const suite::Shell brief = smhmc([](auto& o) { o.leapfrog_steps = 3; });
  suite::check_unweighted_shell(brief, approximate());
  suite::check_nonlinear(brief, approximate());
}

TEST_CASE("Short Hamiltonian steps conserve energy where the metric bends") {
  suite::Parameters sharp;
  sharp.bend = 0.3;
  sharp.measurement_noise *= 0.1;
  const suite::Shell fine = smhmc([](auto& o) {
    o.step_size = 0.02;
    o.leapfrog_steps = 60;
  });
  // A wrong force would lose a fixed share of the moves, however short the steps.
  CHECK(fine.make(sharp, 400)->apply(suite::step(-0.8, 0.3, 0, 1)).acceptance > 0.995);
}

TEST_CASE("The comparison filters name what is wrong with their set-up") {
  expect_refusal(esrf([](auto& o) { o.inflation = 0.9; }), "options.inflation is 0.9");
  expect_refusal(esrf([](auto& o) { o.regularisation.bandwidth = 1; }), "options.regularisation");
  expect_refusal(block_pf({{0}}), "index 1 is not in the blocks");
  expect_refusal(block_pf({{0, 1}, {1}}), "index 1 is twice in the blocks");
  expect_refusal(block_pf({{0}, {2}}), "an index in the blocks is 2");
  expect_refusal(block_pf({{0, 1}, {}}), "a block is empty");
  expect_refusal(block_pf({{0}, {1}}, {{0, 1}}), "the number of options.measurement_blocks is 1");
  expect_refusal(block_pf({{0}, {1}}, {{0, 1}, {2}}), "the measurement's size is 2");
  expect_refusal(block_pf({{0}, {1}}), "covariance is not diagonal", {});
  expect_refusal(mcmc([](auto& o) { o.blocks = {{0}}; }), "index 1 is not in options.blocks");
  expect_refusal(mcmc([](auto& o) { o.step_size = 2; }), "options.step_size is 2");
  expect_refusal(mcmc([](auto& o) { o.burn_in = -1; }), "options.burn_in is -1");
  expect_refusal(mcmc([](auto& o) { o.thinning = 0; }), "options.thinning is 0");
  expect_refusal(mcmc([](auto& o) { o.chains = 0; }), "options.chains is 0");
  expect_refusal(smhmc([](auto& o) { o.step_size = 0; }), "options.step_size is 0");
  expect_refusal(smhmc([](auto& o) { o.leapfrog_steps = 0; }), "options.leapfrog_steps is 0");
  expect_refusal(smhmc([](auto& o) { o.fixed_point_iterations = 0; }), "fixed_point_iterations");
}
