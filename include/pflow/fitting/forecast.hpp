/// @file
/// The distributions of future states and measurements, from any filter. The filter is only read.
///
/// Paths start at systematic draws from the posterior, and are simulated by the model. Where it is
/// linear with Gaussian noise, the moments are instead the Kalman prediction's, which are exact.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <numeric>
#include <pflow/cycle/detail/pending.hpp>
#include <pflow/fitting/detail/mild_bend.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/model/detail/traits.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/particles/detail/moments.hpp>
#include <pflow/posterior/detail/draws.hpp>
#include <pflow/posterior/detail/moments.hpp>

namespace pflow {

struct ForecastOptions {
  /// How many paths are simulated.
  Index draws = 1000;
  /// With one seed, the forecasts of states and of measurements follow the same paths.
  std::uint64_t seed = 0;
};

/// The forecast for one step. Its moments follow exactly from the filter's where the model is
/// linear with Gaussian noise, and are those of the draws elsewhere.
struct Predictive {
  Eigen::VectorXd mean;
  Eigen::MatrixXd covariance;
  /// A column for each path, in the same order at every step. `Quantiles(draws.row(i))` gives
  /// intervals.
  Eigen::MatrixXd draws;
  /// How many paths have ended so far, as a filter drops particles, because their next state was
  /// not finite. They have no column.
  Index dropped = 0;
  /// The number of each column's path. It is the column's own until a path is dropped.
  std::vector<Index> paths = {};
};

/// The mean and covariance of a forecast for one step.
struct ForecastMoments {
  Eigen::VectorXd mean;
  Eigen::MatrixXd covariance;
};

namespace detail {

template <class Sensor>
using HasLinearNoiseLaw = std::enable_if_t<Sensor::is_linear, typename Sensor::Law::Noise>;

template <class Sensor>
using HasGaussianLaw = std::enable_if_t<Sensor::Law::is_gaussian, typename Sensor::Law::Noise>;

/// Entry by entry, since g++ warns of reads that Eigen's copy of a small matrix never makes.
template <class Result, class Mean, class Covariance>
void set_moments(Result& result, const Mean& mean, const Covariance& covariance) {
  result.mean = tabulate<Eigen::VectorXd>(mean.size(), [&](Index i) { return double{mean[i]}; });
  result.covariance =
      tabulate<Eigen::MatrixXd>(covariance.rows(), covariance.cols(),
                                [&](Index i, Index j) { return double{covariance(i, j)}; });
}

template <class Model>
inline constexpr bool has_exact_measurements =
    has_linear_noise<Model>&& detected<HasLinearNoiseLaw, typename Model::Likelihood>;

/// H m and H P H' + R.
template <class Result, class Model>
void set_measured_moments(Result& result, const Model& model, const Belief<Model>& state) {
  using Read = typename Model::Likelihood::Read;
  const auto& map = model.likelihood().function().map();
  const auto read = as_matrix(Read::read(transposed(Read::read(state.covariance))));
  set_moments(result, map(as_matrix(Read::read(state.mean))),
              add(sandwich(map, read), model.likelihood().law().noise.covariance()));
}

/// The Kalman prediction of a linear model, after a check of its inputs.
template <class Model, class... Args>
void predict_exactly(const Model& model, Belief<Model>& state, const std::tuple<Args...>& given) {
  const auto input =
      std::apply([&](const Args&... u) { return model.checked_input(state.mean, u...); }, given);
  state = EkfCovariance{}.predict(model, state, input);
}

/// `moments(k, result)` fills in step k, one after another.
template <class Moments>
std::vector<ForecastMoments> for_steps(Index steps, const Moments& moments) {
  require(steps >= 0, "steps", steps, "it cannot be negative");
  std::vector<ForecastMoments> result(static_cast<std::size_t>(steps));
  for (Index k = 0; k < steps; ++k) moments(k, result[k]);
  return result;
}

/// The measurements of a sensor, as far as `mixture_moments` needs a model.
template <class Observation, class S>
struct MeasurementSpace {
  using Scalar = S;
  using Space = Plain<decltype(std::declval<const Observation&>().space())>;
  using State = typename Observation::template Value<S>;
  static constexpr int tangent_size = tangent_size_of<Space, rows_of<State>>();
  using Covariance = Matrix<S, tangent_size>;

  const Observation& observation;

