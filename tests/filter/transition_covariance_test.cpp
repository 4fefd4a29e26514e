// The default of the weighted flow filters, on small problems with exact answers.
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/filter/flow/pfapf.hpp>

#include "support/checks.hpp"

namespace {

using checks::log_normal;
using checks::near;

constexpr pflow::Index count = 2000;
constexpr double process = 0.1;
constexpr double noise = 1e-4;

/// h = x + `bend` x^2.
struct Parabola {
  double bend = 0;

  template <class T>
  T operator()(const pflow::Vector<T, 1>& x) const {
    return x[0] + bend * x[0] * x[0];
  }
};

/// A random walk that filters must treat as any other function.
struct Walk {
  template <class T>
  T operator()(const pflow::Vector<T, 1>& x) const {
    return x[0];
  }
};

auto linear_walk(double variance, Parabola h = {}) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, variance},
                                pflow::linear_transition(1.0, process),
                                pflow::gaussian_likelihood(h, noise)};
}

auto any_walk(double variance) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, variance},
                                pflow::additive_transition(Walk{}, process),
                                pflow::gaussian_likelihood(Parabola{}, noise)};
}

pflow::Options options() {
  pflow::Options options;
  options.particles = count;
  return options;
}

/// Those that sum a linear transition's predictions.
template <class Model, class Check>
void for_each_filter(const Model& model, const Check& check) {
  check(pflow::PfPf{model, pflow::Edh{}, options()});
  check(pflow::PfPf{model, pflow::Ledh{}, options()});
  check(pflow::PfApf{model, pflow::Ledh{}, options()});
  check(pflow::Upf{model, options()});
  check(pflow::Gpfis{model, options()});
}

/// One sharp measurement of N(0, `variance`), after so many predictions.
template <class Filter>
void expect_posterior(Filter filter, int predictions, double variance, double least_ess) {
  for (int k = 0; k < predictions; ++k) filter.predict();
  const double z = std::sqrt(variance);
  const pflow::Report report = filter.update(z);
  CHECK(report.ess > least_ess * count);
  near(report.log_likelihood, log_normal(z, variance + noise),
       5 * std::sqrt((1 / least_ess - 1) / count));
  near(filter.mean()[0], z * variance / (variance + noise), 5 * std::sqrt(noise / report.ess));
  near(filter.covariance()(0, 0), noise * variance / (variance + noise),
       5 * noise * std::sqrt(2 / report.ess));
}

}  // namespace

TEST_CASE("The first update flows a wide prior, however many predictions precede it") {
  const int predictions = GENERATE(0, 1, 7, 32);
  INFO(predictions << " predictions");
  // A tenth of the children are the prior's own draws, which a sharp measurement wastes.
  const auto check = [&](auto filter) {
    expect_posterior(filter, predictions, 100 + predictions * process, 0.85);
  };
  for_each_filter(linear_walk(100), check);
  check(pflow::PfPf{any_walk(100), pflow::Ledh{}, options()});
  check(pflow::MisAuxiliary{linear_walk(100), std::tuple{pflow::FlowProposal<pflow::Edh>{}},
                            options()});
}

TEST_CASE("The first update meets a sharp reading through a motion that bends") {
  const double bend = GENERATE(-0.02, 0.3);
  const double z = GENERATE(-0.4, 1.5);
  const auto sway = [=](const auto& x) { return x[0] + bend * x[0] * x[0] * x[0]; };
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0.5, 0.25},
                                     pflow::additive_transition(sway, 1e-3),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1e-7)};
  double exact = 0;
  for (int i = -3000; i < 3000; ++i) {
    const double x = 1e-3 * i;
    exact += 1e-3 * std::exp(log_normal(x - 0.5, 0.25) +
                             log_normal(z - sway(pflow::vector(x)), 1e-3 + 1e-7));
  }
  CAPTURE(bend, z);
  pflow::PfPf filter{model};
  const pflow::Report report = filter.step(z);
  CHECK(report.ess > 200);
  near(report.log_likelihood, std::log(exact), 4 * std::sqrt(1 / report.ess - 1e-3));
  near(filter.mean()[0], z, 4 * std::sqrt(1e-7 / report.ess));
}

