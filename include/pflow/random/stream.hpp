/// @file
/// Counter-based random streams.
///
/// A draw depends only on the seed, the step, its purpose, the particle's index and its place in
/// that particle's stream. So neither threads nor the lane width can change it, and a filter has no
/// generator state to save.
#pragma once

#include <initializer_list>
#include <iterator>
#include <pflow/math/detail/products.hpp>
#include <pflow/random/detail/box_muller.hpp>
#include <pflow/random/detail/counts.hpp>

namespace pflow {

/// @cond INTERNAL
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
/// @endcond

/// Names a family of streams, one for each particle.
struct RandomKey {
  std::uint64_t seed = 0;
  std::uint64_t step = 0;  ///< Below 2^56.
  /// @cond INTERNAL
  Purpose purpose = Purpose::user;
  Index first_particle = 0;  ///< Added to every particle's index.
  /// @endcond

  RandomKey with(Purpose other) const { return {seed, step, other, first_particle}; }

  /// @cond INTERNAL
  /// An independent family for each further `round` of one job. Round 0 is this one.
  RandomKey in_round(std::uint64_t round) const {
    return {seed + round * 0x9E3779B97F4A7C15ULL, step, purpose, first_particle};
  }
  /// @endcond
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

/// The random numbers of one particle, or of consecutive particles if `T` is a lane. The arguments
/// of a draw may differ between them, and one outside its range throws `InvalidArgument`.
template <class T = double>
class RandomStream {
  static constexpr int width = detail::width_of<T>;
  // Floats are drawn as doubles, so that both precisions see the same noise.
  static constexpr int parts = width > 1 && std::is_same_v<detail::ScalarOf<T>, float> ? 2 : 1;
  using Wide = detail::LaneOf<double, width / parts>;
  using Words = detail::WordsOf<Wide>;

 public:
  /// @cond INTERNAL
  using Number = T;
  /// @endcond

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

  /// Exponential with unit rate.
  T exponential() { return -detail::log_in_range(uniform()); }

  /// Gamma with this shape and unit rate.
  T gamma(double shape) {
    detail::require_positive("the gamma shape", shape);
    return draw_gamma(static_cast<detail::ScalarOf<T>>(shape));
  }

  /// The same for a lane of shapes.
  template <class Shape, class = std::enable_if_t<detail::is_lane<Shape>>>
  T gamma(const Shape& shape) {
    return draw_gamma(
        detail::admitted<T>(shape, shape > 0, "the gamma shape", "it must be positive and finite"));
  }

  /// 1 with this chance, and otherwise 0.
  T bernoulli(const T& chance) {
    const T p = detail::admitted_chance(chance, "the Bernoulli chance");
    return select(uniform() < p, T(1), T(0));
  }

  /// The index of one of `weights`, which need not add up to 1: a vector, an array or a braced
  /// list.
  template <class Weights = std::initializer_list<T>>
  T categorical(const Weights& weights) {
    T total(0);
    for (const auto& weight : weights) total += detail::admitted_amount(T(weight), "a weight");
    total = detail::admitted(total, total > T(0), "the sum of the weights",
                             "it must be positive and finite");
    const T point = uniform() * total;
    T chosen(0);
    T index(0);
    T sum(0);
    for (const auto& weight : weights) {
      chosen = select(sum <= point && T(weight) > T(0), index, chosen);
      sum += T(weight);
      index += 1;
    }
    return chosen;
  }

  /// A Poisson count with this mean.
  T poisson(const T& rate) {
    const T mean = detail::admitted_amount(rate, "the Poisson rate");
    const T u = uniform();
    if constexpr (std::is_same_v<T, Wide>) {
      return detail::draw_poisson(mean, u, [&](int l) { return aside(l); });
    } else {
      return detail::generate<T>(
          [&](int l) { return aside(l).poisson(detail::to_array(mean)[l]); });
    }
  }

  /// The number of successes in a whole number of `trials`.
  T binomial(const T& trials, const T& chance) {
    const T n = detail::admitted_count(trials, "the number of binomial trials");
    const T p = detail::admitted_chance(chance, "the binomial chance");
    const T u = uniform();
    if constexpr (std::is_same_v<T, Wide>) {
      return detail::draw_binomial(n, p, u, [&](int l) { return aside(l); });
    } else {
      return detail::generate<T>(
          [&](int l) { return aside(l).binomial(detail::to_array(n)[l], detail::to_array(p)[l]); });
    }
  }

