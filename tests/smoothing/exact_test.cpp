// The Kalman filters and their smoother against the joint Gaussian of all states.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <pflow/model/stationary.hpp>
#include <pflow/smoothing/rts.hpp>

#include "reference/joint_gaussian.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

MatrixXd normals(pflow::RandomStream<double>& random, Index rows, Index cols) {
  return MatrixXd::NullaryExpr(rows, cols, [&] { return random.normal(); });
}

MatrixXd square_of(const MatrixXd& root) { return root.lazyProduct(root.transpose()); }

struct Linear {
  MatrixXd prior, f, q, h, r;

  auto model() const {
    return pflow::StateSpaceModel{pflow::Gaussian<Eigen::Dynamic>{VectorXd::Zero(f.rows()), prior},
                                  pflow::linear_transition(f, q),
                                  pflow::gaussian_likelihood(pflow::linear(h), r)};
  }
};

/// An update comes first. The values are of the size of `scale`.
std::vector<VectorXd> data_for(const Linear& linear, int steps, double scale) {
  pflow::RandomStream<double> random({1, 0, pflow::Purpose::simulated_state});
  std::vector<VectorXd> data(static_cast<std::size_t>(steps));
  for (VectorXd& z : data) z = scale * normals(random, linear.h.rows(), 1);
  return data;
}

reference::JointGaussian joint_of(const Linear& linear, const std::vector<VectorXd>& data) {
  reference::JointGaussian joint(VectorXd::Zero(linear.f.rows()), linear.prior);
  for (const VectorXd& z : data) {
    if (&z != data.data()) joint.predict(linear.f, linear.q);
    joint.update(linear.h, linear.r, z);
  }
  return joint;
}

template <class Filter>
pflow::RtsSmoother<Filter> after(const Filter& filter, const std::vector<VectorXd>& data) {
  pflow::RtsSmoother smoother{filter};
  for (const VectorXd& z : data)
    REQUIRE((&z == data.data() ? smoother.update(z) : smoother.step(z)).ok());
  return smoother;
}

double gap(const MatrixXd& a, const MatrixXd& b) {
  return (a - b).cwiseAbs().maxCoeff<Eigen::PropagateNaN>();
}

/// `variance` is the noise's scale.
template <class Smoother>
void check_steps(const Smoother& smoother, const reference::JointGaussian& joint, double variance,
                 double tolerance = 1e-6) {
  const auto all = smoother.smooth();
  REQUIRE(static_cast<Index>(all.size()) == joint.steps() + 1);
  CHECK(all.unsmoothed.empty());
  for (Index k = 0; k <= joint.steps(); ++k) {
    INFO("step " << k);
    REQUIRE(gap(all[k].mean, joint.mean(k)) < tolerance * std::sqrt(variance));
    REQUIRE(gap(all[k].covariance, joint.covariance(k)) < tolerance * variance);
  }
}

void check_exact(const Linear& linear, const std::vector<VectorXd>& data, double variance) {
  const auto joint = joint_of(linear, data);
  const auto smoother = after(pflow::KalmanFilter{linear.model()}, data);
  check_steps(smoother, joint, variance);
  near(smoother.filter().log_likelihood(), joint.log_likelihood(),
       1e-6 * (1 + std::abs(joint.log_likelihood())));
  const auto lagged = smoother.lag_one_covariances();
  REQUIRE(static_cast<Index>(lagged.size()) == joint.steps());
  for (Index k = 0; k < joint.steps(); ++k)
    REQUIRE(gap(lagged[k], joint.covariance(k + 1, k)) < 1e-6 * variance);
}

constexpr double airline_variance = 0.00135;

