/// @file
/// Filters, smooths and scores a series with any filter. The prior is on the first state, so no
/// prediction comes before the first measurement.
#pragma once

#include <pflow/smoothing/backward.hpp>
#include <pflow/smoothing/fixed_lag.hpp>
#include <pflow/smoothing/rts.hpp>

#include "support/statistics.hpp"
#include "time_series/series.hpp"

namespace series {

template <class Filter>
pflow::Report advance(Filter& filter, const Values& measurements, std::size_t k) {
  if (k > 0) filter.predict();
  return filter.update(pflow::nan_as_missing(measurements[k]));
}

inline void require_ok(const pflow::Report& report) {
  if (report.ok()) return;
  throw std::runtime_error("value " + std::to_string(report.step + 1) +
                           " of the series does not fit the model (" + report.message() + ")");
}

template <class Filter>
Pass filter_series(Filter filter, const Values& measurements) {
  Pass pass;
  pass.estimates.reserve(measurements.size());
  double updates = 0;
  examples::Stopwatch watch;
  watch.start();
  for (std::size_t k = 0; k < measurements.size(); ++k) {
    const pflow::Report report = advance(filter, measurements, k);
    require_ok(report);
    pass.estimates.push_back({filter.mean()[0], filter.covariance()(0, 0)});
    if (!std::isnan(measurements[k])) pass.ess += (report.ess - pass.ess) / ++updates;
  }
  watch.stop();
  pass.seconds = watch.seconds();
  pass.log_likelihood = filter.log_likelihood();
  return pass;
}

template <class Filter>
std::vector<Estimate> smooth_gaussian(Filter filter, const Values& measurements) {
  pflow::RtsSmoother smoother(std::move(filter));
  for (std::size_t k = 0; k < measurements.size(); ++k) {
    require_ok(advance(smoother, measurements, k));
  }
  std::vector<Estimate> estimates;
  for (const auto& belief : smoother.smooth()) {
    estimates.push_back({belief.mean[0], belief.covariance(0, 0)});
  }
  return estimates;
}

template <class Filter>
std::vector<Estimate> smooth_backwards(Filter filter, const Values& measurements) {
  pflow::BackwardSmoother smoother(std::move(filter));
  for (std::size_t k = 0; k < measurements.size(); ++k) {
    require_ok(advance(smoother, measurements, k));
  }
  const auto paths = smoother.sample();
  std::vector<Estimate> estimates;
  for (pflow::Index k = 0; k <= paths.steps(); ++k) {
    estimates.push_back({paths.mean(k)[0], paths.covariance(k)(0, 0)});
  }
  return estimates;
}

template <class Filter>
std::vector<Estimate> smooth_with_lag(Filter filter, const Values& measurements, int lag) {
  pflow::FixedLagSmoother smoother(std::move(filter), lag);
  std::vector<Estimate> estimates;
  for (std::size_t k = 0; k < measurements.size(); ++k) {
    require_ok(advance(smoother, measurements, k));
    // The last steps get no full lag, and are read at the end.
    const pflow::Index nearest = k + 1 < measurements.size() ? lag : 0;
    for (pflow::Index back = smoother.reach(); back >= nearest; --back) {
      estimates.push_back({smoother.mean(back)[0], smoother.covariance(back)(0, 0)});
    }
  }
  return estimates;
}

template <class Filter, class = void>
inline constexpr bool has_particles = false;
template <class Filter>
inline constexpr bool
    has_particles<Filter, std::void_t<decltype(std::declval<Filter>().options())>> = true;

/// `make(parameters, options)` builds the filter.
template <class Make>
FilterKind filter_kind(const std::string& name, Make make) {
  using Filter = std::invoke_result_t<Make, Values, pflow::Options>;
  FilterKind kind{name, has_particles<Filter>, Filter::is_weighted, {}, {}, {}};
  kind.filter = [=](const Values& parameters, const pflow::Options& options, const Values& z) {
    return filter_series(make(parameters, options), z);
  };
  if constexpr (!has_particles<Filter>) {
    kind.smooth = [=](const Values& parameters, const pflow::Options& options, const Values& z,
                      int /*lag*/) { return smooth_gaussian(make(parameters, options), z); };
  } else if constexpr (Filter::has_paths) {
    kind.smooth = [=](const Values& parameters, const pflow::Options& options, const Values& z,
                      int lag) {
      Filter filter = make(parameters, options);
      return lag < 0 ? smooth_backwards(std::move(filter), z)
                     : smooth_with_lag(std::move(filter), z, lag);
    };
  }
  if constexpr (Filter::is_weighted) {
    kind.likelihood = [=](const OptionsFor& options_for, const Values& z) {
      return pflow::filter_likelihood(
          [=](const Eigen::VectorXd& parameters, std::uint64_t seed) {
            return make(Values(parameters.begin(), parameters.end()), options_for(seed));
          },
          static_cast<pflow::Index>(z.size()),
          [z](Filter& filter, std::size_t k) { return advance(filter, z, k); });
    };
  }
  return kind;
}

}  // namespace series
