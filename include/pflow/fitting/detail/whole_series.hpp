/// @file
/// All of a series' data at once, for methods that pass over it many times with other parameters.
/// Step t is the state after t predictions.
#pragma once

#include <optional>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/model/detail/traits.hpp>
#include <pflow/model/state_space_model.hpp>
#include <vector>

namespace pflow::detail {

template <class MakeModel>
using ModelFrom = Plain<std::invoke_result_t<const MakeModel&, const Eigen::VectorXd&>>;

template <class InputAt>
using IfInputAt = std::enable_if_t<std::is_invocable_v<const InputAt&, Index>>;

inline void require_series_particles(const char* field, Index count, Index least) {
  if (count >= least && count <= Index{1} << 24) return;
  refuse(field, count, to_text("it must lie between ", least, " and 2^24"));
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