/// ARIMA(0, 1, 1)(0, 1, 1) of period s. The first s + 1 states undo the differences.
Linear airline(Index s, double width, double noise) {
  const Index n = 2 * s + 3;
  Linear made{
      MatrixXd::Zero(n, n), MatrixXd::Zero(n, n), {}, MatrixXd::Zero(1, n), MatrixXd{{noise}}};
  made.f(0, 0) = made.f(0, s) = made.f(0, s + 1) = made.f(1, s) = made.f(1, s + 1) = 1;
  for (Index i = 2; i <= s; ++i) made.f(i, i - 1) = 1;
  for (Index i = s + 1; i < n - 1; ++i) made.f(i, i + 1) = 1;
  made.h(0) = made.h(s) = made.h(s + 1) = 1;
  MatrixXd shock = MatrixXd::Zero(n, 1);
  shock(s + 1) = 1;
  shock(s + 2) = -0.4;
  shock(2 * s + 1) = -0.56;
  shock(2 * s + 2) = 0.224;
  made.q = airline_variance * square_of(shock);
  made.prior.diagonal().head(s + 1).setConstant(width);
  made.prior.bottomRightCorner(s + 2, s + 2) =
      pflow::stationary_prior(MatrixXd(made.f.bottomRightCorner(s + 2, s + 2)),
                              MatrixXd(made.q.bottomRightCorner(s + 2, s + 2)))
          .covariance();
  return made;
}

/// Without process noise, the first state is a regression's coefficient.
Linear contracting() {
  return {MatrixXd::Identity(2, 2), MatrixXd{{0.7, 0.25}, {0.25, 0.7}}, MatrixXd::Zero(2, 2),
          MatrixXd{{1, 0}}, MatrixXd{{0.01}}};
}

}  // namespace

TEST_CASE("The Kalman smoother is exact on a seasonal ARIMA model") {
  for (const auto& [width, noise] : {std::pair{1.0, 1e-10}, {1e6, 1e-10}, {1e6, 0.0}}) {
    INFO("width " << width << ", noise " << noise);
    const Linear linear = airline(12, width, noise);
    check_exact(linear, data_for(linear, 30, 0.05), airline_variance);
  }
}

TEST_CASE("The Kalman smoother is exact without process noise") {
  const Linear linear = contracting();
  const auto data = data_for(linear, 101, 0.1);
  check_exact(linear, data, 0.01);
  const auto joint = joint_of(linear, data);
  check_steps(after(pflow::UnscentedKalmanFilter{linear.model()}, data), joint, 0.01);
  check_steps(after(pflow::GaussianSum{linear.model()}, data), joint, 0.01);
  // Its variances underflow long before the end.
  const auto first =
      after(pflow::KalmanFilter{linear.model()}, data_for(linear, 16000, 0.1)).smooth()[0];
  near(first.covariance, joint_of(linear, data_for(linear, 200, 0.1)).covariance(0), 1e-9);
}

TEST_CASE("Updates that are known only by their results are smoothed soundly") {
  const Linear linear = contracting();
  const auto data = data_for(linear, 101, 0.1);
  const auto joint = joint_of(linear, data);
  check_steps(after(pflow::ExtendedKalmanFilter{linear.model(),
                                                pflow::SharedCovariance<pflow::EkfCovariance>{}},
                    data),
              joint, 0.01, 1e-3);
  // Two halves of the prior, with the second far away, make it a mixture.
  pflow::GaussianSum filter{linear.model()};
  filter.set_components(
      {{1, VectorXd::Zero(2), linear.prior}, {1, VectorXd::Constant(2, 100), linear.prior}});
  check_steps(after(filter, data), joint, 0.01, 1e-3);
}

