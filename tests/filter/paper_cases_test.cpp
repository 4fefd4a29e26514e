// Small cases with known answers for the auxiliary filters, GPFIS and clustered PF-PF.
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/filter/flow/pfapf.hpp>

#include "support/catch.hpp"

namespace {

using pflow::Index;
using pflow::MisWeights;

struct Cubic {
  std::array<double, 3> c;

  template <class T>
  T operator()(const pflow::Vector<T, 1>& x) const {
    return x[0] * (c[0] + x[0] * (c[1] + c[2] * x[0]));
  }
};

struct Push {
  template <class T>
  T operator()(const pflow::Vector<T, 1>& x, double u) const {
    return x[0] + u;
  }
};

/// x ~ N(0, `prior`), x' = x + u + N(0, q), and z = a cubic in x + N(0, r).
auto line(double prior, double q, double r, const Cubic& h = {{1, 0, 0}}) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, prior},
                                pflow::additive_transition(Push{}, q, pflow::inputs<double>),
                                pflow::gaussian_likelihood(h, r)};
}
using Line = decltype(line(0, 0, 1));

pflow::Options with_particles(Index count, double resample_below = 0.5) {
  pflow::Options options;
  options.particles = count;
  options.resample_below = resample_below;
  return options;
}

double normal(double x, double variance) {
  return std::exp(-x * x / (2 * variance)) / std::sqrt(2 * std::acos(-1.0) * variance);
}

/// `count` particles, of which the first `lefts` are at `left` and the others at `right`.
Eigen::RowVectorXd two_places(double left, double right, Index lefts, Index count) {
  Eigen::RowVectorXd states = Eigen::RowVectorXd::Constant(count, right);
  states.head(lefts).setConstant(left);
  return states;
}

/// N(the ancestor + `shift`, `variance`).
struct Around {
  double shift;
  double variance;

  template <class Ancestor, class T>
  T operator()(const Ancestor& ancestor, pflow::RandomStream<T>& random) const {
    return ancestor.predicted()[0] + shift + std::sqrt(variance) * random.normal();
  }
  template <class Ancestor, class T>
  T operator()(const Ancestor& ancestor, const pflow::Vector<T, 1>& x) const {
    return -pflow::square(x[0] - ancestor.predicted()[0] - shift) / (2 * variance) +
           std::log(normal(0, variance));
  }
};

auto mis(const Line& model, const Around& around, const pflow::MisAuxiliaryOptions& options) {
  return pflow::MisAuxiliary{
      model, std::tuple{pflow::TransitionProposal{}, pflow::proposal(around, around)}, options};
}

auto clustered(const Line& model, const pflow::Clustering& clustering,
               const pflow::Options& options) {
  return pflow::PfPf{model, pflow::ClusteredLedh{clustering}, options};
}

}  // namespace

TEST_CASE("The auxiliary filter counts the old weights and the look-ahead once each") {
  // Without process noise, two places with weights (0.8, 0.2) have likelihoods (0.1, 0.6).
  const auto place_of = [](double likelihood) {
    return std::sqrt(-2 * 0.1 * std::log(likelihood / normal(0, 0.1)));
  };
  pflow::Options options = with_particles(10, 1);
  options.seed = GENERATE(1, 2, 3);
  pflow::Auxiliary filter{line(1, 0, 0.1), options};
  filter.set_particles(two_places(place_of(0.1), place_of(0.6), 8, 10));
  const pflow::Report report = filter.step(7.0, 7.0);
  CHECK_THAT(report.log_likelihood, WithinAbs(std::log(0.2), 1e-12));
  CHECK_THAT(report.ess, WithinAbs(10, 1e-12));
  CHECK_THAT(report.ancestor_ess, WithinAbs(1 / (8 * 0.05 * 0.05 + 2 * 0.3 * 0.3), 1e-10));
  CHECK_THAT(filter.mean()[0], WithinAbs(7 + 0.4 * place_of(0.1) + 0.6 * place_of(0.6), 1e-12));
}

