// Transitions that move a few components, and sensors that name theirs at run time, against the
// same models written for the whole state.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/smoothing/rts.hpp>

#include "reference/joint_gaussian.hpp"
#include "support/checks.hpp"

namespace {

using checks::near;
using checks::refused;
using Eigen::Matrix2d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Index;

constexpr int any = Eigen::Dynamic;

MatrixXd correlated(Index n) {
  const MatrixXd root = pflow::detail::tabulate<MatrixXd>(
      n, n, [](Index i, Index j) { return std::sin(1.0 + i * i + 0.7 * j * j * (i + 1)); });
  return root.lazyProduct(root.transpose()) / n + 0.3 * MatrixXd::Identity(n, n);
}

/// Component 3 is a position, and component 1 its velocity.
struct Drift {
  Matrix2d f{{1, 0.7}, {0, 0.9}};
  Matrix2d q{{0.2, 0.1}, {0.1, 0.3}};

  static MatrixXd embedded(const Matrix2d& block, Index n, double elsewhere) {
    MatrixXd whole = elsewhere * MatrixXd::Identity(n, n);
    pflow::detail::set_block<pflow::Components<3, 1>>(whole, block);
    return whole;
  }

  auto transition() const { return pflow::on_components<3, 1>(pflow::linear_transition(f, q)); }
};

/// How far the position lies from the component that a reading names.
const auto offset = pflow::on_components(
    [](Index other) {
      return std::array<Index, 2>{3, other};
    },
    [](const auto& p, Index /*other*/) { return p[0] - p[1]; });

MatrixXd offset_row(Index n, Index other) {
  MatrixXd h = MatrixXd::Zero(1, n);
  h(3) = 1;
  h(other) -= 1;
  return h;
}

const std::vector<pflow::Reading<double, Index>> offsets{{0.3, 0}, {-0.4, 4}, {0.9, 2}, {0.1, 4}};

/// Runs `filter` through the offsets, and gives their joint Gaussian.
template <class Filter>
reference::JointGaussian follow(Filter& filter, const Drift& drift, const MatrixXd& prior,
                                double noise) {
  const Index n = prior.rows();
  reference::JointGaussian joint(VectorXd::Zero(n), prior);
  for (const auto& reading : offsets) {
    filter.predict();
    REQUIRE(filter.step(reading).ok());
    for (int k = 0; k < 2; ++k)
      joint.predict(Drift::embedded(drift.f, n, 1), Drift::embedded(drift.q, n, 0));
    joint.update(offset_row(n, std::get<0>(reading.context)), MatrixXd{{noise}},
                 VectorXd{{reading.value}});
  }
  return joint;
}

template <class Filter>
void check_last(const Filter& filter, const reference::JointGaussian& joint, double tolerance) {
  const Index n = filter.covariance().rows();
  near(filter.mean().head(n), joint.mean(joint.steps()), tolerance);
  near(filter.covariance(), joint.covariance(joint.steps()), tolerance);
  near(filter.log_likelihood(), joint.log_likelihood(), tolerance);
}

template <int N>
auto drifting(const Drift& drift, const MatrixXd& prior, double noise) {
  return pflow::StateSpaceModel{pflow::Gaussian<N>{VectorXd::Zero(prior.rows()), prior},
                                drift.transition(), pflow::gaussian_likelihood(offset, noise)};
}

}  // namespace

TEST_CASE("Gaussian filters and their smoother are exact where only some components move") {
  const Index n = GENERATE(5, 30);
  const auto [width, noise] = GENERATE(std::pair{1.0, 0.5}, std::pair{1.0, 1e-12},
                                       std::pair{1.0, 0.0}, std::pair{1e10, 0.5});
  CAPTURE(n, width, noise);
  MatrixXd prior = correlated(n);
  prior(1, 1) *= width;
  const Drift drift;
  const auto model = drifting<any>(drift, prior, noise);
  const auto check = [&, noise = noise](auto smoother) {
    const auto joint = follow(smoother, drift, prior, noise);
    check_last(smoother.filter(), joint, 1e-7);
    near(smoother.smooth()[3].mean, joint.mean(3), 1e-7);
    near(smoother.smooth()[3].covariance, joint.covariance(3), 1e-7);
  };
  check(pflow::RtsSmoother{pflow::ExtendedKalmanFilter{model}});
  check(pflow::RtsSmoother{pflow::UnscentedKalmanFilter{model}});
  if (width == 1 && noise == 0.5) check(pflow::RtsSmoother{pflow::GaussianSum{model}});
}

