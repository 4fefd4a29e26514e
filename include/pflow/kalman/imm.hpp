/// @file
/// The interacting multiple model filter (Blom and Bar-Shalom 1988).
#pragma once

#include <pflow/kalman/detail/bank.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/modeless.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/model/transition/switching.hpp>
#include <pflow/posterior/detail/draws.hpp>
#include <pflow/posterior/detail/moments.hpp>

namespace pflow {

/// A Kalman filter for each mode of a `switching_transition`. Before a prediction, each starts from
/// a mixture of them all. They are EKFs, or UKFs with `Imm{model, UkfCovariance{}}`, and PDAFs
/// under a `clutter_likelihood`.
template <class ModelType, class Helper = EkfCovariance>
class Imm : public Updates<Imm<ModelType, Helper>> {
  static_assert(detail::has_modes<ModelType>,
                "pflow: Imm needs a switching_transition. For one mode, use a Kalman filter.");
  using Base = typename detail::Modeless<ModelType>::Type;
  static constexpr int modes = ModelType::Transition::modes;

 public:
  using Model = ModelType;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;

  /// The likelihood is an approximation, even if every mode is linear.
  static constexpr bool is_weighted = false;

  explicit Imm(Model model, Helper helper = {})
      : model_(std::move(model)), models_(detail::mode_models(model_)), helper_(std::move(helper)) {
    static_assert(Base::Prior::is_gaussian,
                  "pflow: Imm needs a Gaussian prior. GaussianSum takes any.");
    if constexpr (std::is_base_of_v<UkfCovariance, Helper>) helper_.require_fits(model_.tangents());
    for (int k = 0; k < modes * modes; ++k)
      log_chain_(k) = std::log(model_.transition().chain()(k));
    reset();
  }

  /// Moves the state on by one step. Throws `InvalidArgument`, and changes nothing, if the inputs
  /// lead to no finite Gaussian in a mode that is possible.
  template <class... Args>
  void predict(const Args&... inputs) {
    bank_ = predicted(inputs...);
    ++steps_;
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    const auto observation = model_.observe(model_.likelihood(), z);
    return absorb(observation, predicted(inputs...), steps_ + 1);
  }

  /// The mean over the modes. Its last entry is the likeliest mode.
  State mean() const {
    return detail::with_likeliest_mode(detail::leading<Base::state_size>(combined().mean),
                                       mode_probabilities());
  }

  /// The covariance over the modes, without the mode's number.
  Covariance covariance() const { return combined().covariance; }

  Vector<double, modes> mode_probabilities() const {
    return detail::tabulate<Vector<double, modes>>(
        modes, [&](Index k) { return std::exp(bank_.log_chances[k]); });
  }

  /// Gives every mode this estimate, whose mean has no mode's number. Their probabilities stay.
  /// Otherwise it is as a Kalman filter's.
  template <class Mean = typename Base::State, class Spread = Covariance>
  void set_estimate(const Mean& mean, const Spread& covariance) {
    bank_.beliefs.fill({detail::given_belief(base(), mean, covariance), {}});
    bank_.check = {};
  }

  /// The log-likelihood of all measurements taken in.
  double log_likelihood() const { return log_likelihood_; }

  const Model& model() const { return model_; }

  /// Each mode's Gaussian. The last entry of its mean is the mode's number.
  std::array<WeightedGaussian<Model>, modes> components() const {
    std::array<WeightedGaussian<Model>, modes> list;
    for (int k = 0; k < modes; ++k) {
      const auto& one = bank_.beliefs[k];
      list[k] = {std::exp(bank_.log_chances[k]),
                 detail::with_mode(one.mean, static_cast<typename Model::Scalar>(k)),
                 one.covariance};
    }
    return list;
  }

  /// Independent draws from the estimate, one in each column.
  Matrix<typename Model::Scalar, Model::state_size, Eigen::Dynamic> draw(
      Index count, std::uint64_t seed = 0) const {
    return detail::draw_terms(model_, detail::terms_of(*this), count,
                              {seed, steps_, Purpose::smoothing});
  }

  /// Starts again from the prior.
  void reset() {
    if constexpr (Base::Prior::is_gaussian) {
      bank_.beliefs.fill({{base().prior().mean(), base().prior().covariance()}, {}});
    }
    for (int k = 0; k < modes; ++k)
      bank_.log_chances[k] = std::log(model_.transition().initial()[k]);
    bank_.check = {};
    steps_ = 0;
    log_likelihood_ = 0;
  }

