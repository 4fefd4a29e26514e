/// @file
/// Counter-based random streams.
///
/// A draw depends only on the seed, the step, its purpose, the particle's index and its place in
/// that particle's stream. So neither threads nor the lane width can change it, and a filter has no
/// generator state to save.
#pragma once

#include <pflow/math/detail/products.hpp>
#include <pflow/random/detail/box_muller.hpp>

namespace pflow {

/// Keeps the draws of different jobs in one step apart.
enum class Purpose : std::uint8_t {
  user,
  prior,
  transition,
  scale,
  resampling,
  shuffle,
  regularisation,
  redraw,
  flow,
  proposal,
  clustering,
  covariance,
  move,
  smoothing,
  simulated_state,
  simulated_measurement,
};

/// Names a family of streams, one for each particle.
struct RandomKey {
  std::uint64_t seed = 0;
  std::uint64_t step = 0;  ///< Below 2^56.
  Purpose purpose = Purpose::user;
  Index first_particle = 0;  ///< Added to every particle's index.

  RandomKey with(Purpose other) const { return {seed, step, other, first_particle}; }

  /// An independent family for each further `round` of one job. Round 0 is this one.
  RandomKey in_round(std::uint64_t round) const {
    return {seed + round * 0x9E3779B97F4A7C15ULL, step, purpose, first_particle};
  }
};

namespace detail {

/// The upper half of a Philox counter.
inline std::uint64_t step_and_purpose(const RandomKey& key) {
  return key.step | std::uint64_t{std::uint8_t(key.purpose)} << 56U;
}

/// `first`, `first` + 1, and so on.
template <class Words>
PFLOW_INLINE Words consecutive(Index first) {
  static constexpr std::array<std::uint64_t, 16> offsets{0, 1, 2,  3,  4,  5,  6,  7,
                                                         8, 9, 10, 11, 12, 13, 14, 15};
  return load_words<Words>(offsets.data()) + Words(static_cast<std::uint64_t>(first));
}

}  // namespace detail

/// The random numbers of one particle, or of consecutive particles if `T` is a lane.
template <class T = double>
class RandomStream {
  static constexpr int width = detail::width_of<T>;
  // Floats are drawn as doubles, so that both precisions see the same noise.
  static constexpr int parts = width > 1 && std::is_same_v<detail::ScalarOf<T>, float> ? 2 : 1;
  using Wide = detail::LaneOf<double, width / parts>;
  using Words = detail::WordsOf<Wide>;

 public:
  using Number = T;

  explicit RandomStream(const RandomKey& key, Index particle = 0)
      : first_(key.first_particle + particle),
        seed_(key.seed),
        step_(detail::step_and_purpose(key)) {}

  /// Uniform, strictly between 0 and 1.
  T uniform() {
    if (std::exchange(has_uniform_, !has_uniform_)) return spare_uniform_;
    const std::array<T, 2> pair = next<2>([](const std::array<Words, 2>& words) {
      return std::array{detail::to_uniform<Wide>(words[0]), detail::to_uniform<Wide>(words[1])};
    });
    const T below_one(1 - detail::epsilon<T> / 2);  // a float could round up to 1
    spare_uniform_ = min(pair[1], below_one);
    return min(pair[0], below_one);
  }

  /// Standard normal, with the precision of a `float` and tails to 10 deviations.
  PFLOW_INLINE T normal() {
    if (normals_taken_ % 4 == 0) draw_normals();
    return normals_[normals_taken_++ % 4];
  }

  /// A vector of standard normals. Give `size` when `Size` is dynamic.
  template <int Size>
  Vector<T, Size> normals(Index size = Size) {
    return detail::tabulate<Vector<T, Size>>(size, [&](Index /*i*/) { return normal(); });
  }

  /// Gamma with this shape and unit rate (Marsaglia and Tsang 2000).
  T gamma(double shape) {
    detail::require_positive("the gamma shape", shape);
    using S = detail::ScalarOf<T>;
    // Lanes reject different numbers of times, so each draw gets a fixed range of counters.
    RandomStream attempts = *this;
    attempts.has_uniform_ = false;
    attempts.normals_taken_ = 0;
    counter_ += 64;
    const T boost = shape < 1 ? exp(log(attempts.uniform()) / S(shape)) : T(1);
    const auto d = static_cast<S>((shape < 1 ? shape + 1 : shape) - 1.0 / 3);
    T result(0);
    for (auto open = detail::mask_of<T>(true); any(open);) {
      const T x = attempts.normal();
      const T root = 1 + x / sqrt(9 * d);
      const T cube = root * root * root;
      const T bound = x * x / 2 + d - d * cube + d * log(max(cube, T(detail::epsilon<T>)));
      const T log_uniform = log(attempts.uniform());
      const auto accepted = open && root > 0 && log_uniform < bound;
      result = select(accepted, d * cube, result);
      open = open && !accepted;
    }
    return result * boost;
  }

  /// A whole number from 0 to `count` - 1. Not for lanes.
  Index index_below(Index count) {
    return std::min(count - 1, static_cast<Index>(uniform() * static_cast<double>(count)));
  }

 private:
  /// The numbers that `convert` makes of the next counter's words.
  template <int Count, class Convert>
  PFLOW_INLINE std::array<T, Count> next(const Convert& convert) {
    const std::uint64_t counter = counter_++;
    std::array<std::array<Wide, Count>, parts> wide;
    for (int part = 0; part < parts; ++part) {
      wide[part] = convert(detail::philox(detail::consecutive<Words>(first_ + part * width / parts),
                                          Words(counter), Words(step_), Words(step_ >> 32U),
                                          detail::PhiloxKey(seed_)));
    }
    std::array<T, Count> numbers;
    for (int i = 0; i < Count; ++i) {
      if constexpr (parts == 1) {
        numbers[i] = T(wide[0][i]);
      } else {
        std::array<double, width> values;
        detail::store(wide[0][i], values.data());
        detail::store(wide[1][i], values.data() + width / 2);
        numbers[i] = detail::generate<T>([&](int l) { return values[l]; });
      }
    }
    return numbers;
  }

  PFLOW_NOINLINE void draw_normals() {
    normals_ =
        next<4>([](const std::array<Words, 2>& words) { return detail::to_normals<Wide>(words); });
  }

  std::array<T, 4> normals_{};
  T spare_uniform_ = T(0);
  Index first_;
  std::uint64_t seed_;
  std::uint64_t step_;
  std::uint64_t counter_ = 0;
  unsigned normals_taken_ = 0;
  bool has_uniform_ = false;
};

}  // namespace pflow
