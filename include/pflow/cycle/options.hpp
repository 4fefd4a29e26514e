/// @file
/// The settings that all particle filters share.
#pragma once

#include <optional>
#include <pflow/exec/executor.hpp>
#include <pflow/particles/resamplers.hpp>
#include <pflow/random/detail/covariance_root.hpp>

namespace pflow {

/// Gaussian noise added to each particle after resampling. It restores diversity, at the price of a
/// bias in the posterior and the log-likelihood. All of it is off by default.
struct Regularisation {
  /// The noise's deviation, as a share of the cloud's.
  double bandwidth = 0;
  /// A fixed covariance, added to that.
  Eigen::MatrixXd covariance;
  /// In place of `bandwidth`: chooses one from the numbers of particles and states, and draws the
  /// particles towards their mean, so that the cloud keeps its covariance.
  bool automatic = false;

  /// @cond INTERNAL
  bool enabled() const { return automatic || bandwidth > 0 || covariance.size() > 0; }
  /// @endcond
};

/// A shell with more settings has options of its own, which extend these.
struct Options {
  Index particles = 1000;
  /// Filters with one seed, options and data give the same bits.
  std::uint64_t seed = 0;
  /// Resample when the effective sample size is below this share of the particles. 0 is never, and
  /// 1 is always. Left empty it is 0.5, or 0.9 in `Guided`, whose look-ahead makes resampling pay.
  std::optional<double> resample_below;
  Resampler resampler = Systematic{};
  Regularisation regularisation;
  /// The calling thread, `pflow::OpenMp{threads}`, your own pool, or `pflow::Mpi{communicator}`.
  Executor executor;
};

namespace detail {

inline constexpr Index most_particles = Index{1} << 30;

inline void require_particle_count(const char* field, Index count, const Executor& executor) {
  require(count >= 1 && count <= most_particles, field, count, "it must lie between 1 and 2^30");
  require(executor.ranks() == nullptr || count >= executor.ranks()->count(), field, count,
          "every MPI rank needs a particle");
}

/// Without run-time type information libc++ cannot tell, and the scheme runs as any other does.
inline bool is_systematic([[maybe_unused]] const Resampler& resampler) {
#if defined(__cpp_rtti) || defined(__GLIBCXX__)
  return resampler.target<Systematic>() != nullptr;
#else
  return false;
#endif
}

inline double resampling_threshold(const Options& options) {
  return options.resample_below.value_or(0.5);
}

PFLOW_COLD inline const Options& validated(const Options& options, Index tangent_size) {
  require_particle_count("options.particles", options.particles, options.executor);
  require_fraction("options.resample_below", resampling_threshold(options));
  require(static_cast<bool>(options.resampler), "options.resampler", "empty",
          "it must be a scheme");
#if !defined(__cpp_rtti) && !defined(__GLIBCXX__)
  require(options.executor.ranks() == nullptr, "run-time type information", "off",
          "MPI needs it to recognise the Systematic resampler: build without -fno-rtti");
#endif
  require(options.executor.ranks() == nullptr || is_systematic(options.resampler),
          "options.resampler", "not Systematic", "only that scheme runs across MPI ranks");
  const Regularisation& noise = options.regularisation;
  require(is_finite(noise.bandwidth) && noise.bandwidth >= 0, "options.regularisation.bandwidth",
          noise.bandwidth, "it must be finite and not negative");
  require(!noise.automatic || noise.bandwidth == 0, "options.regularisation.bandwidth",
          noise.bandwidth, "options.regularisation.automatic chooses the bandwidth: set only one");
  require(!noise.enabled() || resampling_threshold(options) > 0, "options.resample_below", 0,
          "regularisation only acts when the filter resamples");
  if (noise.covariance.size() > 0) {
    require_symmetric("options.regularisation.covariance", noise.covariance);
    pivoted_root("options.regularisation.covariance", noise.covariance);
    require_size("the size of options.regularisation.covariance", noise.covariance.rows(),
                 tangent_size);
  }
  return options;
}

}  // namespace detail
}  // namespace pflow
