/// @file
/// Kalman filters, with the interface of the particle filters.
#pragma once

#include <pflow/kalman/detail/bank.hpp>
#include <pflow/kalman/detail/consistency.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/kalman/unscented.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/model/detail/traits.hpp>
#include <pflow/posterior/detail/draws.hpp>

namespace pflow {
namespace detail {

template <class Likelihood>
using IsLinearInClutter =
    decltype(Likelihood::has_constant_weights,
             static_cast<IsLinear<Plain<decltype(std::declval<Likelihood>().one())>>*>(nullptr));

}  // namespace detail

/// A filter that keeps one Gaussian, and moves it by a covariance helper's recursion. Under a
/// `clutter_likelihood` it is a probabilistic data association filter (PDAF).
template <class ModelType, class Helper>
class GaussianFilter : public Updates<GaussianFilter<ModelType, Helper>> {
 public:
  using Model = ModelType;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;

  /// The likelihood is exact on a linear Gaussian model, and an approximation on any other.
  static constexpr bool is_weighted = false;

  GaussianFilter(Model model, Helper helper)
      : model_(std::move(model)), helper_(std::move(helper)) {
    static_assert(
        !detail::has_modes<Model>,
        "pflow: one Gaussian cannot follow a switching_transition, so use Imm or GaussianSum.");
    static_assert(Model::Prior::is_gaussian || detail::has_modes<Model>,
                  "pflow: a Kalman filter needs a Gaussian prior. Particle filters take any.");
    reset();
  }

  /// Moves the state on by one step. Throws `InvalidArgument`, and changes nothing, if the inputs
  /// lead to no finite Gaussian.
  template <class... Args>
  void predict(const Args&... inputs) {
    keep(predicted(inputs...));
    ++steps_;
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    return absorb(model_.observe(model_.likelihood(), z), predicted(inputs...), steps_ + 1);
  }

  const State& mean() const { return belief_.mean; }
  const Covariance& covariance() const { return belief_.covariance; }

  /// The estimate as a mixture of one.
  std::array<WeightedGaussian<Model>, 1> components() const {
    return {{{1, mean(), covariance()}}};
  }

  /// Replaces the estimate, and ends any warning. The log-likelihood and the count of steps go on.
  /// Throws `InvalidArgument`, and changes nothing, unless these are a Gaussian over the state.
  template <class Mean = State, class Spread = Covariance>
  void set_estimate(const Mean& mean, const Spread& covariance) {
    belief_ = {detail::given_belief(model_, mean, covariance), {}};
    check_ = {};
  }

  /// The log-likelihood of all measurements taken in.
  double log_likelihood() const { return log_likelihood_; }

  const Model& model() const { return model_; }
  const Helper& helper() const { return helper_; }

  /// Independent draws from the estimate, one in each column.
  Matrix<typename Model::Scalar, Model::state_size, Eigen::Dynamic> draw(
      Index count, std::uint64_t seed = 0) const {
    return detail::draw_terms(model_, detail::terms_of(*this), count,
                              {seed, steps_, Purpose::smoothing});
  }

  /// Starts again from the prior.
  void reset() {
    if constexpr (Model::Prior::is_gaussian) {
      belief_ = {{model_.prior().mean(), model_.prior().covariance()}, {}};
    }
    steps_ = 0;
    log_likelihood_ = 0;
    check_ = {};
  }

  /// Writes the filter's state to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity("Kalman", model_).begin();
    out.write(steps_, log_likelihood_, belief_.mean, belief_.covariance);
    check_.write(out);
    belief_.write_root(out);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from the checkpoint of any Kalman filter on this model. Throws `CheckpointError`,
  /// and changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    std::uint32_t version = 0;
    ArchiveReader in = detail::Identity("Kalman", model_).open(stream, &version);
    const auto steps = in.next<std::uint64_t>();
    const auto log_likelihood = in.next<double>();
    detail::PreciseBelief<Model> belief;
    detail::read_gaussian(in, model_, belief);
    detail::ConsistencyCheck check;
    check.read(in, version);
    belief.read_root(in);
    in.require_end();
    detail::require_sound(detail::is_finite(log_likelihood), "its estimate is not finite");
    belief_ = std::move(belief);
    steps_ = steps;
    log_likelihood_ = log_likelihood;
    check_ = check;
  }

 private:
  friend class Updates<GaussianFilter>;
  template <class>
  friend class RtsSmoother;

  Report blank_report() const {
    Report report;
    report.step = steps_;
    report.warning = check_.warning();
    return report;
  }