  /// Writes the filter's state to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity("Imm", model_).begin();
    out.write(std::int64_t{modes}, steps_, log_likelihood_);
    for (int k = 0; k < modes; ++k) {
      const auto& belief = bank_.beliefs[k];
      out.write(bank_.log_chances[k], belief.mean, belief.covariance, belief.root.has_value());
      belief.write_root(out);
    }
    bank_.check.write(out);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from the checkpoint of any `Imm` on this model. Throws `CheckpointError`, and
  /// changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    std::uint32_t version = 0;
    ArchiveReader in = detail::Identity("Imm", model_).open(stream, &version);
    detail::require_match("number of modes", in.next<std::int64_t>(), std::int64_t{modes});
    const auto steps = in.next<std::uint64_t>();
    const auto log_likelihood = in.next<double>();
    Bank bank = bank_;
    double total = 0;
    for (int k = 0; k < modes; ++k) {
      auto& belief = bank.beliefs[k];
      in.read(bank.log_chances[k]);
      detail::read_gaussian(in, base(), belief);
      belief.root.reset();
      if (in.next<bool>()) belief.read_root(in);
      total += std::exp(bank.log_chances[k]);
    }
    bank.check.read(in, version);
    in.require_end();
    detail::require_sound(detail::is_finite(log_likelihood), "its estimate is not finite");
    detail::require_sound(detail::is_finite(total) && std::abs(total - 1) < 1e-6,
                          "its modes' probabilities do not add up to 1");
    bank_ = bank;
    steps_ = steps;
    log_likelihood_ = log_likelihood;
  }

 private:
  friend class Updates<Imm>;
  using Bank = detail::Bank<Base, modes>;

  const Base& base() const { return std::get<0>(models_); }

  WeightedGaussian<Model> combined() const {
    return detail::mixture_moments(model_, detail::terms_in(components()));
  }

  template <class... Args>
  Bank predicted(const Args&... inputs) const {
    Bank next = bank_;
    int to = 0;
    std::apply([&](const auto&... one) { (predict_mode(one, to++, next, inputs...), ...); },
               models_);
    return next;
  }

  template <class One, class... Args>
  void predict_mode(const One& one, int to, Bank& next, const Args&... inputs) const {
    detail::MatchedMoments<Base> mixed(base());
    for (int from = 0; from < modes; ++from) {
      mixed.add(bank_.log_chances[from] + log_chain_(from, to), bank_.beliefs[from]);
    }
    next.log_chances[to] = mixed.log_total();
    if (!next.is_possible(to)) return;
    const auto& start = mixed.belief();
    const auto moved = detail::Precise<Helper>(helper_).predict(
        one, detail::PreciseBelief<One>{{start.mean, start.covariance}, start.root},
        one.checked_input(start.mean, inputs...));
    detail::require_finite("the predicted mean", moved.mean);
    detail::require_finite("the predicted covariance", moved.covariance);
    next.beliefs[to] = {{moved.mean, moved.covariance}, moved.root};
  }

  Report blank_report() const {
    Report report;
    report.step = steps_;
    report.warning = bank_.check.warning();
    return report;
  }

  template <class Observation>
  Innovation examine(const Observation& observation) const {
    return detail::BankUpdate<Base, Helper, modes, true>(base(), helper_, bank_,
                                                         detail::modeless(observation))
        .innovation;
  }

  template <class Observation>
  Innovation preview(const Observation& observation) const {
    return examine(observation);
  }

  template <class Observation>
  Report absorb(const Observation& observation) {
    return absorb(observation, bank_, steps_);
  }

  template <class Observation>
  Report absorb(const Observation& observation, const Bank& prior, std::uint64_t steps) {
    detail::BankUpdate<Base, Helper, modes> update(base(), helper_, prior,
                                                   detail::modeless(observation));
    bank_ = update.report.ok() ? update.bank : prior;
    update.report.step = steps_ = steps;
    if (update.report.ok()) log_likelihood_ += update.report.log_likelihood;
    return update.report;
  }

  Model model_;
  decltype(detail::mode_models(std::declval<const Model&>())) models_;
  Helper helper_;
  Matrix<double, modes> log_chain_;
  Bank bank_;
  std::uint64_t steps_ = 0;
  double log_likelihood_ = 0;
};

}  // namespace pflow