TEST_CASE("A look-ahead sees its own step's input") {
  pflow::Auxiliary filter{line(1, 0, 0.01), with_particles(10, 1)};
  filter.set_particles(two_places(0, 9, 5, 10));
  filter.predict(1.0);
  // The earlier input would favour the particles that started at 9.
  CHECK_THAT(filter.step(11.0, 10.0).ess, WithinAbs(10, 1e-12));
  CHECK_THAT(filter.mean()[0], WithinAbs(11, 1e-12));
}

TEST_CASE("A Kalman look-ahead with a flow proposal is fully adapted on a linear model") {
  pflow::MisAuxiliary filter{line(1, 0.5, 0.01), std::tuple{pflow::FlowProposal<pflow::Ledh>{}},
                             with_particles(50, 1), pflow::KalmanLookAhead{}};
  filter.set_particles(two_places(0, 1, 20, 50));
  const pflow::Report report = filter.step(1.5, 0.25);
  CHECK_THAT(report.ess, WithinAbs(50, 1e-9));
  CHECK_THAT(std::exp(report.log_likelihood),
             WithinRel(0.4 * normal(1.25, 0.51) + 0.6 * normal(0.25, 0.51), 1e-10));
}

TEST_CASE("Each MIS weight is its formula") {
  pflow::MisAuxiliaryOptions options = with_particles(40);
  options.shares = {3, 1};
  options.weights = GENERATE(MisWeights::balance, MisWeights::uniform, MisWeights::power,
                             MisWeights::random_mixture);
  if (options.weights == MisWeights::power) options.power = 3;
  auto filter = mis(line(0, 1, 2), {0.5, 0.6}, options);
  const double log_sum = filter.step(0.7, 0.0).log_likelihood;

  Index from_transition = 0;
  for (Index i = 0; i < 40; ++i) {
    const double x = filter.particles().state(i)[0];
    const double divisor =
        normal(x, 1) * normal(0.7 - x, 2) / std::exp(filter.particles().log_weight(i) + log_sum);
    const double terms[2] = {30 * normal(x, 1), 10 * normal(x - 0.5, 0.6)};
    const auto matches = [&](double own) {
      double expected = terms[0] + terms[1];
      if (options.weights == MisWeights::uniform) expected = 2 * own;
      if (options.weights == MisWeights::power) {
        expected = (std::pow(terms[0], 3) + std::pow(terms[1], 3)) / (own * own);
      }
      return std::abs(divisor / expected - 1) < 1e-10;
    };
    CHECK((matches(terms[0]) || matches(terms[1])));
    from_transition += matches(terms[0]) ? 1 : 0;
  }
  const bool tells = options.weights == MisWeights::uniform || options.weights == MisWeights::power;
  CHECK(from_transition == (tells ? 30 : 40));
}

TEST_CASE("Every lineage meets every proposal, and only a random mixture varies their counts") {
  pflow::MisAuxiliaryOptions options = with_particles(1000, GENERATE(0.0, 1.0));
  options.weights = GENERATE(MisWeights::balance, MisWeights::random_mixture);
  auto filter = mis(line(0, 1e-4, 1e6), {1, 1e-4}, options);
  double unevenness = 0;
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    filter.reset(seed);
    filter.set_particles(two_places(0, 10, 500, 1000));
    filter.step(5.0, 0.0);
    CHECK_THAT(filter.mean()[0], WithinAbs(5, 5 * 5 / std::sqrt(500.0)));
    const Eigen::ArrayXd x = filter.particles().states().transpose();
    const auto shifted = ((x - 1).abs() < 0.5).count() + ((x - 11).abs() < 0.5).count();
    unevenness += std::abs(static_cast<double>(shifted) - 500);
  }
  CHECK((unevenness > 0) == (options.weights == MisWeights::random_mixture));
}