TEST_CASE("The Kalman smoother is exact on random models of random ranks") {
  int ill_posed = 0;
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    INFO("seed " << seed);
    pflow::RandomStream<double> random({seed, 0, pflow::Purpose::simulated_state});
    const auto up_to = [&](Index most) {
      return static_cast<Index>(random.uniform() * static_cast<double>(most + 1));
    };
    const Index n = 1 + up_to(6);
    const Index m = 1 + up_to(2);
    // Each exact number needs fresh noise, or H P H' + R becomes singular.
    const Index exact = up_to(std::min(m, n));
    const auto of_rank = [&](Index size, Index least) {
      return square_of(normals(random, size, least + up_to(size - least)));
    };
    const Index inner = 1 + up_to(n - 1);
    Linear linear;
    // One draw in a statement, so that every compiler makes the same models.
    const double width = std::pow(10.0, static_cast<double>(up_to(6)));
    linear.prior = width * of_rank(n, exact);
    linear.f = normals(random, n, inner);
    linear.f = linear.f.lazyProduct(normals(random, inner, n)).eval();
    linear.f *= (0.5 + 0.7 * random.uniform()) / linear.f.norm();
    linear.q = of_rank(n, exact);
    linear.h = normals(random, m, n);
    const double noise = std::pow(10.0, -static_cast<double>(up_to(4)));
    linear.r = noise * square_of(normals(random, m, m - exact));
    const auto model = linear.model();
    std::vector<VectorXd> data;
    VectorXd x = model.prior().noise().sample(random);
    for (int k = 0; k < 25; ++k) {
      data.push_back(model.likelihood().sample(x, random));
      x = linear.f.lazyProduct(x).eval() + model.transition().noise().sample(random);
    }
    // Exact measurements can magnify errors at each step, and then the inputs' last bit decides.
    Linear nudged = linear;
    for (MatrixXd* matrix : {&nudged.prior, &nudged.q, &nudged.r})
      matrix->diagonal() *= 1 + 0x1p-52;
    const auto joint = joint_of(linear, data);
    if (!(gap(joint.covariance(24), joint_of(nudged, data).covariance(24)) < 1e-9)) {
      ++ill_posed;
      continue;
    }
    check_exact(linear, data, std::max(1.0, joint.covariance(0).maxCoeff()));
  }
  CHECK(ill_posed <= 3);
}

TEST_CASE("A moving average that is not invertible does not blow up its filter") {
  // From a known start the state is known for good, but each step triples its rounding error.
  const MatrixXd q = square_of(MatrixXd{{1}, {3}});
  const Linear linear{q, MatrixXd{{0, 1}, {0, 0}}, q, MatrixXd{{1, 0}}, MatrixXd{{0}}};
  const VectorXd shocks = 0.7 * VectorXd::LinSpaced(200, 1, 400).array().sin();
  std::vector<VectorXd> data;
  for (Index k = 0; k < shocks.size(); ++k)
    data.push_back(VectorXd{{shocks[k] + (k > 0 ? 3 * shocks[k - 1] : 0)}});
  const auto smoother = after(pflow::KalmanFilter{linear.model()}, data);
  near(smoother.filter().covariance()(1, 1), 8, 1e-9);
  const auto all = smoother.smooth();
  for (Index k = 0; k < 170; ++k) near(all[k].mean[1], 3 * shocks[k], 1e-9);
}

