/// @file
/// Binomial and Poisson draws.
///
/// Where the mean is small, lanes add up the probabilities of 0, 1, 2, ... until they pass a
/// uniform number. Elsewhere each particle takes Hormann's (1993) transformed rejection, whose time
/// does not grow with the mean.
#pragma once

#include <pflow/math/detail/branches.hpp>
#include <pflow/math/detail/count_terms.hpp>

namespace pflow::detail {

template <class T>
PFLOW_COLD T refuse_slots(const T& value, const MaskOf<T>& valid, const char* field,
                          const char* rule) {
  const auto flags = to_array(select(valid, T(1), T(0)));
  for (int l = 0; l < width_of<T>; ++l) {
    if (flags[l] == 0 && (width_of<T> == 1 || stand_in(l) == l)) {
      refuse(field, static_cast<double>(to_array(value)[l]), rule);
    }
  }
  return select(valid, value, T(1));
}

/// `value`, or an exception where it is not finite and `valid`. A slot that has left the running
/// function's path may hold anything, and gets 1.
template <class T>
PFLOW_INLINE T admitted(const T& value, const MaskOf<T>& valid, const char* field,
                        const char* rule) {
  const MaskOf<T> sound = valid && finite_mask(value);
  return all(sound) ? value : refuse_slots(value, sound, field, rule);
}

template <class T>
PFLOW_INLINE T admitted_amount(const T& value, const char* field) {
  return admitted(value, value >= T(0), field, "it must be finite and not negative");
}

template <class T>
PFLOW_INLINE T admitted_chance(const T& value, const char* field) {
  return admitted(value, value >= T(0) && value <= T(1), field, "it must lie in [0, 1]");
}

template <class T>
PFLOW_INLINE T admitted_count(const T& value, const char* field) {
  return admitted(value, value >= T(0) && floor(value) >= value, field,
                  "it must be a whole number and not negative");
}

/// Up to this mean, the probability of zero is above `least_mass`.
inline constexpr double largest_inverted_mean = 48;
inline constexpr double least_mass = 1e-30;

/// The count at which the probabilities add up to `u`. They start at `mass`, and that of k is
/// `growth` / k - `decay` times the one before.
template <class T>
PFLOW_INLINE T invert_count(T u, T mass, const T& growth, const T& decay) {
  constexpr int stride = width_of<T> == 1 ? 1 : 4;
  T count(0);
  // Rounding can leave `u` above the total. The search then ends where the probabilities do.
  for (double k = 0;;) {
    MaskOf<T> open{};
    PFLOW_UNROLL
    for (int i = 0; i < stride; ++i) {
      u -= mass;
      mass *= growth * (1 / ++k) - decay;
      open = u > T(0) && mass > T(least_mass);
      count += select(open, T(1), T(0));
    }
    if (!any(open)) return count;
  }
}

/// The hat of transformed rejection (Hormann 1993). `log_ratio(k)` is the log of k's probability
/// over the hat's scale, and is only asked of counts from 0 to `last`.
struct CountHat {
  double a;
  double b;
  double centre;
  double squeeze;
  double last;

  template <class Stream, class LogRatio>
  double draw(Stream& random, const LogRatio& log_ratio) const {
    for (;;) {
      const double u = random.uniform() - 0.5;
      const double v = random.uniform();
      const double margin = 0.5 - std::abs(u);
      const double count = std::floor((2 * a / margin + b) * u + centre);
      if (margin >= 0.07 && v <= squeeze) return count;
      if (count < 0 || count > last) continue;
      if (std::log(v / (a / (margin * margin) + b)) <= log_ratio(count)) return count;
    }
  }
};

/// Hormann's PTRS, for rates of 10 and more.
template <class Stream>
PFLOW_NOINLINE double reject_poisson(double rate, Stream random) {
  const double b = 0.931 + 2.53 * std::sqrt(rate);
  const CountHat hat{0.02483 * b - 0.059, b, rate + 0.43, 0.9277 - 3.6224 / (b - 2),
                     std::numeric_limits<double>::max()};
  return hat.draw(random, [&](double k) {
    return log_poisson_peak(k) - half_deviance(k, rate) - std::log(1.1239 + 1.1328 / (b - 3.4));
  });
}

/// Hormann's BTRS, for means of 10 and more and chances up to a half.
template <class Stream>
PFLOW_NOINLINE double reject_binomial(double trials, double chance, Stream random) {
  const double deviation = std::sqrt(trials * chance * (1 - chance));
  const double b = 1.15 + 2.53 * deviation;
  const CountHat hat{0.0248 * b + 0.01 * chance - 0.0873, b, trials * chance + 0.5, 0.92 - 4.2 / b,
                     trials};
  const auto log_mass = [&](double k) {
    return log_poisson_peak(k) + log_poisson_peak(trials - k) -
           half_binomial_deviance(k, trials, chance);
  };
  return hat.draw(random, [&](double k) {
    return log_mass(k) - log_mass(std::floor((trials + 1) * chance)) -
           std::log((2.83 + 5.1 / b) * deviation);
  });
}

/// `counts`, with `rejected(l)` in each slot l whose mean is too large to invert.
template <class T, class Rejected>
T with_large_counts(const T& counts, const T& mean, const Rejected& rejected) {
  auto values = to_array(counts);
  for (int l = 0; l < width_of<T>; ++l) {
    if (to_array(mean)[l] > largest_inverted_mean) values[l] = rejected(l);
  }
  return load<T>(values.data());
}

/// `u` is uniform, and `stream_of(l)` gives slot l as many more as it needs.
template <class T, class StreamOf>
T draw_poisson(const T& rate, const T& u, const StreamOf& stream_of) {
  const auto large = rate > T(largest_inverted_mean);
  const T mean = select(large, T(0), rate);
  const T counts = all(large) ? T(0) : invert_count(u, exp_in_range(T(-mean)), mean, T(0));
  if (!any(large)) return counts;
  return with_large_counts(counts, rate,
                           [&](int l) { return reject_poisson(to_array(rate)[l], stream_of(l)); });
}

template <class T, class StreamOf>
T draw_binomial(const T& trials, const T& chance, const T& u, const StreamOf& stream_of) {
  const auto counts_failures = chance > T(0.5);
  const T p = select(counts_failures, T(1 - chance), chance);
  const T mean = trials * p;
  const auto large = mean > T(largest_inverted_mean);
  T counts(0);
  if (!all(large || mean <= T(0))) {
    const T n = select(large, T(0), trials);
    const T odds = p / (1 - p);
    counts = min(n, invert_count(u, exp_in_range(T(n * log1p(-p))), T((n + 1) * odds), odds));
  }
  if (any(large)) {
    counts = with_large_counts(counts, mean, [&](int l) {
      return reject_binomial(to_array(trials)[l], to_array(p)[l], stream_of(l));
    });
  }
  return select(counts_failures, T(trials - counts), counts);
}

}  // namespace pflow::detail