TEST_CASE("Each cluster's determinant enters the weights", "[slow]") {
  // By quadrature the parent at 1.5 holds 0.2706 of the posterior.
  pflow::Clustering clustering;
  clustering.clusters = 2;
  constexpr Index count = 4000;
  constexpr int runs = 96;
  auto filter =
      clustered(line(0, 0.25, 0.25, {{0, 1, 1.0 / 6}}), clustering, with_particles(count));
  Eigen::ArrayXd shares = Eigen::ArrayXd::Zero(runs);
  for (int run = 0; run < runs; ++run) {
    filter.reset(static_cast<std::uint64_t>(run));
    filter.set_particles(two_places(-2.5, 1.5, count / 2, count));
    filter.step(4.0, 0.0);
    for (Index i = count / 2; i < count; ++i) shares[run] += filter.particles().weight(i);
  }
  const double error = std::sqrt((shares - shares.mean()).square().sum() / (runs - 1) / runs);
  CHECK(error < 0.02);
  CHECK_THAT(shares.mean(), WithinAbs(0.2706, 5 * error));
}

TEST_CASE("With a cluster for each particle, or for each distinct one, PF-PF is unchanged") {
  const Line model = line(1, 0.5, 0.1, {{1, 0.1, 0.2}});
  pflow::PfPf plain{model, pflow::Ledh{}, with_particles(60)};
  pflow::Clustering clustering;
  SECTION("K >= N") {
    clustering.clusters = GENERATE(60, 1000);
    auto filter = clustered(model, clustering, with_particles(60));
    for (const double z : {0.5, 2.0, -1.0, 0.3}) {
      CHECK(filter.step(z, 0.1).log_likelihood == plain.step(z, 0.1).log_likelihood);
      CHECK(filter.particles().states() == plain.particles().states());
    }
  }
  SECTION("duplicates, whose slopes have no correlation in one dimension") {
    clustering.clusters = GENERATE(2, 7);
    clustering.search = GENERATE(pflow::MedoidSearch::alternate, pflow::MedoidSearch::swap);
    const Index lefts = GENERATE(0, 25);
    auto filter = clustered(model, clustering, with_particles(60));
    filter.set_particles(two_places(-1, 2, lefts, 60));
    plain.set_particles(two_places(-1, 2, lefts, 60));
    CHECK_THAT(filter.step(0.5, 0.0).log_likelihood,
               WithinAbs(plain.step(0.5, 0.0).log_likelihood, 1e-10));
    CHECK((filter.particles().states() - plain.particles().states()).norm() < 1e-10);
  }
}

TEST_CASE("GPFIS's exact weights find a nonlinear evidence, which its frozen ones miss") {
  const Cubic h{{1, 0, 0.2}};
  double evidence = 0;
  for (int i = -4000; i <= 4000; ++i) {
    const double x = i * 1e-3;
    evidence += 1e-3 * normal(x, 1) * normal(1.5 - x - 0.2 * x * x * x, 0.1);
  }
  pflow::GpfisOptions options = with_particles(4000);
  options.diffusion = GENERATE(0.0, 0.3);
  const pflow::Report exact = pflow::Gpfis{line(0, 1, 0.1, h), options}.step(1.5, 0.0);
  const double error = std::sqrt(1 / exact.ess - 1.0 / 4000);
  CHECK_THAT(std::exp(exact.log_likelihood) / evidence, WithinAbs(1, 5 * error));
  CHECK(exact.ess > 3600);
  CHECK(exact.non_injective == 0);
  CHECK(exact.flow_steps == 29);

  options.weight = pflow::GpfisWeight::frozen;
  const pflow::Report frozen = pflow::Gpfis{line(0, 1, 0.1, h), options}.step(1.5, 0.0);
  CHECK(std::exp(frozen.log_likelihood) / evidence > 1.1);
}

