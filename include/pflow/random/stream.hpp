/// @file
/// Counter-based random streams.
///
/// A draw depends only on the seed, the step, its purpose, the particle's index and its place in
/// that particle's stream. So neither threads nor the lane width can change it, and a filter has no
/// generator state to save.
#pragma once

#include <pflow/math/detail/products.hpp>
#include <pflow/random/detail/philox.hpp>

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

class NormalBatch;

/// sin and cos of 2 pi u for u in (0, 1). Knowing the range saves a general routine's reduction.
template <class T>
PFLOW_INLINE std::array<T, 2> turn(const T& u) {
  // Taylor series at a quarter of the angle, shifted into [-pi/4, pi/4], then doubled twice.
  const T x = (u - 0.5) * (pi / 2);
  const T x2 = x * x;
  T sine(-1 / 1307674368000.0);
  T cosine(1 / 20922789888000.0);
  constexpr std::array<double, 7> odd{
      1 / 6227020800.0, -1 / 39916800.0, 1 / 362880.0, -1 / 5040.0, 1 / 120.0, -1 / 6.0, 1};
  constexpr std::array<double, 8> even{
      -1 / 87178291200.0, 1 / 479001600.0, -1 / 3628800.0, 1 / 40320.0,
      -1 / 720.0,         1 / 24.0,        -1 / 2.0,       1};
  PFLOW_UNROLL
  for (const double coefficient : odd) sine = sine * x2 + coefficient;
  PFLOW_UNROLL
  for (const double coefficient : even) cosine = cosine * x2 + coefficient;
  sine *= x;
  const T half_sine = 2 * sine * cosine;
  const T half_cosine = (cosine - sine) * (cosine + sine);
  return {-2 * half_sine * half_cosine, (half_sine - half_cosine) * (half_sine + half_cosine)};
}

}  // namespace detail

/// The random numbers of one particle, or of consecutive particles if `T` is a lane.
template <class T = double>
class RandomStream {
  static constexpr int width = detail::width_of<T>;
  // Floats are drawn as doubles, so that both precisions see the same noise.
  static constexpr int parts = width > 1 && std::is_same_v<detail::ScalarOf<T>, float> ? 2 : 1;
  using Wide = detail::LaneOf<double, width / parts>;
  using Words = typename detail::WordLanes<Wide>::Words;

 public:
  using Number = T;

  explicit RandomStream(const RandomKey& key, Index particle = 0)
      : seed_(key.seed), step_(key.step | std::uint64_t{std::uint8_t(key.purpose)} << 56U) {
    static constexpr std::array<std::uint64_t, 8> offsets{0, 1, 2, 3, 4, 5, 6, 7};
    for (int part = 0; part < parts; ++part) {
      particles_[part] =
          detail::WordLanes<Wide>::load(offsets.data()) +
          Words(static_cast<std::uint64_t>(key.first_particle + particle + part * width / parts));
    }
  }

  /// Uniform, strictly between 0 and 1.
  T uniform() {
    if (std::exchange(has_uniform_, !has_uniform_)) return spare_uniform_;
    const Pairs pairs = uniforms_at(counter_++);
    const T below_one(1 - detail::epsilon<T> / 2);  // a float could round up to 1
    spare_uniform_ = min(narrow(pairs, 1), below_one);
    return min(narrow(pairs, 0), below_one);
  }

  /// Standard normal.
  PFLOW_INLINE T normal() {
    if (std::exchange(has_normal_, !has_normal_)) return spare_normal_;
    const std::array<T, 2> pair = normal_pair();
    spare_normal_ = pair[1];
    return pair[0];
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
    attempts.has_normal_ = attempts.has_uniform_ = false;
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
  friend class detail::NormalBatch;
  using Pairs = std::array<std::array<Wide, 2>, parts>;

  PFLOW_INLINE Pairs uniforms_at(std::uint64_t counter) const {
    Pairs pairs;
    for (int part = 0; part < parts; ++part) {
      const auto words = detail::philox<Wide>(
          {particles_[part], Words(counter), Words(step_), Words(step_ >> 32U)}, seed_);
      pairs[part] = {detail::to_uniform<Wide>(words[0], words[1]),
                     detail::to_uniform<Wide>(words[2], words[3])};
    }
    return pairs;
  }

  // Box and Muller (1958): it has no rejection, so lanes stay in step.
  PFLOW_INLINE static void to_radius(Pairs& pairs) {
    for (auto& pair : pairs) pair[0] = sqrt(-2 * detail::log_in_range(pair[0]));
  }

  PFLOW_INLINE static void to_normals(Pairs& pairs) {
    for (auto& pair : pairs) {
      const std::array<Wide, 2> direction = detail::turn(pair[1]);
      pair = {pair[0] * direction[0], pair[0] * direction[1]};
    }
  }

  PFLOW_INLINE static T narrow(const Pairs& pairs, int which) {
    if constexpr (parts == 1) {
      return T(pairs[0][which]);
    } else {
      std::array<double, width> values;
      detail::store(pairs[0][which], values.data());
      detail::store(pairs[1][which], values.data() + width / 2);
      return detail::generate<T>([&](int l) { return values[l]; });
    }
  }

  std::array<T, 2> normal_pair() {
    Pairs pairs = uniforms_at(counter_++);
    to_radius(pairs);
    to_normals(pairs);
    return {narrow(pairs, 0), narrow(pairs, 1)};
  }

  std::array<Words, parts> particles_;
  T spare_uniform_ = T(0);
  T spare_normal_ = T(0);
  std::uint64_t seed_;
  std::uint64_t step_;
  std::uint64_t counter_ = 0;
  bool has_uniform_ = false;
  bool has_normal_ = false;
};

}  // namespace pflow