  const Space& space() const { return observation.space(); }
  Index states() const { return observation.measured().size(); }
  Index tangents() const { return observation.law().noise.size(); }
};

/// Sets the moments of the measurement of a Gaussian filter's state. Returns false if the
/// measurement's function bends too much.
template <class Filter, class... Context>
bool set_mild_moments(ForecastMoments& result, const Filter& filter,
                      const std::tuple<Context...>& context) {
  using Model = typename Filter::Model;
  using S = typename Model::Scalar;
  const Model& model = filter.model();
  // Any measurement will do, since only its function and its noise are read.
  const auto observe = [&](const Context&... known) {
    RandomStream<S> random({});
    const auto z = draw_measurement<Model>(model.likelihood(), filter.mean(), random, known...);
    return model.observe_even_exact(
        model.likelihood(), Reading<decltype(as_matrix(z)), Context...>(as_matrix(z), known...));
  };
  const auto observation = std::apply(observe, context);
  using Measurements = MeasurementSpace<Plain<decltype(observation)>, S>;
  std::vector<WeightedGaussian<Measurements>> terms;
  if (!for_each_mild_bend(filter, observation, ForecastOptions{}.draws,
                          [&](double weight, const auto& bend) {
                            terms.push_back({weight, bend.mean(), convert<S>(bend.covariance())});
                          })) {
    return false;
  }
  const auto whole = mixture_moments(Measurements{observation}, terms_in(terms));
  set_moments(result, whole.mean, whole.covariance);
  return true;
}

/// Fills in the moments of the draws, which are points of `space`.
template <int Size, class Space>
void find_moments(Predictive& result, const Space& space) {
  ParticleSet<double, Size> set;
  set.resize(Share::of(result.draws.cols()), result.draws.rows());
  for (Index j = 0; j < set.size(); ++j)
    set.set_block(j, Vector<double, Size>(result.draws.col(j)));
  set.weights().assign_equal(Executor());
  const auto mean = weighted_mean(set, space, Executor());
  set_moments(result, mean, weighted_covariance(set, space, mean, Executor()));
}

/// Paths from a filter's estimate on.
template <class Model>
class ForecastPaths {
 public:
  using S = typename Model::Scalar;

  template <class Filter>
  ForecastPaths(const Filter& filter, Index steps, const ForecastOptions& options)
      : model_(filter.model()),
        // A round of its own, so that a forecast does not repeat the simulation that made the data.
        key_(RandomKey{options.seed, 0, Purpose::simulated_state}.in_round(1)),
        states_(draw_terms(model_, terms_of(filter), options.draws,
                           {options.seed, 0, Purpose::smoothing}, Sampling::systematic)) {
    require(options.draws >= 1, "the number of draws", options.draws,
            "it must lie between 1 and 2^30");
    paths_.resize(static_cast<std::size_t>(options.draws));
    std::iota(paths_.begin(), paths_.end(), 0);
    require(steps >= 0, "steps", steps, "it cannot be negative");
    if constexpr (has_linear_noise<Model>) exact_ = {filter.mean(), filter.covariance()};
  }

  template <class... Args>
  void advance(const std::tuple<Args...>& given) {
    const auto input = std::apply([](const Args&... u) { return Model::input_of(u...); }, given);
    ++key_.step;
    Index kept = 0;
    for (Index j = 0; j < states_.cols(); ++j) {
      const auto next = simulated_step(model_, state(j), input, key_of(j));
      if (!all_finite(next)) continue;
      states_.col(kept) = next;
      paths_[kept++] = paths_[j];
    }
    // This names the cause, where the inputs are to blame.
    if (kept == 0 || has_linear_noise<Model>)
      model_.transition().require_valid(model_.space(), state(0), input);
    require(kept > 0, "every forecast state", "NaN or infinite",
            "the transition must give finite ones");
    dropped_ += states_.cols() - kept;
    if (kept < states_.cols()) states_ = states_.leftCols(kept).eval();
    paths_.resize(static_cast<std::size_t>(kept));
    if constexpr (has_linear_noise<Model>) exact_ = EkfCovariance{}.predict(model_, exact_, input);
  }

  Predictive states() const {
    Predictive result{{}, {}, states_.template cast<double>(), dropped_, paths_};
    if constexpr (has_linear_noise<Model>) {
      set_moments(result, exact_.mean, exact_.covariance);
    } else {
      find_moments<Model::state_size>(result, model_.space());
    }
    if constexpr (has_modes<Model>) {
      const auto modes = result.draws.row(Model::state_size - 1).array();
      double& likeliest = result.mean[Model::state_size - 1] = 0;
      for (int k = 1; k < Model::Transition::modes; ++k) {
        if ((modes == k).count() > (modes == likeliest).count()) likeliest = k;
      }
    }
    return result;
  }

  template <class... Context>
  Predictive measurements(const std::tuple<Context...>& context) const {
    using Sensor = typename Model::Likelihood;
    const Sensor& sensor = model_.likelihood();
    const auto draw = [&](Index j) {
      RandomStream<S> random(key_of(j).with(Purpose::simulated_measurement));
      const auto with = [&](const Context&... known) {
        return draw_measurement<Model>(sensor, state(j), random, known...);
      };
      return convert<double>(as_matrix(std::apply(with, context)));
    };
    Predictive result{{}, {}, Eigen::MatrixXd(draw(0).size(), states_.cols()), dropped_, paths_};
    for (Index j = 0; j < states_.cols(); ++j) {
      const auto z = draw(j);
      require_size("the size of a drawn measurement", z.size(), result.draws.rows());
      std::copy(z.begin(), z.end(), result.draws.col(j).begin());
    }
    require_finite("the forecast's measurements", result.draws);
    constexpr int size = rows_of<decltype(draw(0))>;
    if constexpr (has_exact_measurements<Model>) {
      set_measured_moments(result, model_, exact_);
    } else if constexpr (detected<HasSpace, Sensor>) {
      find_moments<size>(result, sensor.space());
    } else {
      find_moments<size>(result, Euclidean{});
    }
    return result;
  }

