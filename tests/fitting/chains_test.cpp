#include <pflow/filter/bootstrap.hpp>
#include <pflow/fitting/chain_set.hpp>
#include <pflow/fitting/particle_gibbs.hpp>
#include <pflow/fitting/path_likelihood.hpp>
#include <pflow/fitting/pmmh.hpp>
#include <pflow/fitting/twisted_likelihood.hpp>

#include "gaussian_sum/series.hpp"
#include "support/checks.hpp"

namespace chains_test {

using namespace checks;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Bound;
using pflow::Index;

// Counts whose log rate is an autoregression, with a bounded memory and deviation to be fitted.
const hard::Density counts{hard::Density::Kind::count, 2};
const std::vector<std::optional<double>> data{1, 4, {}, 9, 2};
const pflow::Bounds bounds{Bound{0, 0.8}, Bound{0.3, 1.3}};
const Vector2d start(0.5, 0.5);

double flat(const VectorXd& /*parameters*/) { return 0; }
auto make_model(const VectorXd& p) { return hard::Autoregression{0, p[0], p[1]}.model(counts); }

/// The posterior means of the two parameters and of the state that was not measured, on a grid.
Eigen::Vector3d exact_means() {
  const VectorXd x = VectorXd::LinSpaced(91, -9, 9);
  const auto likelihood = [&](double y) -> VectorXd {
    return (y * x.array() - 2 * x.array().exp()).max(-200).exp();
  };
  Eigen::Vector4d sums = Eigen::Vector4d::Zero();
  for (double memory = 0.025; memory < 0.8; memory += 0.05) {
    for (double deviation = 0.325; deviation < 1.3; deviation += 0.05) {
      const double variance = deviation * deviation;
      const Eigen::MatrixXd moves = Eigen::MatrixXd::NullaryExpr(91, 91, [&](Index i, Index j) {
        return std::exp(std::max(log_normal(x[i] - memory * x[j], variance), -200.0));
      });
      VectorXd before = x.unaryExpr(
          [&](double v) { return std::exp(log_normal(v, variance / (1 - memory * memory))); });
      for (const double y : {1, 4}) before = moves * before.cwiseProduct(likelihood(y)).eval();
      VectorXd after = VectorXd::Ones(91);
      for (const double y : {2, 9})
        after = moves.transpose() * after.cwiseProduct(likelihood(y)).eval();
      const VectorXd mass = before.cwiseProduct(after);
      sums += Eigen::Vector4d(memory * mass.sum(), deviation * mass.sum(), mass.dot(x), mass.sum());
    }
  }
  return sums.head<3>() / sums[3];
}

void check_posterior(const pflow::Chain& chain) {
  static const Eigen::Vector3d exact = exact_means();
  std::vector<double> unmeasured;
  for (const Eigen::MatrixXd& path : chain.paths) unmeasured.push_back(path(0, 2));
  REQUIRE(static_cast<Index>(unmeasured.size()) == chain.size());
  CHECK(chain.paths[0].cols() == 5);
  int j = 0;
  for (const auto& found : {chain.summary(0), chain.summary(1), pflow::summarise(unmeasured)}) {
    CHECK(found.ess > 300);
    near(found.mean, exact[j++], 4.5 * found.deviation / std::sqrt(found.ess));
  }
}

pflow::Pmmh pmmh(const pflow::PathLikelihood& likelihood, std::uint64_t seed = 0) {
  return {flat, likelihood, start, {300, {}, seed, bounds, true, 1}};
}

pflow::Pmmh twisted(std::uint64_t seed = 0) {
  return pmmh(pflow::twisted_likelihood(make_model, data, {3, true}), seed);
}

pflow::ParticleGibbs gibbs(std::uint64_t seed = 0, Index particles = 5) {
  return {flat, make_model, data, start, {particles, 300, 3, {}, seed, bounds, 1, true}};
}

template <class Sampler>
void load(Sampler& sampler, const std::string& bytes) {
  std::istringstream stream(bytes);
  sampler.load(stream);
}

template <class Sampler>
void check_refused(Sampler& sampler, const std::string& bytes, const std::string& cause) {
  const std::string before = saved(sampler);
  CHECK_THROWS_WITH(load(sampler, bytes), ContainsSubstring(cause));
  CHECK((saved(sampler) == before));
}

/// `resumed` has another seed.
template <class Sampler>
void check_resumes(Sampler whole, Sampler resumed, Index iterations) {
  for (Index k = 0; k < iterations; ++k) whole.iterate();
  const std::string bytes = saved(whole);
  check_refused(resumed, bytes.substr(0, bytes.size() - 9), "cut short");
  load(resumed, bytes);
  CHECK(resumed.run(100).draws == whole.run(100).draws);
  CHECK((saved(resumed) == saved(whole)));
}

TEST_CASE("PMMH and particle Gibbs find the posterior of bounded parameters and of the states",
          "[slow]") {
  check_posterior(twisted().run(20000));
  check_posterior(gibbs().run(20000));
  const auto make_filter = [](const VectorXd& p, std::uint64_t seed) {
    pflow::Options options;
    options.particles = 20;
    options.seed = seed;
    return pflow::Bootstrap{make_model(p), options};
  };
  const auto advance = [](auto& filter, Index k) {
    if (k > 0) filter.predict();
    return data[k] ? filter.update(*data[k]) : pflow::Report{};
  };
  check_posterior(pmmh(pflow::path_likelihood(make_filter, 5, advance)).run(20000));
}

TEST_CASE("The fitted proposal keeps the target, and is not used without a trial") {
  // Gamma(3) in each parameter.
  const auto gamma = [](const VectorXd& x) { return (2 * x.array().log() - x.array()).sum(); };
  const auto sampler = [&](Index size, bool fitted, Index warm_up = 1000) {
    return pflow::Pmmh(gamma, [](const VectorXd& /*x*/, std::uint64_t /*seed*/) { return 0.0; },
                       VectorXd::Ones(size),
                       {warm_up, {}, 0, pflow::Bounds(size, Bound::above(0)), fitted});
  };
  pflow::Pmmh fitted = sampler(3, true);
  pflow::Pmmh walk = sampler(3, false);
  pflow::Pmmh untried = sampler(3, true, 0);
  const pflow::ParameterSummary found = fitted.run(20000).summary(1);
  near({found.mean, found.deviation}, {3, std::sqrt(3)}, 5 * std::sqrt(3 / found.ess));
  CHECK(found.ess > 2 * walk.run(20000).summary(1).ess);
  untried.run(1);
  near({fitted.fitted_share(), walk.fitted_share(), untried.fitted_share()}, {0.9, 0, 0});
}

TEST_CASE("A resumed chain equals an unbroken one, in the warm-up and after it") {
  const Index iterations = GENERATE(0, 200, 350);
  check_resumes(twisted(1), twisted(2), iterations);
  check_resumes(gibbs(1), gibbs(2), iterations);
}

TEST_CASE("A chain refuses the checkpoint of another sampler, prior or bound") {
  pflow::Pmmh sampler = twisted();
  const auto likelihood = pflow::twisted_likelihood(make_model, data, {3, true});
  const auto steep = [](const VectorXd& x) { return -x[0]; };
  check_refused(sampler, saved(gibbs()), "its sampler is ParticleGibbs");
  check_refused(sampler, saved(pflow::Pmmh(flat, likelihood, start)), "its lower bound is -inf");
  check_refused(sampler, saved(pflow::Pmmh(steep, likelihood, start, {9, {}, 0, bounds, true, 1})),
                "its log prior");
}

TEST_CASE("A set of chains gives the same draws in any order of work, and resumes") {
  const auto make = [](Index c) { return twisted(c); };
  const auto backwards = [](Index count, pflow::Task task) {
    while (count-- > 0) task(count);
  };
  pflow::ChainSet serial(3, make);
  pflow::ChainSet reversed(3, make, backwards);
  serial.run(50);
  load(reversed, saved(serial));
  serial.run(150);
  reversed.run(150);
  CHECK(serial.draws() == 200);
  CHECK((saved(reversed) == saved(serial)));
  CHECK(serial[0].chain().draws != serial[1].chain().draws);
#if defined(_OPENMP)
  pflow::ChainSet threaded(3, make, pflow::OpenMp{3});
  threaded.run(200);
  CHECK((saved(threaded) == saved(serial)));
#endif
  double mean = 0;
  for (Index c = 0; c < 3; ++c) mean += serial[c].chain().summary(1).mean / 3;
  near(serial.summary(1).mean, mean);
  check_refused(serial, saved(pflow::ChainSet(2, make)), "its number of chains is 2");
  refused("the seed of two chains is 0",
          [] { pflow::ChainSet(2, [](Index /*c*/) { return twisted(); }); });
}

TEST_CASE("Samplers refuse what they cannot do, and particle Gibbs shows how well its path moves") {
  const auto plain = [](const VectorXd& /*x*/, std::uint64_t /*seed*/) { return 0.0; };
  refused("traces no paths", [&] { pflow::Pmmh(flat, plain, start, {0, {}, 0, {}, true, 1}); });
  refused("start(1) is 0.3", [&] {
    pflow::Pmmh(flat, plain, Vector2d(0.5, 0.3), {0, {}, 0, bounds});
  });
  refused("options.particles is 1", [] { gibbs(0, 1); });
  refused("process noise of full rank",
          [] { pflow::ParticleGibbs(flat, make_model, data, Vector2d(0.5, 0)); });

  pflow::ParticleGibbs few = gibbs(0, 2);
  pflow::ParticleGibbs many = gibbs(0, 200);
  few.run(500);
  many.run(500);
  CHECK(few.renewal() < 0.5);
  CHECK(many.renewal() > 0.8);
}

}  // namespace chains_test