TEST_CASE("The Kalman filter, the IMM and particle filters take such a model too") {
  const Drift drift;
  const MatrixXd prior = correlated(5);
  const auto model = drifting<5>(drift, prior, 0.5);
  const pflow::StateSpaceModel modal{
      model.prior(),
      pflow::switching_transition(Matrix2d::Constant(0.5), Vector2d(0.5, 0.5), drift.transition(),
                                  drift.transition()),
      model.likelihood()};
  pflow::Imm imm{modal};
  check_last(imm, follow(imm, drift, prior, 0.5), 1e-12);

  pflow::KalmanFilter exact{pflow::StateSpaceModel{
      model.prior(), drift.transition(),
      pflow::gaussian_likelihood(pflow::linear(offset_row(5, 0)), MatrixXd{{0.5}})}};
  exact.predict();
  const MatrixXd f = Drift::embedded(drift.f, 5, 1);
  near(exact.covariance(),
       f.lazyProduct(prior).eval().lazyProduct(f.transpose()) + Drift::embedded(drift.q, 5, 0));

  // No deviation passes 1.2, and over 4,000 particles count, so a standard error is below 0.03.
  pflow::Options options;
  options.particles = 40000;
  pflow::Bootstrap bootstrap{model, options};
  check_last(bootstrap, follow(bootstrap, drift, prior, 0.5), 0.1);
  pflow::Guided guided{model, options};
  check_last(guided, follow(guided, drift, prior, 0.5), 0.1);
}

TEST_CASE("A heading turns among still components as it does in a model of the whole state") {
  const Index n = 27;
  const auto drive = [](const auto& p, double distance) {
    return pflow::vector(p[0] + distance * pflow::cos(p[1]), p[1] + 0.5);
  };
  const auto drive_all = [drive](const auto& x, double distance) {
    auto next = x;
    next.template head<2>() = drive(x, distance);
    return next;
  };
  const auto range = [](const auto& p, Index /*other*/) {
    return pflow::hypot(p[0] - p[1], p[2] + 3);
  };
  const auto range_in_all = [range](const auto& x, Index other) {
    return range(pflow::vector(x[0], x[other], x[other + 1]), other);
  };
  const auto which = [](Index other) { return std::vector<Index>{0, other, other + 1}; };
  const Matrix2d q = 0.01 * Matrix2d::Identity();
  MatrixXd whole_q = MatrixXd::Zero(n, n);
  whole_q.topLeftCorner(2, 2) = q;
  const pflow::Gaussian<any> prior{VectorXd::Constant(n, 2.9), 0.01 * correlated(n)};
  const auto robust = [](const auto& h) {
    return pflow::repeated_likelihood(pflow::student_t_likelihood(h, 0.04, 4));
  };
  const pflow::StateSpaceModel part{
      prior,
      pflow::additive_transition(pflow::on_components<0, 1>(drive), q, pflow::inputs<double>),
      robust(pflow::on_components(which, range)), pflow::angles<1>};
  const pflow::StateSpaceModel whole{
      prior, pflow::additive_transition(drive_all, whole_q, pflow::inputs<double>),
      robust(range_in_all), pflow::angles<1>};
  const auto same = [](const auto& a, const auto& b) {
    near(a.mean(), b.mean(), 1e-10);
    near(a.covariance(), b.covariance(), 1e-10);
  };
  pflow::ExtendedKalmanFilter filter{part};
  pflow::ExtendedKalmanFilter twin{whole};
  const std::vector<pflow::Reading<double, Index>> scan{{6.1, 20}, {8.0, 4}, {5.8, 20}};
  filter.predict(1.0);
  twin.predict(1.0);
  CHECK(filter.mean()[1] < 0);
  near(filter.innovation(scan).squared_distance, twin.innovation(scan).squared_distance, 1e-6);
  near(filter.update(scan).log_likelihood, twin.update(scan).log_likelihood, 1e-10);
  same(filter, twin);

  const std::string before = checks::saved(filter);
  refused("an index of on_components", [&] { filter.step(decltype(scan){{6.0, n - 1}}, 1.0); });
  refused("the predicted", [&] { filter.predict(1e200); });
  CHECK(checks::saved(filter) == before);
  refused("an index of on_components", [&] { drifting<any>({}, correlated(3), 1); });
}

TEST_CASE("A Gaussian sum splits where a few components bend, and probes no others") {
  const Index n = 40;
  Index calls = 0;
  const auto bend = [&calls](const auto& p) {
    ++calls;
    return p[0] * p[0];
  };
  MatrixXd prior = MatrixXd::Identity(n, n);
  prior(0, 7) = prior(7, 0) = 0.6;
  pflow::GaussianSum filter{
      pflow::StateSpaceModel{pflow::Gaussian<any>{VectorXd::Ones(n), prior},
                             pflow::on_components<7>(pflow::additive_transition(bend, 0.01)),
                             pflow::gaussian_likelihood(offset, 1.0)}};
  filter.predict();
  const auto pieces = static_cast<Index>(filter.components().size());
  CHECK(pieces > 1);
  CHECK(calls < 20 * pieces);
  // For x ~ N(1, 1), x^2 has the mean 2, the variance 6 and the slope 2.
  near(filter.mean()[7], 2, 0.01);
  near(filter.covariance()(7, 7), 6.01, 0.3);
  near(filter.covariance()(0, 7), 1.2, 0.02);
  near(filter.covariance()(0, 0), 1, 0.02);
  for (const auto& one : filter.components()) {
    // Given x, component 0 keeps 0.64 of its variance.
    CHECK(one.covariance(0, 0) < 0.9);
  }
}
