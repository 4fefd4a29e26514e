#include <Random123/philox.h>

#include <pflow/random/detail/normal_batch.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using pflow::Index;
using pflow::detail::to_array;

template <class S>
using Widest = pflow::detail::LaneOf<S, pflow::Lanes<>::width<S>>;

const pflow::RandomKey key{0x0123456789abcdef, 0x00fedcba98765432, pflow::Purpose::flow};

/// Kolmogorov's statistic times the root of the count, which exceeds 2 once in 1500 samples.
double misfit(std::vector<double> sample, const std::function<double(double)>& distribution) {
  std::sort(sample.begin(), sample.end());
  const auto count = static_cast<double>(sample.size());
  double gap = 0;
  for (std::size_t i = 0; i < sample.size(); ++i) {
    gap = std::max(gap, std::abs(distribution(sample[i]) - (static_cast<double>(i) + 0.5) / count));
  }
  return gap * std::sqrt(count);
}

double normal_distribution(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

template <class T>
std::vector<double> batch_from(Index first, Index count, int number) {
  using Batch = pflow::detail::NormalBatch<T, 4>;
  std::vector<double> values;
  Batch batch({key.seed, key.step, key.purpose, first});
  for (Index i = 0; i < count; i += pflow::detail::width_of<T>) {
    if (i % Batch::particles == 0) batch.draw(i, Batch::particles);
    for (const auto value : to_array(batch.block(number, i % Batch::particles)))
      values.push_back(value);
  }
  return values;
}

}  // namespace

TEST_CASE("Every lane's uniforms come from Random123's Philox") {
  pflow::RandomStream<Widest<double>> random(key, 1001);
  for (std::uint32_t draw = 0; draw < 5; ++draw) {
    const std::array pair{to_array(random.uniform()), to_array(random.uniform())};
    for (std::uint32_t l = 0; l < pair[0].size(); ++l) {
      const auto purpose = static_cast<std::uint32_t>(key.purpose) << 24U;
      const auto words = r123::Philox4x32()({{1001 + l, draw, 0x98765432, 0x00fedcba | purpose}},
                                            {{0x89abcdef, 0x01234567}});
      for (std::size_t half = 0; half < 2; ++half) {
        const std::uint64_t bits =
            std::uint64_t{words[2 * half]} << 20U | words[2 * half + 1] >> 12U;
        CHECK(pair[half][l] == (static_cast<double>(bits) + 0.5) * 0x1p-52);
      }
    }
  }
}

TEMPLATE_TEST_CASE("A lane draws what its particles would draw alone", "", double, float) {
  const double tolerance = 100 * std::numeric_limits<TestType>::epsilon();
  pflow::RandomStream<Widest<TestType>> lanes(key, 5);
  const auto normal = to_array(lanes.normal());
  const auto gamma = to_array(lanes.gamma(0.7));
  const auto uniform = to_array(lanes.uniform());
  for (std::size_t l = 0; l < normal.size(); ++l) {
    pflow::RandomStream<> alone(key, static_cast<Index>(5 + l));
    near(normal[l], alone.normal(), 0);
    near(gamma[l], alone.gamma(0.7), tolerance);
    near(uniform[l], alone.uniform(), tolerance);
  }

  const std::vector<double> scalars = batch_from<double>(0, 256, 3);
  const std::vector<double> shifted = batch_from<Widest<TestType>>(37, 128, 3);
  for (std::size_t i = 0; i < shifted.size(); ++i) near(shifted[i], scalars[37 + i], 0);
}

TEST_CASE("Draws follow their distributions") {
  pflow::RandomStream<> random(key);
  const auto sample = [](const std::function<double()>& draw) {
    std::vector<double> values(20'000);
    std::generate(values.begin(), values.end(), draw);
    return values;
  };
  CHECK(misfit(sample([&] { return random.normal(); }), normal_distribution) < 2);
  CHECK(misfit(sample([&] { return random.gamma(0.5); }),
               [](double x) { return std::erf(std::sqrt(x)); }) < 2);
  CHECK(misfit(sample([&] { return random.gamma(2); }),
               [](double x) { return 1 - (1 + x) * std::exp(-x); }) < 2);
}

TEST_CASE("A batch's normals are independent across particles and draws") {
  constexpr Index count = 64'000;
  const std::vector<double> first = batch_from<Widest<double>>(0, count, 0);
  const std::vector<double> second = batch_from<Widest<double>>(0, count, 1);
  CHECK(misfit(first, normal_distribution) < 2);
  const auto check_unrelated = [&](const std::vector<double>& other, Index lag) {
    double products = 0;
    double squares = 0;
    for (Index i = 0; i + lag < count; ++i) {
      products += first[i] * other[i + lag];
      squares += (pflow::square(first[i]) - 1) * (pflow::square(other[i + lag]) - 1) / 2;
    }
    near({products / count, squares / count}, {0, 0}, 4.5 / std::sqrt(count));
  };
  check_unrelated(second, 0);
  for (const Index lag : {1, 2, 8, 16, 17, 32, 64}) check_unrelated(first, lag);
}
