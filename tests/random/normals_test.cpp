// The normals' transform against long double, and their moments, cells and tails.
#include <numeric>
#include <pflow/random/detail/normal_batch.hpp>

#include "support/checks.hpp"

namespace normals_test {

using checks::near;
using pflow::Index;
using pflow::detail::LongLane;
using pflow::detail::to_array;
using Words = std::array<std::uint64_t, 2>;

double upper_tail(double x) { return std::erfc(x / std::sqrt(2.0)) / 2; }

/// Every slot gets the same words, and must give the bits that a plain number does.
std::array<double, 4> normals_of(const Words& words) {
  using Wide = pflow::detail::WordsOf<LongLane>;
  const auto plain = pflow::detail::to_normals<double>(words);
  const auto lanes = pflow::detail::to_normals<LongLane>({Wide(words[0]), Wide(words[1])});
  for (std::size_t i = 0; i < plain.size(); ++i) {
    if (to_array(lanes[i]).back() != plain[i]) FAIL("a lane differs from a plain number");
  }
  return plain;
}

Words random_words(std::uint64_t i) {
  return pflow::detail::philox<std::uint64_t>(i, 0, 0, 0, pflow::detail::PhiloxKey(5));
}

/// Counts in cells of 1/64 from -8 to 8, and the sums of the first four powers.
struct Tally {
  std::vector<double> cells = std::vector<double>(1024);
  std::array<double, 4> powers{};
  double count = 0;

  void add(double x) {
    cells.at(static_cast<std::size_t>(x * 64 + 512)) += 1;
    powers = {powers[0] + x, powers[1] + x * x, powers[2] + x * x * x, powers[3] + x * x * x * x};
    count += 1;
  }

  void check() const {
    near({powers[0] / count, (powers[1] / count - 1) / std::sqrt(2),
          powers[2] / count / std::sqrt(15), (powers[3] / count - 3) / std::sqrt(96)},
         {0, 0, 0, 0}, 4.5 / std::sqrt(count));
    double misfit = 0;
    for (int cell = 256; cell < 768; ++cell) {
      const double expected =
          count * (upper_tail(cell / 64.0 - 8) - upper_tail((cell + 1) / 64.0 - 8));
      misfit += pflow::square(cells[cell] - expected) / expected;
    }
    near(misfit, 512, 5 * std::sqrt(2 * 512));
    for (const int edge : {192, 256, 288}) {
      const double expected = count * upper_tail(edge / 64.0);
      near({std::accumulate(cells.begin(), cells.begin() + 512 - edge, 0.0),
            std::accumulate(cells.begin() + 512 + edge, cells.end(), 0.0)},
           {expected, expected}, 5 * std::sqrt(expected));
    }
  }
};

TEST_CASE("Normals are the Box-Muller transform of their words") {
  std::vector<Words> cases{{~0ULL, ~0ULL}, {0x7fffffff00008000, 0x7fffffff80000000}};
  for (std::uint64_t i = 0; i < 20'000; ++i) cases.push_back(random_words(i));
  double worst = 0;
  for (const Words& words : cases) {
    const auto normals = normals_of(words);
    for (std::size_t pair = 0; pair < 2; ++pair) {
      const auto first = static_cast<std::uint32_t>(words[0] >> (32 - 32 * pair));
      const auto second = static_cast<std::uint32_t>(words[1] >> (32 - 32 * pair));
      const double u = ((first & 0x7fffffffU) | 1U) * 0x1p-31;
      if (u < 0x1p-16) continue;
      const double angle =
          static_cast<std::int32_t>((second & ~0xffU) | 0x80U) * 0x1p-32 * checks::pi;
      const double sign = first >> 31U == 0 ? 1 : -1;
      const double x = sign * normals[2 * pair];
      const double y = sign * normals[2 * pair + 1];
      if (x == 0 || y == 0) FAIL("a normal is exactly zero");
      // Both are errors of a uniform number, and so of a probability.
      worst = std::max({worst, std::abs(std::exp(-(x * x + y * y) / 2) - u),
                        std::abs(std::atan2(x, y) - angle) / checks::pi});
    }
  }
  CHECK(worst < 3e-7);
}

TEST_CASE("The longest radii follow their law, and reach past 8 deviations") {
  // Given that u is below 2^-16, half the squared radius exceeds 16 log 2 by an exponential.
  constexpr std::uint64_t count = 400'000;
  std::array<double, 11> above{};
  for (std::uint64_t i = 0; i < count / 2; ++i) {
    Words words = random_words(i);
    words[0] &= 0x80007fff80007fff;
    const auto normals = normals_of(words);
    for (const double radius :
         {std::hypot(normals[0], normals[1]), std::hypot(normals[2], normals[3])}) {
      const double excess = radius * radius / 2 - 16 * std::log(2);
      for (std::size_t k = 0; k < above.size(); ++k)
        above[k] += excess > static_cast<double>(k) - 1e-5 ? 1 : 0;
    }
  }
  for (std::size_t k = 0; k < above.size(); ++k) {
    const double expected = count * std::exp(-static_cast<double>(k));
    near(above[k], expected, 4.5 * std::sqrt(expected));
  }
  // One in 10^9 of those is past 8. A search found these words.
  const auto normals = normals_of({0, 0x480d4ba});
  CHECK(std::max({std::abs(normals[0]), std::abs(normals[1]), std::abs(normals[2]),
                  std::abs(normals[3])}) > 8);
}

TEST_CASE("Normals have the right moments, cells and tails", "[slow]") {
  constexpr Index particles = 1 << 22;
  constexpr int width = pflow::detail::width_of<LongLane>;
  Tally streams;
  Tally batches;
  using Batch = pflow::detail::NormalBatch<LongLane, 4>;
  Batch batch({2});
  for (Index i = 0; i < particles; i += width) {
    pflow::RandomStream<LongLane> random({1}, i);
    if (i % Batch::particles == 0) batch.draw(i, Batch::particles);
    for (int number = 0; number < 4; ++number) {
      for (const double x : to_array(random.normal())) streams.add(x);
      for (const double x : to_array(batch.block(number, i % Batch::particles))) batches.add(x);
    }
  }
  streams.check();
  batches.check();
}

TEST_CASE("The normals of one counter are independent") {
  constexpr int count = 50'000;
  pflow::RandomStream<> random({3});
  Eigen::Matrix4d products = Eigen::Matrix4d::Zero();
  Eigen::Matrix4d squares = Eigen::Matrix4d::Zero();
  for (int i = 0; i < count; ++i) {
    const Eigen::Vector4d x = random.normals<4>();
    for (int a = 0; a < 4; ++a) {
      for (int b = 0; b < a; ++b) {
        products(a, b) += x[a] * x[b] / count;
        squares(a, b) += (x[a] * x[a] - 1) * (x[b] * x[b] - 1) / 2 / count;
      }
    }
  }
  near({products.cwiseAbs().maxCoeff(), squares.cwiseAbs().maxCoeff()}, {0, 0},
       4.5 / std::sqrt(count));
}

}  // namespace normals_test