  /// How many of `count` leave within the time `dt`, if each does so at this `rate`.
  T exits(const T& count, const T& rate, const T& dt) {
    return binomial(count, -expm1(-detail::admitted_amount(rate, "the rate of an exit") *
                                  detail::admitted_amount(dt, "the time for the exits")));
  }

  /// How many leave by each of several exits, whose `rates` compete.
  template <class Rates, class = std::enable_if_t<detail::is_eigen<Rates>>>
  Vector<T, Rates::SizeAtCompileTime> exits(const T& count, const Rates& rates, const T& dt) {
    // Each entry is first the chance of its exit, given that none before it was taken.
    auto result = detail::sized<Vector<T, Rates::SizeAtCompileTime>>(rates.size());
    T total(0);
    for (Index i = rates.size(); i-- > 0;) {
      const T rate = detail::admitted_amount(T(rates(i)), "the rate of an exit");
      total += rate;
      result[i] = select(total > T(0), T(rate / total), T(0));
    }
    T left = exits(count, total, dt);
    for (Index i = 0; i < result.size(); ++i) {
      result[i] = i + 1 < result.size() ? binomial(left, result[i]) : left;
      left -= result[i];
    }
    return result;
  }

  /// A whole number from 0 to `count` - 1. Not for lanes.
  Index index_below(Index count) {
    return std::min(count - 1, static_cast<Index>(uniform() * static_cast<double>(count)));
  }

 private:
  /// A stream of slot l's own for the draw that took the last uniform. However much of it is used,
  /// this stream stays in step with the other slots'.
  RandomStream<double> aside(int l) const {
    // SplitMix64's mixer.
    std::uint64_t z = (2 * counter_ - (has_uniform_ ? 1 : 0)) * 0x9E3779B97F4A7C15ULL;
    z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27U)) * 0x94D049BB133111EBULL;
    return RandomStream<double>({seed_ ^ z ^ (z >> 31U), step_}, first_ + l);
  }

  /// Marsaglia and Tsang (2000). `Shape` is `T`, or one number for all slots.
  template <class Shape>
  T draw_gamma(const Shape& shape) {
    using S = detail::ScalarOf<T>;
    // Lanes reject different numbers of times, so each draw gets a fixed range of counters.
    RandomStream attempts = *this;
    attempts.has_uniform_ = false;
    attempts.normals_taken_ = 0;
    counter_ += 64;
    const auto boosted = shape < Shape(1);
    const Shape d = select(boosted, Shape(shape + 1), shape) - S(1.0 / 3);
    T result(0);
    for (auto open = detail::mask_of<T>(true); any(open);) {
      const T x = attempts.normal();
      const T y = x / (3 * sqrt(d));
      const T cube = (1 + y) * (1 + y) * (1 + y);
      T bound = x * x / 2 + d * (1 - cube + log(max(cube, T(detail::epsilon<T>))));
      if (const auto vast = d > Shape(1000); any(vast)) {
        // The same as a series in y, whose large terms have cancelled.
        const T rest = S(0.25) - y * (S(0.2) - y * (1 / S(6) - y * (1 / S(7) - y / 8)));
        bound = select(vast, T(-square(x * y) * rest / 3), bound);
      }
      const T log_uniform = log(attempts.uniform());
      const auto accepted = open && y > -1 && log_uniform < bound;
      result = select(accepted, T(d * cube), result);
      open = open && !accepted;
    }
    if (!any(boosted)) return result;
    attempts.counter_ = counter_ - 1;
    attempts.has_uniform_ = false;
    return select(boosted, T(result * exp(log(attempts.uniform()) / shape)), result);
  }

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

  std::array<T, 4> normals_{T(0), T(0), T(0), T(0)};
  T spare_uniform_ = T(0);
  Index first_;
  std::uint64_t seed_;
  std::uint64_t step_;
  std::uint64_t counter_ = 0;
  unsigned normals_taken_ = 0;
  bool has_uniform_ = false;
};

}  // namespace pflow
