/// @file
/// What a Gaussian sum remembers between steps, and the checks on what it is given.
#pragma once

#include <pflow/cycle/options.hpp>
#include <pflow/cycle/recovery_rule.hpp>
#include <pflow/gaussian_sum/detail/workspace.hpp>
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
  bool crowded = false;        ///< See `Splitter`.
  bool shares_a_bend = false;  ///< See `predict_others`.
  ConsistencyCheck check;
  FitRecord fit;
  std::int64_t added_draws = 0;
  Covariance noise;  ///< The process noise since the last update.
  /// While the filter is a Kalman filter, that filter's square root of a diffuse covariance, if it
  /// has one. Swapping a `std::optional` of a matrix draws a false warning from g++ 12.
  List<Covariance> root{1};

  void add_noise(const Covariance& more) {
    if (finite_entries(more)) noise += more;
  }

  /// Counts an update that has succeeded, and hands its report what has been waiting for one.
  void take_update(const Innovation& innovation, Report& report) {
    ++events;
    log_likelihood += report.log_likelihood;
    noise.setZero();
    report.dropped += std::exchange(dropped, 0);
    report.added_draws += std::exchange(added_draws, 0);
    if (std::exchange(shares_a_bend, false)) report.warning = Warning::degenerate;
    const Warning warning = check.take(innovation.squared_distance, innovation.degrees_of_freedom);
    if (warning != Warning::none) report.warning = warning;
  }

  void keep_root(const std::optional<Covariance>& found) {
    root.clear();
    if (found) root.push_back(*found);
  }
};

template <class Model>
struct Current : Posterior<Model> {
  Progress<Model> progress;

  Current(Index ceiling, Index tangents) : Posterior<Model>(ceiling), progress(tangents) {}

  void write(ArchiveWriter& out) const {
    out.write(progress.events, progress.steps, progress.log_likelihood, progress.dropped,
              progress.noise);
    write_mixture(out, this->mixture);
    progress.check.write(out);
    out.write(!progress.root.empty());
    for (const auto& root : progress.root) out.write(root);
    const FitRecord& fit = progress.fit;
    out.write(progress.added_draws, fit.usual, fit.recent, fit.updates, fit.scatter, fit.evidence);
    out.write(progress.crowded, progress.shares_a_bend, std::int64_t{this->others.count()});
    for (Index b = 0; b < this->others.count(); ++b) write_mixture(out, this->others[b]);
  }

  /// Before format 3 there was one mixture, whose components kept no total of their errors.
  void read(ArchiveReader& in, std::uint32_t version, const Model& model) {
    const auto fits = [&](const typename Model::Covariance& a) {
      return a.rows() == model.tangents() && a.cols() == model.tangents() && all_finite(a);
    };
    in.read(progress.events, progress.steps, progress.log_likelihood, progress.dropped,
            progress.noise);
    require_sound(is_finite(progress.log_likelihood) && fits(progress.noise),
                  "its estimate is not finite");
    read_mixture(in, version, model, this->mixture);
    progress.check.read(in, version);
    progress.root.clear();
    if (in.next<bool>()) in.read(progress.root.emplace_back());
    require_sound(progress.root.empty() || fits(progress.root[0]),
                  "its covariance's root is malformed");
    FitRecord& fit = progress.fit = {};
    progress.added_draws = 0;
    if (version >= 3)
      in.read(progress.added_draws, fit.usual, fit.recent, fit.updates, fit.scatter, fit.evidence);
    require_sound(
        progress.added_draws >= 0 && is_finite(fit.usual + fit.recent + fit.scatter + fit.evidence),
        "its record of fits is impossible");
    progress.crowded = version >= 3 && in.next<bool>();
    progress.shares_a_bend = version >= 3 && in.next<bool>();
    const auto count = version < 3 ? 0 : in.next<std::int64_t>();
    require_sound(count >= 0 && count < model.tangents(), "its number of mixtures is impossible");
    this->others.clear();
    for (Mixture<Model> other; this->others.count() < count; this->others.push_back(other))
      read_mixture(in, version, model, other);
  }

 private:
  template <class Components>
  static void write_mixture(ArchiveWriter& out, const Components& components) {
    out.write(static_cast<std::int64_t>(components.size()));
    for (const auto& c : components) {
      out.write(c.weight, c.mean, c.covariance, c.error.left, c.error.wait);
      out.write(c.error.total, c.error.rate, c.error.decay);
    }
  }

  static void read_mixture(ArchiveReader& in, std::uint32_t version, const Model& model,
                           Mixture<Model>& into) {
    into.clear();
    double total = 0;
    for (auto left = in.next<std::int64_t>(); left > 0; --left) {
      auto& c = into.emplace_back();
      MotionError& error = c.error;
      in.read(c.weight);
      read_gaussian(in, model, c);
      in.read(error.left, error.wait);
      if (version >= 3) in.read(error.total, error.rate, error.decay);
      require_sound(c.weight > 0 && error.left >= 0 && error.left <= error.wait &&
                        error.wait <= rule::longest_wait &&
                        is_finite(error.total + error.rate + error.decay),
                    "a component is not a Gaussian of this model");
      total += c.weight;
    }
    require_sound(std::abs(total - 1) < 1e-6, "its weights do not add up to 1");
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
