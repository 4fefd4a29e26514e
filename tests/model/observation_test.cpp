// The contract of an observation: users' own, and the terms of sums and of products of sums.
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/robust.hpp>

#include "support/checks.hpp"

namespace {

using Eigen::Vector2d;
using pflow::Index;
namespace detail = pflow::detail;

const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();

/// The three members, for z = x[0] + N(0, 1/4).
struct ThreeMembers {
  double z;

  static Index count() { return 1; }

  template <class T>
  T log_density(const pflow::Vector<T, 2>& p) const {
    return checks::log_normal(0, 0.25) - 2 * pflow::square(z - p[0]);
  }

  template <class T, class Rows>
  void linearise(const pflow::Vector<T, 2>& p, Rows& rows) const {
    rows.add(pflow::Matrix<T, 1, 2>(T(2), T(0)), pflow::vector(2 * (z - p[0])));
  }
};

struct WithBase : ThreeMembers, pflow::ObservationBase<WithBase> {
  explicit WithBase(double measured) : ThreeMembers{measured} {}
};

struct WithoutBase : ThreeMembers {
  using Read = pflow::Components<>;
  [[maybe_unused]] static constexpr bool has_covariance = false;
  [[maybe_unused]] static constexpr bool is_linear = false;
  [[maybe_unused]] static constexpr bool is_gaussian = false;

  explicit WithoutBase(double measured) : ThreeMembers{measured} {}

  template <class T>
  T log_scale(const pflow::Vector<T, 2>& /*p*/) const {
    return T(checks::log_normal(0, 0.25));
  }
};

struct CountsNothing : WithoutBase {
  using WithoutBase::WithoutBase;
  static Index count() { return 0; }
  static bool informs() { return true; }
};

template <class Observation>
struct Sensor {
  Observation observe(double z) const { return Observation(z); }
};

auto scalar_mixture() {
  return pflow::mixture_likelihood(
      pflow::on_components<0>([](const auto& p) { return p[0]; }),
      std::array{pflow::mixture_component(0.3, 0.5, 4.0), pflow::mixture_component(0.7, 0.0, 0.5)});
}

template <class Observation>
void check_terms_add_up(const Observation& observation) {
  for (const Vector2d& x : {Vector2d(0.2, -1), Vector2d(-2, 0.7)}) {
    const auto p = Observation::Read::read(x);
    double sum = -checks::infinity;
    for (Index k = 0; k < detail::term_count(observation); ++k) {
      sum = pflow::log_add(sum, detail::term_of(observation, k).log_density(p));
    }
    checks::near(sum, observation.log_density(p), 1e-10);
  }
}

}  // namespace

TEST_CASE("A user's likelihood of three members gives Kalman's answer") {
  const pflow::StateSpaceModel model{pflow::Gaussian<2>{{0, 0}, unit},
                                     pflow::linear_transition(unit, unit), Sensor<WithBase>{}};
  const double evidence = checks::log_normal(1.5, 2.25);
  pflow::ExtendedKalmanFilter with_base{model};
  checks::near(with_base.step(1.5).log_likelihood, evidence);
  checks::near(with_base.mean(), {1.5 * 2 / 2.25, 0});

  pflow::ExtendedKalmanFilter without_base{model};
  without_base.predict();
  checks::near(without_base.update(Sensor<WithoutBase>{}, 1.5).log_likelihood, evidence);

  pflow::Guided guided{model};
  checks::near(guided.step(1.5).log_likelihood, evidence, 0.1);
  checks::near(guided.mean()[0], with_base.mean()[0], 0.1);
}

TEST_CASE("An observation is its own only term, with or without the base") {
  const WithBase with_base(1);
  const WithoutBase without_base(1);
  STATIC_REQUIRE(!detail::has_terms<WithBase>);
  STATIC_REQUIRE(!detail::has_terms<WithoutBase>);
  CHECK(with_base.terms() == 1);
  CHECK(&with_base.term(0) == &with_base);
  CHECK(detail::term_count(without_base) == 1);
  CHECK(&detail::term_of(without_base, 0) == &without_base);
  CHECK(detail::informs(without_base));
}

TEST_CASE("A part that counts nothing may still inform a product") {
  const auto many = pflow::repeated_likelihood(Sensor<CountsNothing>{});
  const std::vector<double> one{1.0};
  CHECK(many.observe(one).informs());
  checks::near(many.observe(one).log_density(Vector2d(0, 0)), checks::log_normal(1, 0.25));
  CHECK_FALSE(many.observe(std::vector<double>{}).informs());
}

TEST_CASE("A mixture has a Gaussian term for each component, with missing values too") {
  const Eigen::Matrix2d wide{{4, 1}, {1, 9}};
  const auto sensor = pflow::mixture_likelihood(
      pflow::linear(unit), std::array{pflow::mixture_component(0.2, Vector2d(1, -1), wide),
                                      pflow::mixture_component(0.8, Vector2d(0, 0), unit)});
  check_terms_add_up(sensor.observe(Vector2d(1, 2)));
  const auto partial = sensor.observe(pflow::nan_as_missing(Vector2d(checks::not_a_number, 2)));
  check_terms_add_up(partial);
  REQUIRE(partial.terms() == 2);
  using Term = detail::TermOf<decltype(partial)>;
  STATIC_REQUIRE((Term::is_linear && Term::is_gaussian && !Term::has_terms));

  const pflow::StateSpaceModel model{pflow::Gaussian<2>{{0, 0}, unit},
                                     pflow::linear_transition(unit, unit), sensor};
  const pflow::Belief<std::decay_t<decltype(model)>> prior{{0, 0}, unit};
  for (const auto& updated :
       {pflow::EkfCovariance{}.update(model, partial.term(1), prior, prior.mean),
        pflow::UkfCovariance{}.update(model, partial.term(1), prior, prior.mean)}) {
    checks::near(updated.log_likelihood, std::log(0.2) + checks::log_normal(3, 10));
    checks::near(updated.belief.mean, {0, 0.3});
  }
}

TEST_CASE("The terms of a product of mixtures stay few, and add up to it") {
  const auto many = pflow::repeated_likelihood(scalar_mixture());
  const auto three = pflow::mixture_likelihood(
      pflow::on_components<1>([](const auto& p) { return p[0]; }),
      std::array{pflow::mixture_component(0.5, 0.0, 1.0), pflow::mixture_component(0.3, 1.0, 2.0),
                 pflow::mixture_component(0.2, -1.0, 3.0)});
  const auto joint = pflow::joint_likelihood(three, Sensor<WithoutBase>{}, many, three);
  std::vector<double> readings;
  for (int count = 0; count < 40; ++count) {
    const auto observation = many.observe(readings);
    CHECK(observation.terms() == (count <= 4 ? 1 << count : std::min(12 + count, 32)));
    check_terms_add_up(observation);
    const auto all = std::tuple(0.5, 1.0, readings, -0.3);
    CHECK(joint.observe(all).terms() < 64);
    check_terms_add_up(joint.observe(all));
    if (count <= 20) {
      double no_outlier = 0;
      for (const double z : readings) no_outlier += std::log(0.7) + checks::log_normal(z, 0.5);
      checks::near(observation.term(0).log_density(pflow::vector(0.0)), no_outlier, 1e-10);
    }
    readings.push_back(std::sin(count));
  }
}
