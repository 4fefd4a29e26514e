/// @file
/// Importance weights, kept in logs and in double whatever the states' precision.
///
/// With M the largest log, the weights v = exp(log - M) cannot overflow. The log of the total is
/// M + log(sum of v), and the effective sample size is (sum of v)^2 / (sum of v^2).
#pragma once

#include <pflow/exec/executor.hpp>
#include <pflow/particles/detail/table.hpp>

namespace pflow::detail {

template <class Block>
class Weights {
  using Wide = std::conditional_t<width_of<Block> == 1, double, LongLane>;

 public:
  /// Leaves the weights unspecified.
  void resize(Index count) {
    count_ = count;
    logs_.resize(static_cast<std::size_t>(padded(count)));
    linear_.resize(logs_.size());
    partials_.resize(static_cast<std::size_t>(task_count(count, light_grain)));
  }

  void assign_equal(const Executor& executor, double log = 0) {
    std::fill(logs_.begin(), logs_.end(), log);
    normalise(executor);
  }

  Index size() const { return count_; }

  /// Sets the unnormalised log weights from `first` on to `base(l) + value`, for slot l.
  template <class T, class Base>
  PFLOW_INLINE void set_logs(Index first, const T& value, const Base& base) {
    if constexpr (std::is_same_v<ScalarOf<T>, double>) {
      store(T(value + generate<T>(base)), logs_.data() + first);
    } else {
      const auto each = to_array(value);
      for (int l = 0; l < width_of<T>; ++l) logs_[first + l] = base(l) + each[l];
    }
  }

  /// The same for the weights of `before` times exp(`value`). A weight of zero stays so, whatever
  /// the model made of that particle.
  template <class T>
  PFLOW_INLINE void multiply(Index first, const T& value, const Weights& before) {
    const auto base = [&](int l) { return before.log_weight(first + l); };
    const auto alive = generate<T>(base) > T(-infinity<T>);
    set_logs(first, select(alive, value, T(0)), base);
  }

  /// Multiplies the unnormalised weights from `first` on in the same way.
  template <class T>
  void raise(Index first, const T& value) {
    const auto base = [&](int l) { return logs_[first + l]; };
    set_logs(first, select(generate<T>(base) > T(-infinity<T>), value, T(0)), base);
  }

  /// Sets the unnormalised log weights of so many lanes from `first` on to `base` plus `values`.
  template <class T>
  PFLOW_INLINE void set_logs(Index first, Index lanes, const T* values, double base) {
    double* const to = logs_.data() + first;
    for (Index b = 0; b < lanes; ++b) {
      if constexpr (std::is_same_v<ScalarOf<T>, double>) {
        store(T(values[b] + base), to + b * width_of<T>);
      } else {
        set_logs(first + b * width_of<T>, values[b], [&](int /*l*/) { return base; });
      }
    }
  }

  void set_log(Index i, double value) { logs_[i] = value; }
  double unnormalised_log(Index i) const { return logs_[i]; }

  /// Makes the accessors below valid. Returns the log of the weights' sum: minus infinity if all
  /// are zero, and NaN if any is NaN or plus infinity.
  PFLOW_NOINLINE double normalise(const Executor& executor) {
    for_each_range(executor, count_, light_grain,
                   [&](Index begin, Index end) { find_maximum(begin, end); });
    return normalise_from_maxima(executor);
  }

  /// Its first pass, over one range of `light_grain`, for a task that has that range in its cache.
  PFLOW_NOINLINE void find_maximum(Index begin, Index end) {
    std::fill(logs_.begin() + end, logs_.begin() + padded(end), -infinity<double>);
    partials_[begin / light_grain][0] = largest(begin, end);
  }

  /// The rest of it.
  PFLOW_NOINLINE double normalise_from_maxima(const Executor& executor) {
    double maximum = -infinity<double>;
    const auto raise_to = [&](double log) {
      if (!is_nan(maximum) && (is_nan(log) || log > maximum)) maximum = log;
    };
    for (const auto& partial : partials_) raise_to(partial[0]);
    for (const double log : executor.gather({&maximum, 1})) raise_to(log);
    if (!is_finite(maximum)) return maximum;

    for_each_range(executor, count_, light_grain, [&](Index begin, Index end) {
      partials_[begin / light_grain] = exponentiate(begin, end, maximum);
    });
    std::array<double, 2> sums{};
    for (const auto& partial : partials_) {
      sums[0] += partial[0];
      sums[1] += partial[1];
    }
    executor.sum_over_ranks(sums);
    total_ = sums[0];
    inverse_total_ = 1 / total_;
    maximum_ = maximum;
    log_relative_total_ = std::log(total_);
    ess_ = total_ * total_ / sums[1];
    return log_total();
  }

