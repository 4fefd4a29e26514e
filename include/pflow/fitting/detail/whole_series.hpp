/// @file
/// All of a series' data at once, for methods that pass over it many times with other parameters.
/// Step t is the state after t predictions.
#pragma once

#include <optional>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/model/detail/traits.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/posterior/detail/moments.hpp>
#include <vector>

namespace pflow::detail {

template <class MakeModel>
using ModelFrom = Plain<std::invoke_result_t<const MakeModel&, const Eigen::VectorXd&>>;

template <class InputAt>
using IfInputAt = std::enable_if_t<std::is_invocable_v<const InputAt&, Index>>;

inline void require_series_particles(const char* field, Index count, Index least) {
  if (count >= least && count <= most_series_particles) return;
  refuse(field, count, to_text("it must lie between ", least, " and 2^24"));
}

/// Column t of `path`.
template <class State>
State state_on(const Eigen::MatrixXd& path, Index t) {
  return tabulate<State>(path.rows(),
                         [&](Index c) { return static_cast<EntryOf<State>>(path(c, t)); });
}

/// The same 64 draws from the model's prior at every call, one in each column.
template <class Model>
Eigen::MatrixXd fixed_prior_draws(const Model& model) {
  Eigen::MatrixXd draws(model.states(), 64);
  for (Index i = 0; i < draws.cols(); ++i) {
    const auto x = model.prior().template sample<typename Model::Scalar>(model.space(), {}, i);
    for (Index c = 0; c < x.size(); ++c) draws(c, i) = x[c];
  }
  return draws;
}

template <class Model>
struct RootedPrior {
  typename Model::State mean;
  typename Model::Covariance root;  ///< Of the covariance.
};

/// The model's prior if that is Gaussian, and otherwise one with the moments of its draws.
template <class Model>
RootedPrior<Model> gaussian_like(const Model& model) {
  using S = typename Model::Scalar;
  if constexpr (Model::Prior::is_gaussian) {
    return {model.prior().mean(), model.prior().noise().root().colour().matrix()};
  } else {
    const Eigen::MatrixXd draws = fixed_prior_draws(model);
    std::vector<typename Model::State> points;
    for (Index i = 0; i < draws.cols(); ++i)
      points.push_back(state_on<typename Model::State>(draws, i));
    const auto moments = mixture_moments(model, [&](const auto& visit) {
      for (const auto& x : points) {
        visit(1 / static_cast<double>(points.size()), x,
              static_cast<const typename Model::Covariance*>(nullptr));
      }
    });
    return {moments.mean, Cholesky<S, Model::tangent_size>(moments.covariance).lower()};
  }
}

/// A row of the data is a measurement, or an optional one.
template <class Z>
const Z* measurement_in(const Z& row) {
  return &row;
}
template <class Z>
const Z* measurement_in(const std::optional<Z>& row) {
  return row ? &*row : nullptr;
}

template <class Model, class Row>
class WholeSeries {
 public:
  template <class Measurements, class InputAt>
  WholeSeries(const Measurements& measurements, const InputAt& input_at, bool prior_is_measured)
      : lead_(prior_is_measured ? 0 : 1) {
    const auto count = static_cast<Index>(std::size(measurements));
    require(count >= 1, "the number of measurements", count, "it must be at least 1");
    for (Index k = 0; k < count; ++k) {
      rows_.emplace_back(measurements[k]);
      if (k + lead_ == 0) continue;
      inputs_.push_back(
          std::apply([](const auto&... u) { return Model::input_of(u...); }, input_at(k)));
    }
  }

  /// The number of states.
  Index steps() const { return static_cast<Index>(rows_.size()) + lead_; }

  /// Null if the step was not measured.
  auto measurement(Index t) const { return t < lead_ ? nullptr : measurement_in(rows_[t - lead_]); }

  /// Of the prediction that leads to step t.
  const typename Model::Input& input(Index t) const { return inputs_[t - 1]; }

  /// Notes that a run ended at step t, and gives its estimate: minus infinity or NaN.
  PFLOW_COLD double failure(Index t, Status status, Index particle) const {
    Report report;
    report.status = status;
    report.step = static_cast<std::uint64_t>(t);
    report.particle = particle;
    return failed_estimate(std::max<Index>(t - lead_, 0), report);
  }

 private:
  Index lead_;  ///< The predictions before the first measurement.
  std::vector<Row> rows_;
  std::vector<typename Model::Input> inputs_;
};

template <class Model, class Measurements>
using WholeSeriesOf =
    WholeSeries<Model, Evaluated<Plain<decltype(std::declval<const Measurements&>()[0])>>>;

/// A series with its measurements checked by one model. It refers to both.
template <class ModelType, class Row>
class ObservedSeries {
 public:
  using Model = ModelType;
  using Series = WholeSeries<Model, Row>;
  using Observation = decltype(std::declval<const Model&>().observe(
      std::declval<const Model&>().likelihood(), *std::declval<const Series&>().measurement(0)));

  ObservedSeries(const ModelType& model, const WholeSeries<ModelType, Row>& series)
      : model_(&model), series_(&series), observations_(static_cast<std::size_t>(series.steps())) {
    for (Index t = 0; t < steps(); ++t) {
      const auto* z = series.measurement(t);
      if (z == nullptr) continue;
      if (!informs(observations_[t].emplace(model.observe(model.likelihood(), *z)))) {
        observations_[t].reset();
      }
    }
  }

  const Model& model() const { return *model_; }
  const Series& data() const { return *series_; }
  Index steps() const { return series_->steps(); }
  const std::optional<Observation>& observation(Index t) const { return observations_[t]; }

  /// log p(the measurement of step t | x).
  template <class T>
  PFLOW_INLINE T log_density(Index t, const Vector<T, Model::state_size>& x) const {
    return observations_[t] ? T(observations_[t]->log_density(Observation::Read::read(x))) : T(0);
  }

 private:
  const Model* model_;
  const Series* series_;
  std::vector<std::optional<Observation>> observations_;
};

}  // namespace pflow::detail
