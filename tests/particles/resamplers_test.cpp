// What sets each resampler apart, on sets that span many lanes and ranges.
#include <pflow/particles/resamplers.hpp>

#include "support/checks.hpp"

namespace resamplers_test {

using pflow::Index;
using Ancestors = std::vector<pflow::ParticleIndex>;

/// Uneven weights with runs of zeros, also at both ends. With `spread` 30 a few hold nearly all.
std::vector<double> weights_of(Index count, double spread) {
  pflow::RandomStream<> random({7});
  std::vector<double> weights(static_cast<std::size_t>(count));
  for (Index i = 0; i < count; ++i) {
    const bool zero = count > 2 && (i == 0 || i == count - 1 || i / 300 % 3 == 1);
    weights[i] = zero ? 0 : std::exp(spread * random.normal());
  }
  return weights;
}

template <class Scheme>
Ancestors in_lanes_and_alone(const std::vector<double>& weights, Index children) {
  Ancestors lanes(static_cast<std::size_t>(children));
  Ancestors alone = lanes;
  pflow::RandomStream<> random({1});
  pflow::RandomStream<> same = random;
  Scheme{}(weights, random, lanes);
  Scheme{}.template operator()<double>(weights, same, alone);
  CHECK(lanes == alone);
  return lanes;
}

TEST_CASE("Each resampler keeps its own bound on the copies") {
  const Index count = GENERATE(1, 2, 17, 256, 257, 5000);
  const Index children = GENERATE(1, 15, 256, 5000, 20'001);
  const double spread = GENERATE(0, 1, 30);
  CAPTURE(count, children, spread);
  const std::vector<double> weights = weights_of(count, spread);
  const double scale = static_cast<double>(children) / pflow::detail::total_of(weights);
  // The largest gap between the running numbers of copies and their expectations, and the largest
  // shortfall of one parent.
  const auto gaps = [&](const Ancestors& ancestors) {
    REQUIRE(std::is_sorted(ancestors.begin(), ancestors.end()));
    std::vector<double> excess(weights.size());
    for (const auto a : ancestors) excess.at(a) += weights.at(a) > 0 ? 1 : checks::infinity;
    double running = 0;
    std::array<double, 2> largest{};
    for (std::size_t i = 0; i < weights.size(); ++i) {
      running += excess[i] -= scale * weights[i];
      largest = {std::max(largest[0], std::abs(running)), std::max(largest[1], -excess[i])};
    }
    return largest;
  };
  Ancestors even(static_cast<std::size_t>(children));
  for (const double offset : {0.0, 0.3, 1 - 0x1p-53}) {
    pflow::Systematic::with_offset(weights, offset, even);
    CHECK(gaps(even)[0] < std::max(offset, 1 - offset) + 1e-6);
  }
  CHECK(gaps(in_lanes_and_alone<pflow::Stratified>(weights, children))[0] < 1 + 1e-6);
  // Kolmogorov's statistic exceeds 3 once in 10^7 samples.
  const double by_chance = 3 * std::sqrt(children);
  CHECK(gaps(in_lanes_and_alone<pflow::Multinomial>(weights, children))[0] < by_chance);
  const auto residual = gaps(in_lanes_and_alone<pflow::Residual>(weights, children));
  CHECK((residual[0] < by_chance && residual[1] < 1));
}

TEST_CASE("Random points are independent") {
  // The share of the parents without a child tells the schemes apart.
  constexpr Index count = 40'000;
  const auto childless = [](Ancestors ancestors) {
    return 1 - static_cast<double>(std::unique(ancestors.begin(), ancestors.end()) -
                                   ancestors.begin()) /
                   count;
  };
  const std::vector<double> weights(count, 1);
  checks::near({childless(in_lanes_and_alone<pflow::Multinomial>(weights, count)),
                childless(in_lanes_and_alone<pflow::Residual>(weights, count / 2)),
                childless(in_lanes_and_alone<pflow::Residual>(weights, count)),
                childless(in_lanes_and_alone<pflow::Stratified>(weights, count * 3 / 4))},
               {std::exp(-1), std::exp(-0.5), 0, (0.25 + 0.375 + 0.375 + 0.25) / 4},
               2.5 / std::sqrt(count));
}

}  // namespace resamplers_test
