/// @file
/// What a Gaussian sum remembers between steps, and the checks on what it is given.
#pragma once

#include <pflow/cycle/options.hpp>
#include <pflow/gaussian_sum/detail/mixture.hpp>
#include <pflow/kalman/detail/consistency.hpp>
#include <pflow/kalman/detail/given_belief.hpp>

namespace pflow::detail::sum {

template <class Model>
struct Progress {
  using Covariance = typename Model::Covariance;

  explicit Progress(Index tangents) : noise(zeros<Covariance>(tangents, tangents)) {}

  std::uint64_t events = 0;  ///< Predictions and updates, which key the random numbers.
  std::uint64_t steps = 0;
  double log_likelihood = 0;
  std::int64_t dropped = 0;
  ConsistencyCheck check;
  Covariance noise;  ///< The process noise since the last update.
  /// While the filter is a Kalman filter, that filter's square root of a diffuse covariance, if it
  /// has one. Swapping a `std::optional` of a matrix draws a false warning from g++ 12.
  List<Covariance> root{1};

  void add_noise(const Covariance& more) {
    if (finite_entries(more)) noise = add(noise, more);
  }

  void keep_root(const std::optional<Covariance>& found) {
    root.clear();
    if (found) root.push_back(*found);
  }
};

template <class Model>
struct Current {
  Mixture<Model> mixture;
  Progress<Model> progress;

  void write(ArchiveWriter& out) const {
    out.write(progress.events, progress.steps, progress.log_likelihood, progress.dropped,
              progress.noise, std::int64_t{mixture.count()});
    for (const auto& c : mixture)
      out.write(c.weight, c.mean, c.covariance, c.clock.left, c.clock.wait);
    progress.check.write(out);
    out.write(!progress.root.empty());
    for (const auto& root : progress.root) out.write(root);
  }

  void read(ArchiveReader& in, std::uint32_t version, const Model& model) {
    const auto fits = [&](const typename Model::Covariance& a) {
      return a.rows() == model.tangents() && a.cols() == model.tangents() && all_finite(a);
    };
    in.read(progress.events, progress.steps, progress.log_likelihood, progress.dropped,
            progress.noise);
    require_sound(is_finite(progress.log_likelihood) && fits(progress.noise),
                  "its estimate is not finite");
    mixture.clear();
    double total = 0;
    for (auto left = in.next<std::int64_t>(); left > 0; --left) {
      auto& c = mixture.emplace_back();
      in.read(c.weight);
      read_gaussian(in, model, c);
      in.read(c.clock.left, c.clock.wait);
      require_sound(
          c.weight > 0 && c.clock.left >= 0 && c.clock.left <= c.clock.wait && c.clock.wait < 1024,
          "a component is not a Gaussian of this model");
      total += c.weight;
    }
    require_sound(std::abs(total - 1) < 1e-6, "its weights do not add up to 1");
    progress.check.read(in, version);
    progress.root.clear();
    if (in.next<bool>()) in.read(progress.root.emplace_back());
    require_sound(progress.root.empty() || fits(progress.root[0]),
                  "its covariance's root is malformed");
  }
};

inline const Options& checked(const Options& options, Index tangents) {
  require(options.executor.ranks() == nullptr, "options.executor", "Mpi",
          "GaussianSum does not run across ranks");
  require(!options.regularisation.enabled(), "options.regularisation", "on",
          "GaussianSum's components have their own width, and take none");
  const char* const never_resamples = "GaussianSum does not resample";
  require(!options.resample_below, "options.resample_below", "set", never_resamples);
  require(is_systematic(options.resampler) || !is_systematic(Options{}.resampler),
          "options.resampler", "set", never_resamples);
  return validated(options, tangents);
}

template <class Model>
void require_valid(const Model& model, const std::vector<WeightedGaussian<Model>>& components,
                   Index ceiling) {
  require(static_cast<Index>(components.size()) <= ceiling, "the number of components",
          components.size(), "it cannot pass options.particles");
  double total = 0;
  for (const auto& given : components) {
    require(is_finite(given.weight) && given.weight >= 0, "a weight", given.weight,
            "it must be finite and not negative");
    require_size("a component's size", given.mean.size(), model.states());
    require_finite("a component's mean", given.mean);
    require_size("the size of a component's covariance", given.covariance.rows(), model.tangents());
    require_covariance("a component's covariance", given.covariance);
    total += given.weight;
  }
  require_positive("the sum of the weights", total);
}

}  // namespace pflow::detail::sum
