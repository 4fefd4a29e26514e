#include <optional>
#include <pflow/model/state_space_model.hpp>
#include <pflow/smoothing/detail/link_screen.hpp>

#include "support/checks.hpp"

TEST_CASE("The screen passes every link that has a chance, and few others") {
  namespace detail = pflow::detail;
  using Eigen::Matrix3d;
  using Eigen::Vector3d;
  const Matrix3d unit = Matrix3d::Identity();
  const pflow::StateSpaceModel model{
      pflow::Gaussian<3>{{0, 0, 0}, unit}, pflow::linear_transition(unit, unit),
      pflow::gaussian_likelihood(pflow::linear(unit), unit), pflow::angles<2>};
  using Model = detail::Plain<decltype(model)>;
  struct Link {
    pflow::Belief<Model> after;
    double log_weight;
    std::optional<detail::Forecast<Model>> forecast;
    double log_determinant;
  };
  pflow::RandomStream<double> random({1, 0, pflow::Purpose::simulated_state});
  std::vector<Link> links;
  for (int k = 0; k < 300; ++k) {
    const Matrix3d root =
        0.1 * (unit + 0.3 * Matrix3d::NullaryExpr([&] { return random.normal(); }));
    const pflow::Belief<Model> after{
        model.space().plus(Vector3d(0, 0, 3.1),
                           Vector3d(Vector3d(2, 2, 0.1).cwiseProduct(random.normals<3>(3)))),
        detail::outer_square(root)};
    const detail::Forecast<Model> forecast(after.covariance, {Vector3d::Ones(), Vector3d::Ones()});
    links.push_back({after, 3 * random.normal(), forecast, forecast.log_determinant()});
  }
  detail::LinkScreen<Model> screen;
  screen.prepare(model, links);
  std::size_t passed = 0;
  for (const Link& target : links) {
    std::vector<double> weights;
    weights.reserve(links.size());
    for (const Link& link : links) {
      weights.push_back(
          link.log_weight - link.log_determinant -
          link.forecast->distance(model.space().minus(target.after.mean, link.after.mean)) / 2);
    }
    const double top = *std::max_element(weights.begin(), weights.end());
    const auto& listed =
        screen.passed(target.after.mean, 20, [&](pflow::Index k) { return weights[k]; });
    passed += listed.size();
    for (const pflow::Index k : listed) weights[k] = -checks::infinity;
    REQUIRE(*std::max_element(weights.begin(), weights.end()) < top - 20);
  }
  CHECK(passed < links.size() * links.size() / 10);
}
