/// @file
/// Finds the warning for a particle filter's update.
///
/// If the filter is right, a draw from its posterior has the law of the true state, and so leaves a
/// residual with the law of the measurement noise. That holds however nonlinear the model is, and
/// costs one call of it.
#pragma once

#include <numeric>
#include <pflow/exec/executor.hpp>
#include <pflow/kalman/detail/consistency.hpp>
#include <pflow/model/detail/contradiction.hpp>

namespace pflow::detail {

/// Multiples of the golden ratio spread evenly over [0, 1).
inline double even_place(std::uint64_t k) {
  return static_cast<double>(k * 0x9E3779B97F4A7C15ULL >> 11U) * 0x1p-53;
}

/// The least among a few draws, since a right posterior also holds states that fit loosely.
template <class Set, class Observation>
double least_contradiction(const Set& posterior, const Observation& observation,
                           const Executor& executor, std::uint64_t event) {
  constexpr std::uint64_t draws = 8;
  double least = 1;
  for (std::uint64_t k = 0; k < draws && least > tolerated_contradiction / 5; ++k) {
    double own = 0;
    if (const Index i = posterior.weights().index_at(even_place(draws * event + k), executor);
        i >= 0) {
      own = contradiction_at(observation, as_matrix(Observation::Read::read(posterior.state(i))));
    }
    executor.sum_over_ranks({&own, 1});
    least = std::min(least, own);
  }
  return least;
}

class Diagnosis {
 public:
  template <class Set, class Observation>
  Warning take(const Set& posterior, const Observation& observation, const Report& report,
               const Executor& executor, std::uint64_t event) {
    // The squared distance, its degrees of freedom, and the first whitened residuals.
    std::array<double, 2 + watched> found{};
    if constexpr (has_misfit<Observation>) {
      if (const Index i = posterior.weights().index_at(even_place(event), executor); i >= 0) {
        measure(observation, as_matrix(Observation::Read::read(posterior.state(i))), found);
      }
      executor.sum_over_ranks(found);
      follow_drift(found.data() + 2);
    }
    if constexpr (is_scan<Observation>) take_scan(report.log_likelihood);
    if (can_contradict(observation)) {
      const Innovation test =
          as_innovation(least_contradiction(posterior, observation, executor, event));
      size_.take(test.squared_distance, test.degrees_of_freedom);
    }
    const Warning size = size_.take(found[0], static_cast<Index>(found[1]));
    if (size != Warning::none || drift_.passed()) return Warning::inconsistent;
    // A filter that has only a handful of particles should not warn at every step. Few ancestors
    // matter less, since noise separates their children.
    const double few = static_cast<double>(posterior.share().total) / 20;
    const bool collapsed =
        report.ess < std::min(5.0, few) || report.ancestor_ess < std::min(2.0, few);
    return collapsed ? Warning::degenerate : Warning::none;
  }

  /// A scan's likelihood is a ratio to that of clutter alone, which explains a lost track's better.
  Warning take_scan(double log_likelihood) {
    drift_.add(-log_likelihood);
    return warning();
  }

  Warning warning() const { return drift_.passed() ? Warning::inconsistent : size_.warning(); }

  void write(ArchiveWriter& out) const {
    size_.write(out);
    out.write(drift_.log_odds, bias_);
  }

  void read(ArchiveReader& in, std::uint32_t version) {
    size_.read(in, version);
    if (version > 1) in.read(drift_.log_odds, bias_);
    require_sound(is_finite(std::accumulate(bias_.begin(), bias_.end(), drift_.log_odds)),
                  "its consistency check is impossible");
  }

 private:
  static constexpr std::size_t watched = 6;

  template <class Observation, class P>
  static void measure(const Observation& observation, const P& p,
                      std::array<double, 2 + watched>& found) {
    if constexpr (Observation::is_gaussian && Observation::has_covariance) {
      found[1] = static_cast<double>(observation.count());
      std::size_t next = 2;
      observation.for_each_part([&](const auto& part, const auto& read) {
        const auto expected = part.expected(as_matrix(read(p)));
        for (const double residual : part.law().whiten(part.residual(expected), expected)) {
          found[0] += residual * residual;
          if (next < found.size()) found[next++] = residual;
        }
      });
    } else {
      const Innovation fit = misfit_at(observation, p);
      found = {fit.squared_distance, static_cast<double>(fit.degrees_of_freedom)};
    }
  }

  /// A cloud that has shrunk beside the truth leaves residuals of ordinary size, but of one sign.
  /// This weighs the odds that they lie around their recent mean, and not around zero.
  void follow_drift(const double* residuals) {
    double log_odds = 0;
    for (std::size_t i = 0; i < watched; ++i) {
      const double residual = is_nan(residuals[i]) ? 0 : std::clamp(residuals[i], -3.0, 3.0);
      log_odds += bias_[i] * (residual - bias_[i] / 2);
      bias_[i] += (residual - bias_[i]) / 8;
    }
    drift_.add(log_odds);
  }

  ConsistencyCheck size_;
  CumulativeOdds drift_;
  std::array<double, watched> bias_{};
};

}  // namespace pflow::detail