  template <class Observation>
  Innovation examine(const Observation& observation) const {
    if constexpr (detail::holds_scan<Observation>) {
      return detail::BankUpdate<Model, Helper, 1, true>(model_, helper_, {{belief_}, {0}, check_},
                                                        observation)
          .innovation;
    } else {
      return detail::innovation_of(model_, detail::Precise(helper_), observation, belief_);
    }
  }

  template <class Observation>
  Innovation preview(const Observation& observation) const {
    return examine(observation);
  }

  template <class Observation>
  Report absorb(const Observation& observation) {
    return absorb(observation, belief_, steps_);
  }

  template <class... Args>
  detail::PreciseBelief<Model> predicted(const Args&... inputs) const {
    detail::PreciseBelief<Model> next = detail::Precise(helper_).predict(
        model_, belief_, model_.checked_input(belief_.mean, inputs...));
    // A sum is the quickest test, and only overflow makes it fail needlessly.
    if (!detail::is_finite(next.mean.sum() + next.covariance.sum())) {
      detail::require_finite("the predicted mean", next.mean);
      detail::require_finite("the predicted covariance", next.covariance);
    }
    return next;
  }

  template <class Observation>
  Report absorb(const Observation& observation, const detail::PreciseBelief<Model>& belief,
                std::uint64_t steps) {
    Report report;
    report.warning = check_.warning();
    if constexpr (detail::holds_scan<Observation>) {
      detail::BankUpdate<Model, Helper, 1> update(model_, helper_, {{belief}, {0}, check_},
                                                  observation);
      report = update.report;
      keep(report.ok() ? update.bank.beliefs[0] : belief);
      if (report.ok()) check_ = update.bank.check;
    } else if (detail::informs(observation)) {
      const auto updated =
          detail::Precise(helper_).update(model_, observation, belief, belief.mean);
      if (updated.valid && detail::is_finite(updated.log_likelihood)) {
        const Innovation fit = detail::running_innovation(model_, observation, belief, updated);
        report.warning = check_.take(fit.squared_distance, fit.degrees_of_freedom);
        report.log_likelihood = updated.log_likelihood;
        keep(updated.belief, updated.root);
      } else {
        report.status = Status::cannot_linearise;
        keep(belief);
      }
    } else {
      keep(belief);
    }
    report.step = steps_ = steps;
    if (report.ok()) log_likelihood_ += report.log_likelihood;
    return report;
  }

  // Eigen copies a fixed matrix by whole registers, but a move of one goes by smaller pieces.
  void keep(const Belief<Model>& belief, const std::optional<Covariance>& root) {
    belief_.root = root;
    static_cast<Belief<Model>&>(belief_) = belief;
  }

  void keep(const detail::PreciseBelief<Model>& belief) { keep(belief, belief.root); }

  Model model_;
  Helper helper_;
  detail::PreciseBelief<Model> belief_;
  std::uint64_t steps_ = 0;
  double log_likelihood_ = 0;
  detail::ConsistencyCheck check_;
};

/// The exact filter for a linear Gaussian model. In clutter it is a PDAF, which is not exact.
template <class Model>
class KalmanFilter : public GaussianFilter<Model, EkfCovariance> {
  static constexpr bool is_exact = detail::is_linear_sensor<typename Model::Likelihood>;
  static_assert(
      detail::has_modes<Model> ||
          (detail::is_linear_given_input<typename Model::Transition> &&
           !Model::Transition::has_scale &&
           (is_exact || detail::detected<detail::IsLinearInClutter, typename Model::Likelihood>)),
      "pflow: KalmanFilter needs linear_transition and gaussian_likelihood(linear(H), R). "
      "ExtendedKalmanFilter takes any model.");

 public:
  static constexpr bool is_weighted = is_exact;

  explicit KalmanFilter(Model model) : GaussianFilter<Model, EkfCovariance>(std::move(model), {}) {}
};

/// Linearises the model at the mean.
template <class Model>
class ExtendedKalmanFilter : public GaussianFilter<Model, EkfCovariance> {
 public:
  explicit ExtendedKalmanFilter(Model model)
      : GaussianFilter<Model, EkfCovariance>(std::move(model), {}) {}
};

/// Passes sigma points through the model.
template <class Model>
class UnscentedKalmanFilter : public GaussianFilter<Model, UkfCovariance> {
 public:
  explicit UnscentedKalmanFilter(Model model, UkfCovariance sigma_points = {})
      : GaussianFilter<Model, UkfCovariance>(std::move(model), sigma_points) {
    sigma_points.require_fits(this->model().tangents());
  }
};

}  // namespace pflow