 private:
  typename Model::State state(Index j) const { return states_.col(j); }

  /// A simulated step takes the streams of two particles.
  RandomKey key_of(Index j) const { return {key_.seed, key_.step, key_.purpose, 2 * paths_[j]}; }

  const Model& model_;
  RandomKey key_;
  Matrix<S, Model::state_size, Eigen::Dynamic> states_;
  std::vector<Index> paths_;
  Index dropped_ = 0;
  Belief<Model> exact_;
};

}  // namespace detail

/// Entry k is the state after k + 1 more predictions. `input_at(k)` returns the inputs of that
/// prediction as a `std::tuple`.
template <class Filter, class InputAt = detail::NoInputs>
std::vector<Predictive> forecast_states(const Filter& filter, Index steps,
                                        const ForecastOptions& options = {},
                                        const InputAt& input_at = {}) {
  detail::ForecastPaths<typename Filter::Model> paths(detail::filter_in(filter), steps, options);
  std::vector<Predictive> result;
  for (Index k = 0; k < steps; ++k) {
    paths.advance(input_at(k));
    result.push_back(paths.states());
  }
  return result;
}

/// The same for the measurements of those states. `context_at(k)` returns what a `Reading` would
/// hold besides its value.
template <class Filter, class InputAt = detail::NoInputs, class ContextAt = detail::NoInputs>
std::vector<Predictive> forecast_measurements(const Filter& filter, Index steps,
                                              const ForecastOptions& options = {},
                                              const InputAt& input_at = {},
                                              const ContextAt& context_at = {}) {
  detail::ForecastPaths<typename Filter::Model> paths(detail::filter_in(filter), steps, options);
  std::vector<Predictive> result;
  for (Index k = 0; k < steps; ++k) {
    paths.advance(input_at(k));
    result.push_back(paths.measurements(context_at(k)));
  }
  return result;
}

/// The moments of `forecast_states` without its paths, at the cost of `steps` predictions. Where
/// they are not exact, they are what the filter itself would predict.
template <class Source, class InputAt = detail::NoInputs>
std::vector<ForecastMoments> forecast_state_moments(const Source& source, Index steps,
                                                    const InputAt& input_at = {}) {
  using Model = typename Source::Model;
  const auto& filter = detail::filter_in(source);
  if constexpr (detail::has_linear_noise<Model>) {
    Belief<Model> state{filter.mean(), filter.covariance()};
    return detail::for_steps(steps, [&](Index k, ForecastMoments& result) {
      detail::predict_exactly(filter.model(), state, input_at(k));
      detail::set_moments(result, state.mean, state.covariance);
    });
  } else {
    auto ahead = filter;
    return detail::for_steps(steps, [&](Index k, ForecastMoments& result) {
      std::apply([&](const auto&... u) { ahead.predict(u...); }, input_at(k));
      detail::set_moments(result, ahead.mean(), ahead.covariance());
    });
  }
}

/// The same for the measurements. A Gaussian filter's need no paths if the noise is Gaussian and
/// the function bends little. Any others that are not exact are those of `forecast_measurements`.
template <class Source, class InputAt = detail::NoInputs, class ContextAt = detail::NoInputs>
std::vector<ForecastMoments> forecast_measurement_moments(const Source& source, Index steps,
                                                          const InputAt& input_at = {},
                                                          const ContextAt& context_at = {}) {
  using Model = typename Source::Model;
  const auto& filter = detail::filter_in(source);
  if constexpr (detail::has_exact_measurements<Model>) {
    Belief<Model> state{filter.mean(), filter.covariance()};
    return detail::for_steps(steps, [&](Index k, ForecastMoments& result) {
      detail::predict_exactly(filter.model(), state, input_at(k));
      detail::set_measured_moments(result, filter.model(), state);
    });
  } else {
    if constexpr (detail::has_components<detail::Plain<decltype(filter)>> &&
                  detail::detected<detail::HasGaussianLaw, typename Model::Likelihood>) {
      auto ahead = filter;
      bool mild = true;
      auto moments = detail::for_steps(steps, [&](Index k, ForecastMoments& result) {
        if (!mild) return;
        std::apply([&](const auto&... u) { ahead.predict(u...); }, input_at(k));
        mild = detail::set_mild_moments(result, ahead, context_at(k));
      });
      if (mild) return moments;
    }
    const auto drawn = forecast_measurements(filter, steps, {}, input_at, context_at);
    return detail::for_steps(steps, [&](Index k, ForecastMoments& result) {
      result = {drawn[k].mean, drawn[k].covariance};
    });
  }
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
