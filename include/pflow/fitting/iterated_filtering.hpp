/// @file
/// Maximum likelihood for models that can only be simulated: IF2 (Ionides et al. 2015).
///
/// Each particle carries its own parameters, which take a random step before each prediction and
/// are resampled with it. Pass after pass over the data the steps shrink, and the parameters
/// gather at the maximum.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <iterator>
#include <pflow/cycle/options.hpp>
#include <pflow/fitting/bounds.hpp>
#include <pflow/model/state_space_model.hpp>

namespace pflow {

struct IteratedFilteringOptions {
  Index particles = 2000;
  Index passes = 50;
  /// Parameters walk on the free scale of their bounds: a log, log odds, or their own.
  Bounds bounds;
  /// The deviation of each parameter's steps in the first pass, on that scale. Zero holds it fixed.
  /// Left empty, the steps of one pass add up to a deviation of 0.3.
  Eigen::VectorXd first_steps;
  /// The last pass's deviations, as a share of the first's.
  double cooling = 0.1;
  /// The parameters that only the prior reads. They take one step in a pass, before its draw.
  std::vector<Index> prior_parameters;
  std::uint64_t seed = 0;
  /// The calling thread, `pflow::OpenMp{threads}` or your own pool. All give the same bits.
  Executor executor;
};

/// See `iterated_filtering`.
struct IteratedFit {
  /// The estimate: the last row of `trace`.
  Eigen::VectorXd parameters;
  /// A row for each pass: the parameters at the particles' mean on the free scale.
  Eigen::MatrixXd trace;
  /// For each pass, that of the model whose parameters walk, which shows progress but is not the
  /// estimate's. It is minus infinity if some measurement was impossible for every particle.
  Eigen::VectorXd log_likelihoods;
};

namespace detail {

template <class MakeModel>
class ParameterSwarm {
 public:
  using Model = Plain<std::invoke_result_t<const MakeModel&, const Eigen::VectorXd&>>;

  ParameterSwarm(const MakeModel& make_model, const Eigen::VectorXd& start, Index steps,
                 const IteratedFilteringOptions& options)
      : make_model_(make_model), options_(options), bounds_(checked_bounds(options.bounds, start)) {
    require(options.executor.ranks() == nullptr, "options.executor", "Mpi",
            "iterated filtering runs on one rank");
    require(options.particles >= 2 && options.particles <= most_particles, "options.particles",
            options.particles, "it must lie between 2 and 2^30");
    choose_deviations(start.size(), steps);
    free_ = unbounded(bounds_, start).replicate(1, options.particles);
    states_.resize(static_cast<std::size_t>(options.particles));
    spare_states_ = states_;
    ancestors_.resize(states_.size());
    weights_.resize(options.particles);
  }

  /// Draws the states from the prior. `shrink` multiplies the deviations of the pass's steps.
  void begin_pass(const RandomKey& key, double shrink) {
    shrink_ = shrink;
    for_each_model(key, first_deviations_, [&](const Model& model, Index i) {
      states_[i] = model.prior().template sample<typename Model::Scalar>(model.space(), key, i);
    });
  }

  /// Returns the log-likelihood of `z`. One that is impossible everywhere leaves all particles.
  template <class Z>
  double step(const RandomKey& key, const Z& z, const typename Model::Input& input) {
    for_each_model(key, deviations_, [&](const Model& model, Index i) {
      const auto observation = model.observe(model.likelihood(), z);
      const auto x = model.propagate(states_[i], input, key, i);
      weights_[i] = -infinity<double>;
      if (!all_finite(x)) return;
      states_[i] = x;
      using Read = typename Plain<decltype(observation)>::Read;
      weights_[i] = informs(observation) ? observation.log_density(Read::read(x)) : 0;
    });
    for (Index i = 0; i < weights_.size(); ++i) {
      if (is_finite(weights_[i]) || (!is_nan(weights_[i]) && weights_[i] < 0)) continue;
      refuse(to_text("the log-likelihood of measurement ", key.step - 1).c_str(), weights_[i],
             to_text("the model must be valid within options.bounds, and its parameters are ",
                     Eigen::RowVectorXd(bounded(bounds_, free_.col(i)).transpose())));
    }
    const double top = weights_.maxCoeff();
    if (!is_finite(top)) return top;
    for (double& weight : weights_) weight = std::exp(weight - top);
    resample(key);
    return top + std::log(weights_.mean());
  }

  Eigen::VectorXd estimate() const { return bounded(bounds_, free_.rowwise().mean()); }

 private:
  void choose_deviations(Index size, Index steps) {
    constexpr double spread_in_a_pass = 0.3;
    const bool given = options_.first_steps.size() > 0;
    deviations_ = Eigen::VectorXd::Constant(
        size, spread_in_a_pass / std::sqrt(static_cast<double>(steps + 1)));
    if (given) {
      require_size("the size of options.first_steps", options_.first_steps.size(), size);
      deviations_ = options_.first_steps;
      for (const double each : deviations_) admitted_amount(each, "one of options.first_steps");
    }
    first_deviations_ = deviations_;
    for (const Index j : options_.prior_parameters) {
      require(j >= 0 && j < size, "one of options.prior_parameters", j, "it must name a parameter");
      if (!given) first_deviations_[j] = spread_in_a_pass;
      deviations_[j] = 0;
    }
  }