TEST_CASE("Several nonlinear predictions are guided, and beyond the limit the oldest are drawn") {
  expect_posterior(pflow::PfPf{any_walk(0), pflow::Ledh{}, options()}, 20, 20 * process, 0.85);
  expect_posterior(pflow::PfPf{any_walk(1), pflow::Ledh{}, options()}, 40, 1 + 40 * process, 0.5);

  pflow::MisAuxiliary mixed{linear_walk(1), std::tuple{pflow::FlowProposal<pflow::Edh>{}},
                            options()};
  for (const int predictions : {40, 3}) {
    for (int k = 0; k < predictions; ++k) mixed.predict();
    mixed.update(2.0);
    near(mixed.mean()[0], 2, 0.2 * std::sqrt(noise));
  }
}

TEST_CASE("A linear transition's predictions flow as one") {
  const int predictions = GENERATE(1, 2, 50);
  for_each_filter(linear_walk(0), [&](auto filter) {
    expect_posterior(filter, predictions, predictions * process, 1 - 1e-9);
  });
}

TEST_CASE("Each child of a sampled prior is drawn from its own posterior") {
  const pflow::StateSpaceModel model{
      pflow::sampled_prior([](pflow::RandomStream<>& random) { return random.uniform() - 0.5; }),
      pflow::linear_transition(1.0, process), pflow::gaussian_likelihood(Parabola{}, noise)};
  // The weight is then p(z | parent), whatever the child's noise.
  const auto check = [](auto filter) {
    const Eigen::RowVectorXd parents = filter.particles().states();
    const double log_sum = filter.step(0.4).log_likelihood + std::log(count);
    for (pflow::Index i = 0; i < count; i += 97) {
      near(filter.particles().log_weight(i) + log_sum,
           log_normal(0.4 - parents[i], process + noise), 1e-7);
    }
  };
  pflow::Clustering few;
  few.clusters = 3;
  check(pflow::PfPf{model, pflow::Edh{}, options()});
  check(pflow::PfPf{model, pflow::ClusteredLedh{few}, options()});
}

TEST_CASE("A shared map does not carry children away from another peak") {
  // h(0) = h(-10) = 0, with the slopes 1 and -1. The parents' mean lies nearer to the first.
  Eigen::RowVectorXd parents = Eigen::RowVectorXd::Zero(10 * count);
  parents.head(2 * count).setConstant(-10);
  pflow::PfPf filter{linear_walk(0, {0.1}), pflow::Edh{}, options()};
  filter.set_particles(parents);
  filter.step(0.0);
  double share = 0;
  for (pflow::Index i = 0; i < 2 * count; ++i) share += filter.particles().weight(i);
  // Those children are the transition's draws, of which this many count.
  const double effective = 2 * count * std::sqrt(2 * noise / process);
  near(share, 0.2, 5 * 0.2 * 0.8 / std::sqrt(effective));
}

TEST_CASE("The default loads a checkpoint of the paper's recursion, but not the reverse") {
  const auto model = linear_walk(1e-4);
  pflow::PfApf paper{model, pflow::Ledh{}, options(), pflow::SampleCovariance{}};
  pflow::PfApf filter{model, pflow::Ledh{}};
  paper.step(0.3);
  paper.predict();
  std::istringstream old(checks::saved(paper));
  filter.load(old);
  CHECK(filter.log_likelihood() == paper.log_likelihood());
  // The pending prediction's draws may be shifted to have its exact mean.
  near(filter.covariance()(0, 0), paper.covariance()(0, 0), 1e-12);
  CHECK(filter.update(0.5).ok());
  std::istringstream own(checks::saved(filter));
  CHECK_THROWS_WITH(paper.load(own), ContainsSubstring("its filter is"));
}
