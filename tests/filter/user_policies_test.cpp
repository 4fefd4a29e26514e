// A flow and a resampler as a user would write them, with no name from pflow::detail.
#include <pflow/pflow.hpp>

#include "support/catch.hpp"
#include "support/shell_suite.hpp"

namespace {

using pflow::Index;

/// Linearises once, and jumps to that Gaussian's posterior.
struct OneJump {
  static constexpr pflow::FlowScope scope = pflow::FlowScope::local;

  template <class Problem, class T, int R>
  pflow::FlowMap<T, R> map(const Problem& problem, const pflow::Vector<T, R>& start) const {
    const auto local = problem.linearise(start);
    const auto posterior = problem.temper(local, T(1));
    const pflow::Matrix<T, R> identity = pflow::Matrix<T, R>::Identity(start.size(), start.size());
    const pflow::Matrix<T, R> shrink = posterior.precision.backward(identity);
    return {{posterior.mean + shrink * start, T(1), local.valid},
            shrink,
            -posterior.precision.log_determinant()};
  }

  template <class Problem, class T, int R>
  pflow::FlowPath<T, R> move(const Problem& problem, const pflow::Vector<T, R>& start,
                             pflow::RandomStream<T>& /*random*/) const {
    return map(problem, start).path;
  }
};

/// Rejection sampling. Unlike the library's schemes, it gives indices in no order.
void by_rejection(pflow::Span<const double> weights, pflow::RandomStream<>& random,
                  pflow::Span<pflow::ParticleIndex> ancestors) {
  const double largest = *std::max_element(weights.begin(), weights.end());
  for (pflow::ParticleIndex& ancestor : ancestors) {
    do {
      ancestor = static_cast<pflow::ParticleIndex>(random.index_below(weights.size()));
    } while (random.uniform() * largest > weights[ancestor]);
  }
}

}  // namespace

TEST_CASE("PF-PF with a user's flow and resampler converges to the posterior") {
  int resamplings = 0;
  suite::Settings settings;
  settings.runs *= 3;
  suite::check_accuracy(
      [&](const suite::Model& model, pflow::Options options) {
        options.resampler = [&](auto weights, auto& random, auto ancestors) {
          ++resamplings;
          by_rejection(weights, random, ancestors);
        };
        return pflow::PfPf{model, OneJump{}, options};
      },
      settings);
  CHECK(resamplings > 0);
}

TEST_CASE("a user's flow carries an unweighted cloud to a linear model's posterior") {
  const suite::Script script{suite::step(1.9, 1.2, 0.5, 1)};
  const suite::Posterior exact({}, script);
  pflow::Options options;
  options.particles = 20000;
  pflow::DaumHuang filter{suite::make_model(), OneJump{}, options};
  REQUIRE(filter.step(script[0].z(), script[0].u, script[0].dt).ok());
  for (Index i = 0; i < 2; ++i) {
    const double variance = exact.covariance[i][i];
    const double four_errors = 4 / std::sqrt(static_cast<double>(options.particles));
    CHECK_THAT(filter.mean()[i], WithinAbs(exact.mean[i], four_errors * std::sqrt(variance)));
    CHECK_THAT(filter.covariance()(i, i), WithinRel(variance, four_errors * std::sqrt(2)));
  }
}