  /// Moves each particle's parameters, and calls `body(its model, its index)`.
  template <class Body>
  void for_each_model(const RandomKey& key, const Eigen::VectorXd& deviations, const Body& body) {
    for_each_range(options_.executor, free_.cols(), heavy_grain, [&](Index begin, Index end) {
      Eigen::VectorXd parameters(free_.rows());
      for (Index i = begin; i < end; ++i) {
        RandomStream<double> random(key.with(Purpose::move), i);
        for (Index j = 0; j < free_.rows(); ++j) {
          free_(j, i) += shrink_ * deviations[j] * random.normal();
          parameters[j] = bounds_[j].bounded(free_(j, i));
        }
        body(make_model_(std::as_const(parameters)), i);
      }
    });
  }

  void resample(const RandomKey& key) {
    RandomStream<double> random(key.with(Purpose::resampling));
    Systematic{}(weights_, random, ancestors_);
    spare_free_.resizeLike(free_);
    for (Index i = 0; i < free_.cols(); ++i) {
      spare_free_.col(i) = free_.col(ancestors_[i]);
      spare_states_[i] = states_[ancestors_[i]];
    }
    free_.swap(spare_free_);
    states_.swap(spare_states_);
  }

  const MakeModel& make_model_;
  const IteratedFilteringOptions& options_;
  Bounds bounds_;
  Eigen::VectorXd first_deviations_;
  Eigen::VectorXd deviations_;
  double shrink_ = 1;
  Eigen::MatrixXd free_;
  Eigen::MatrixXd spare_free_;
  std::vector<typename Model::State> states_;
  std::vector<typename Model::State> spare_states_;
  Eigen::VectorXd weights_;
  std::vector<ParticleIndex> ancestors_;
};

}  // namespace detail

/// Climbs from `start` to the parameters under which `measurements` are likeliest. Each comes after
/// one prediction, whose inputs `input_at(k)` returns as a `std::tuple`.
///
/// `make_model(parameters)` is called for each particle and step, from any thread, so it should be
/// cheap. Throws `InvalidArgument` if a model within the bounds is invalid, or if no pass finds the
/// data possible.
template <class MakeModel, class Measurements, class InputAt>
IteratedFit iterated_filtering(const MakeModel& make_model, const Measurements& measurements,
                               const Eigen::VectorXd& start,
                               const IteratedFilteringOptions& options, const InputAt& input_at) {
  using Swarm = detail::ParameterSwarm<MakeModel>;
  const auto steps = static_cast<Index>(std::size(measurements));
  detail::require(steps >= 1, "the number of measurements", steps, "it must be at least 1");
  detail::require(options.passes >= 1, "options.passes", options.passes, "it must be at least 1");
  detail::require(detail::is_finite(options.cooling) && options.cooling > 0 && options.cooling <= 1,
                  "options.cooling", options.cooling, "it must lie in (0, 1]");
  Swarm swarm(make_model, start, steps, options);
  IteratedFit fit{start, Eigen::MatrixXd(options.passes, start.size()),
                  Eigen::VectorXd::Zero(options.passes)};
  Index impossible = 0;
  for (Index pass = 0; pass < options.passes; ++pass) {
    RandomKey key = RandomKey{options.seed, 0, Purpose::prior}.in_round(pass);
    const auto last = static_cast<double>(std::max<Index>(options.passes - 1, 1));
    swarm.begin_pass(key, std::pow(options.cooling, static_cast<double>(pass) / last));
    for (Index k = 0; k < steps; ++k) {
      ++key.step;
      const auto input =
          std::apply([](const auto&... u) { return Swarm::Model::input_of(u...); }, input_at(k));
      const double log_likelihood = swarm.step(key, measurements[k], input);
      if (!detail::is_finite(log_likelihood)) impossible = k;
      fit.log_likelihoods[pass] += log_likelihood;
    }
    fit.parameters = swarm.estimate();
    fit.trace.row(pass) = fit.parameters;
  }
  if (!detail::is_finite(fit.log_likelihoods.maxCoeff())) {
    detail::refuse(detail::to_text("measurement ", impossible).c_str(),
                   "impossible for every particle",
                   "some pass must explain all the data: try another start, or more particles");
  }
  return fit;
}

/// The same for a model without inputs.
template <class MakeModel, class Measurements>
IteratedFit iterated_filtering(const MakeModel& make_model, const Measurements& measurements,
                               const Eigen::VectorXd& start,
                               const IteratedFilteringOptions& options = {}) {
  return iterated_filtering(make_model, measurements, start, options,
                            [](Index /*k*/) { return std::tuple<>{}; });
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