  /// The first log weight that is NaN or plus infinity, or -1.
  Index first_invalid() const {
    for (Index i = 0; i < count_; ++i) {
      if (is_invalid(logs_[i])) return i;
    }
    return -1;
  }

  double weight(Index i) const { return linear_[i] * inverse_total_; }
  /// In two steps, since a huge maximum would swallow the rest of the total.
  double log_weight(Index i) const { return (logs_[i] - maximum_) - log_relative_total_; }
  double log_total() const { return maximum_ + log_relative_total_; }
  double ess() const { return ess_; }

  /// The weights over the largest one. Zeros follow, up to a whole block.
  Span<const double> relative() const { return {linear_.data(), count_}; }
  double relative_total() const { return total_; }

  /// The sum of those in one range of `light_grain`.
  double range_total(Index range) const { return partials_[range][0]; }

  /// The particle whose weight holds `place` in [0, 1), or -1 if that is another rank's.
  Index index_at(double place, const Executor& executor) const {
    double rest = place * total_;
    if (const Ranks* ranks = executor.ranks()) {
      double own = 0;
      for (const auto& partial : partials_) own += partial[0];
      const Span<const double> all = ranks->gather({&own, 1});
      for (int rank = 0; rank < ranks->rank(); ++rank) rest -= all[rank];
    }
    Index i = 0;
    for (const auto& partial : partials_) {
      if (rest < partial[0]) break;
      rest -= partial[0];
      i += light_grain;
    }
    if (rest < 0) return -1;
    for (; i < count_; i += 4) {
      const double four = (linear_[i] + linear_[i + 1]) + (linear_[i + 2] + linear_[i + 3]);
      if (rest < four) break;
      rest -= four;
    }
    while (i < count_ && (rest -= linear_[i]) >= 0) ++i;
    return i < count_ ? i : -1;
  }

 private:
  static bool is_invalid(double log) { return is_nan(log) || (!is_finite(log) && log > 0); }

  /// `max` in one instruction, which does as it likes with NaN.
  PFLOW_INLINE static Wide larger(const Wide& a, const Wide& b) {
#if PFLOW_HAS_XSIMD
    if constexpr (is_lane<Wide>) return Wide(xsimd::max(a.batch(), b.batch()));
#endif
    return max(a, b);
  }

  PFLOW_INLINE static Wide bounded_exp(const Wide& x) {
#if PFLOW_HAS_XSIMD && !PFLOW_FAST_MATH
    if constexpr (is_lane<Wide>) return ordinary_exp(x);
#endif
    return exp(x);
  }

  double largest(Index begin, Index end) const {
    Wide maximum(-infinity<double>);
    Wide positive_part(0);
    for (Index i = begin; i < end; i += width_of<Wide>) {
      const auto log = load<Wide>(logs_.data() + i);
      maximum = larger(maximum, log);
      positive_part += select(log < Wide(0), Wide(0), log);
    }
    // By halves, which is a shorter chain than one slot after another.
    auto each = to_array(maximum);
    for (int half = width_of<Wide> / 2; half > 0; half /= 2) {
      for (int l = 0; l < half; ++l) each[l] = std::max(each[l], each[l + half]);
    }
#if PFLOW_FAST_MATH
    const bool suspect = true;
#else
    const bool suspect = !is_finite(sum_of_lanes(positive_part));
#endif
    if (suspect && std::any_of(logs_.begin() + begin, logs_.begin() + end, is_invalid)) {
      return std::numeric_limits<double>::quiet_NaN();
    }
    return each[0];
  }

  std::array<double, 2> exponentiate(Index begin, Index end, double maximum) {
    Wide sum(0);
    Wide sum_of_squares(0);
    const double* const logs = logs_.data();
    double* const linear = linear_.data();
    Index i = begin;
    for (; i < end; i += width_of<Wide>) {
      const Wide log = load<Wide>(logs + i) - maximum;
      // Cutting off above the subnormal numbers keeps later arithmetic fast.
      const Wide weight = select(log < Wide(-700), Wide(0), bounded_exp(larger(log, Wide(-700))));
      store(weight, linear + i);
      sum += weight;
      sum_of_squares += weight * weight;
    }
    for (; i < padded(end); i += width_of<Wide>) store(Wide(0), linear + i);
    return {sum_of_lanes(sum), sum_of_lanes(sum_of_squares)};
  }

  std::vector<double> logs_;
  std::vector<double> linear_;
  std::vector<std::array<double, 2>> partials_;
  Index count_ = 0;
  double total_ = 1;
  double inverse_total_ = 1;
  double maximum_ = 0;
  double log_relative_total_ = 0;
  double ess_ = 0;
};

}  // namespace pflow::detail