TEST_CASE("Exact measurements may be joint, gated, partly missing, or come with their noise") {
  const Linear linear{
      MatrixXd::Identity(3, 3), MatrixXd{{0.9, 0.1, 0}, {0, 0.8, 0.3}, {0.2, 0, 0.5}},
      MatrixXd::Identity(3, 3), MatrixXd{{1, 1, 0}, {0, 1, -1}}, MatrixXd::Ones(2, 2)};
  const auto exact = pflow::gaussian_likelihood(pflow::on_components<2>(pflow::linear(2.0)), 0.0);
  const auto noisy = pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 0.5);
  reference::JointGaussian joint(VectorXd::Zero(3), linear.prior);
  pflow::RtsSmoother smoother{pflow::KalmanFilter{linear.model()}};
  const auto predict = [&] {
    smoother.predict();
    joint.predict(linear.f, linear.q);
  };
  smoother.update(pflow::joint_likelihood(noisy, exact), std::tuple{0.3, -1.0});
  joint.update(MatrixXd{{1, 0, 0}, {0, 0, 2}}, MatrixXd{{0.5, 0}, {0, 0}}, VectorXd{{0.3, -1.0}});
  near(smoother.filter().mean()[2], -0.5);
  const std::string before = saved(smoother);
  refused("H P H' + R is singular", [&] { smoother.update(exact, -1.0); });
  CHECK(saved(smoother) == before);
  predict();
  CHECK(
      smoother
          .update(pflow::joint_likelihood(noisy, exact), std::tuple{300.0, 1.0}, pflow::Gate(0.999))
          .rejected == std::vector<Index>{0});
  joint.update(MatrixXd{{0, 0, 2}}, MatrixXd{{0}}, VectorXd{{1.0}});
  predict();
  smoother.update(pflow::nan_as_missing(VectorXd{{not_a_number, 2}}));
  joint.update(linear.h.bottomRows(1), MatrixXd{{1}}, VectorXd{{2.0}});
  predict();
  smoother.update(
      pflow::with_noise(pflow::nan_as_missing(VectorXd{{not_a_number, 1}}), MatrixXd::Zero(2, 2)));
  joint.update(linear.h.bottomRows(1), MatrixXd{{0}}, VectorXd{{1.0}});
  check_steps(smoother, joint, 1, 1e-12);
  near(smoother.filter().log_likelihood(), joint.log_likelihood());

  const char* const sentence = "only a Kalman filter or Imm takes an exact measurement";
  refused(sentence, [&] { pflow::GaussianSum{linear.model()}.update(VectorXd::Zero(2)); });
  refused(sentence, [&] {
    linear.model().observe(pflow::joint_likelihood(noisy, exact), std::tuple{0.0, 0.0});
  });
  refused(sentence, [&] { pflow::tempered_likelihood(exact, 0.5).observe(0.0); });
}

TEST_CASE("An exact nonlinear measurement is the limit of sharp ones") {
  const auto sensor = [](const auto& x) { return pflow::vector(x[0] * x[1], x[0] - x[1]); };
  const auto check = [&](const auto& make) {
    const auto updated = [&](double noise) {
      auto filter = make(pflow::StateSpaceModel{
          pflow::Gaussian<2>{{2, 1}, Eigen::Matrix2d{{0.3, 0.1}, {0.1, 0.2}}},
          pflow::linear_transition(Eigen::Matrix2d::Identity(), Eigen::Matrix2d::Identity()),
          pflow::gaussian_likelihood(sensor,
                                     Eigen::Matrix2d(noise * Eigen::Matrix2d::Identity()))});
      REQUIRE(filter.update(Eigen::Vector2d(2.5, 0.7)).ok());
      return filter;
    };
    near(updated(0).mean(), updated(1e-10).mean(), 1e-8);
    near(updated(0).covariance(), updated(1e-10).covariance(), 1e-8);
    near(updated(0).log_likelihood(), updated(1e-10).log_likelihood(), 1e-8);
  };
  check([](const auto& model) { return pflow::ExtendedKalmanFilter{model}; });
  check([](const auto& model) { return pflow::UnscentedKalmanFilter{model}; });
}

TEST_CASE("A stationary prior is one that its transition keeps") {
  near(pflow::stationary_prior(0.6, 2.0).covariance(), 2 / (1 - 0.36));
  near(pflow::stationary_prior(0.999999, 1.0).covariance(), 1 / (1 - 0.999999 * 0.999999), 1e-3);
  const MatrixXd f{{1.2, 1, 0}, {-0.5, 0, 1}, {0, 0, 0}};
  const MatrixXd q = square_of(MatrixXd{{1}, {0.4}, {-0.3}});
  const MatrixXd p = pflow::stationary_prior(f, q).covariance();
  near(f.lazyProduct(p).eval().lazyProduct(f.transpose()) + q, p);
  for (const double angle : {0.0, 0.3, 1.0, 2.0}) {
    const MatrixXd turn{{std::cos(angle), -std::sin(angle)}, {std::sin(angle), std::cos(angle)}};
    refused("not stable", [&] { pflow::stationary_prior(turn, MatrixXd::Identity(2, 2)); });
  }
  refused("not stable", [] { pflow::stationary_prior(1.5, 1.0); });
  refused("row count", [&] { pflow::stationary_prior(f, MatrixXd::Identity(2, 2)); });
}