TEST_CASE("GPFIS counts the particles whose step folds over") {
  // One step for h = x^2, R = 1 and z = 4 takes s to m + s / sqrt(B), with B = 1 + 4 s^2.
  const auto step = [](double s) {
    const double b = 1 + 4 * s * s;
    return 2 * s * (4 + s * s) / b + s / std::sqrt(b);
  };
  double share = 0;
  for (int i = -5000; i < 5000; ++i) {
    if (step((i + 1) * 1e-3) < step(i * 1e-3)) share += 1e-3 * normal(i * 1e-3, 1);
  }
  pflow::GpfisOptions options = with_particles(2001);
  options.steps = pflow::Grid::uniform(1);
  const pflow::Report report = pflow::Gpfis{line(0, 1, 1, {{0, 1, 0}}), options}.step(4.0, 0.0);
  REQUIRE(share > 0.2);
  CHECK_THAT(static_cast<double>(report.non_injective) / 2001,
             WithinAbs(share, 5 * std::sqrt(share * (1 - share) / 2001)));
}

TEST_CASE("PF-APF draws around the flowed prediction with the covariance that it is given") {
  pflow::PfApfOptions options = with_particles(2000);
  options.proposal_covariance = Eigen::MatrixXd::Constant(1, 1, 0.2);
  // The flow takes the prediction to the posterior mean, 1 + 2 / 1.25, and its variance is 0.2.
  pflow::PfApf filter{line(0, 1, 0.25), pflow::Edh{}, options};
  const pflow::Report report = filter.step(3.0, 1.0);
  CHECK_THAT(report.ess, WithinAbs(2000, 1e-6));
  CHECK_THAT(report.log_likelihood, WithinAbs(std::log(normal(2, 1.25)), 1e-10));
  CHECK_THAT(filter.mean()[0], WithinAbs(2.6, 5 * std::sqrt(0.2 / 2000)));
}

TEST_CASE("Bad settings of the papers' filters are refused by name") {
  const Line model = line(1, 1, 1);
  const auto mis_with = [&](const std::vector<double>& shares, double power) {
    pflow::MisAuxiliaryOptions options;
    options.shares = shares;
    options.power = power;
    mis(model, {0, 1}, options);
  };
  CHECK_THROWS_WITH(mis_with({1, 2, 3}, 2), ContainsSubstring("size of options.shares is 3"));
  CHECK_THROWS_WITH(mis_with({1, 0}, 2), ContainsSubstring("options.shares is 0"));
  CHECK_THROWS_WITH(mis_with({}, 3), ContainsSubstring("only MisWeights::power"));
  CHECK_THROWS_WITH(pflow::AtPrediction(0), ContainsSubstring("power is 0"));

  const auto pfapf_with = [](const Line& given, const Eigen::MatrixXd& covariance) {
    pflow::PfApfOptions options;
    options.proposal_covariance = covariance;
    return pflow::PfApf{given, pflow::Edh{}, options};
  };
  CHECK_THROWS_WITH(pfapf_with(model, Eigen::MatrixXd::Identity(2, 2)),
                    ContainsSubstring("size of options.proposal_covariance"));
  CHECK_THROWS_WITH(pfapf_with(model, Eigen::MatrixXd::Zero(1, 1)),
                    ContainsSubstring("options.proposal_covariance is singular"));

  pflow::GpfisOptions gpfis;
  gpfis.steps = pflow::StepControl{0};
  CHECK_THROWS_WITH(pflow::Gpfis(model, gpfis), ContainsSubstring("tolerance is 0"));
  gpfis.diffusion = -1;
  CHECK_THROWS_WITH(pflow::Gpfis(model, gpfis), ContainsSubstring("options.diffusion is -1"));

  const Line noiseless = line(1, 0, 1);
  const auto no_density = ContainsSubstring("the process covariance is singular");
  CHECK_THROWS_WITH(pflow::Gpfis(noiseless), no_density);
  CHECK_THROWS_WITH(pfapf_with(noiseless, {}), no_density);
  CHECK_THROWS_WITH(mis(noiseless, {0, 1}, {}), no_density);

  pflow::Clustering clustering;
  clustering.scales = Eigen::Vector2d(1, 1);
  CHECK_THROWS_WITH(clustered(model, clustering, {}).step(0.0, 0.0),
                    ContainsSubstring("clustering.scales is 2"));
  clustering.clusters = 0;
  CHECK_THROWS_WITH(pflow::ClusteredLedh(clustering), ContainsSubstring("clusters is 0"));
}
