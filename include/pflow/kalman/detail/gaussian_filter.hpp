/// @file
/// The calls of the Kalman filters and of the IMM: one Gaussian for each mode of the transition.
///
/// With one mode, a step is the covariance helper's recursion. With several, mode j first starts
/// from the moments of all modes' Gaussians, weighted by P(mode i) P(j | i), and an update
/// multiplies P(mode j) by that mode's evidence (Blom and Bar-Shalom 1988).
#pragma once

#include <pflow/kalman/detail/bank.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/mode_models.hpp>
#include <pflow/kalman/detail/narrowed.hpp>
#include <pflow/kalman/unscented.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/posterior/detail/draws.hpp>
#include <pflow/posterior/detail/moments.hpp>

namespace pflow::detail {

/// The base of the Kalman filters and of `Imm`. Under a `clutter_likelihood` each of its Gaussians
/// is a probabilistic data association filter (PDAF).
template <class ModelType, class Helper>
class GaussianFilter : public Updates<GaussianFilter<ModelType, Helper>> {
  static constexpr bool has_modes = detail::has_modes<ModelType>;
  static constexpr int modes = ModeModels<ModelType>::count;
  using Base = typename Modeless<ModelType>::Type;

 public:
  using Model = ModelType;
  using Scalar = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;

  /// The likelihood is exact on a linear Gaussian model, and an approximation on any other.
  static constexpr bool is_weighted = false;
  /// It has no particles for a smoother to follow back.
  static constexpr bool has_paths = false;

  GaussianFilter(Model model, Helper helper)
      : model_(std::move(model)), modes_(model_), helper_(std::move(helper)) {
    static_assert(Base::Prior::is_gaussian,
                  "pflow: a Kalman filter or Imm needs a Gaussian prior. GaussianSum and the "
                  "particle filters take any.");
    if constexpr (std::is_base_of_v<UkfCovariance, Helper>) helper_.require_fits(model_.tangents());
    reset();
  }

  /// Moves the state on by one step. Throws `InvalidArgument`, and changes nothing, if the inputs
  /// lead to no finite Gaussian in a mode that is possible.
  template <class... Args>
  void predict(const Args&... inputs) {
    if (!predicted_in_place(inputs...)) keep(predicted(inputs...));
    ++steps_;
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    const auto observation = observe(model_.likelihood(), z);
    return absorb(modeless(observation), predicted(inputs...), steps_ + 1);
  }

  /// With a switching transition, its last entry is the likeliest mode.
  std::conditional_t<has_modes, State, const State&> mean() const {
    if constexpr (has_modes) {
      const auto chances = mode_probabilities();
      return with_likeliest_mode(mixture_mean(base(), terms(chances)), chances);
    } else {
      return bank_.beliefs[0].mean;
    }
  }

  /// In the tangent space at the mean, and so without the mode's number.
  std::conditional_t<has_modes, Covariance, const Covariance&> covariance() const {
    if constexpr (has_modes) {
      return mixture_moments(base(), terms(mode_probabilities())).covariance;
    } else {
      return bank_.beliefs[0].covariance;
    }
  }

  /// The probability of each mode of a switching transition.
  Vector<double, modes> mode_probabilities() const {
    return tabulate<Vector<double, modes>>(modes,
                                           [&](Index k) { return std::exp(bank_.log_chances[k]); });
  }

  /// The one Gaussian, or one for each mode with the mode's number as the last entry of its mean.
  std::array<WeightedGaussian<Model>, modes> components() const {
    std::array<WeightedGaussian<Model>, modes> list;
    for (int k = 0; k < modes; ++k) {
      const auto& one = bank_.beliefs[k];
      if constexpr (has_modes) {
        list[k] = {std::exp(bank_.log_chances[k]), with_mode(one.mean, static_cast<Scalar>(k)),
                   one.covariance};
      } else {
        list[k] = {1, one.mean, one.covariance};
      }
    }
    return list;
  }

  /// Independent draws from the estimate, one in each column.
  Matrix<Scalar, Model::state_size, Eigen::Dynamic> draw(Index count,
                                                         std::uint64_t seed = 0) const {
    return draw_terms(model_, terms_of(*this), count, {seed, steps_, Purpose::smoothing});
  }

  /// Replaces the estimate, and ends any warning. The log-likelihood and the count of steps go on.
  /// With modes, their probabilities stay, and `mean` has no mode's number. Throws
  /// `InvalidArgument`, and changes nothing, unless these are a Gaussian over the state.
  template <class Mean = typename Base::State, class Spread = Covariance>
  void set_estimate(const Mean& mean, const Spread& covariance) {
    adopt(given_belief(base(), mean, covariance));
  }

  /// The log-likelihood of all measurements taken in.
  double log_likelihood() const { return log_likelihood_; }

  const Model& model() const { return model_; }
  const Helper& helper() const { return helper_; }

  /// Starts again from the prior.
  void reset() {
    if constexpr (Base::Prior::is_gaussian) {
      bank_.beliefs.fill({{base().prior().mean(), base().prior().covariance()}, {}});
    }
    if constexpr (has_modes) {
      for (int k = 0; k < modes; ++k)
        bank_.log_chances[k] = std::log(model_.transition().initial()[k]);
    }
    bank_.check = {};
    steps_ = 0;
    log_likelihood_ = 0;
  }

  /// Writes the filter's state to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = identity().begin();
    if constexpr (has_modes) out.write(std::int64_t{modes});
    out.write(steps_, log_likelihood_);
    bank_.template write<has_modes>(out);
    write_checkpoint(stream, checkpoint_version, out);
  }

  /// Continues from a checkpoint on this model, whichever helper made it. Throws `CheckpointError`,
  /// and changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    std::uint32_t version = 0;
    ArchiveReader in = identity().open(stream, &version);
    if constexpr (has_modes) {
      require_match("number of modes", in.next<std::int64_t>(), std::int64_t{modes});
    }
    const auto steps = in.next<std::uint64_t>();
    const auto log_likelihood = in.next<double>();
    require_sound(is_finite(log_likelihood), "its estimate is not finite");
    Bank bank{};
    bank.template read<has_modes>(in, version, base());
    in.require_end();
    bank_ = bank;
    steps_ = steps;
    log_likelihood_ = log_likelihood;
  }

  /// The estimate with the root of its covariance, for a smoother.
  const auto& current() const {
    if constexpr (has_modes) {
      return bank_;
    } else {
      return bank_.beliefs[0];
    }
  }

  /// @cond INTERNAL
  /// All that the filter has learnt. A tracker keeps one for each track, and has one filter.
  struct Snapshot {
    detail::Bank<Base, modes> bank{};
    std::uint64_t steps = 0;
    double log_likelihood = 0;
  };

  void store(Snapshot& snapshot) const {
    snapshot.bank = bank_;
    snapshot.steps = steps_;
    snapshot.log_likelihood = log_likelihood_;
  }

  void restore(const Snapshot& snapshot) {
    bank_ = snapshot.bank;
    steps_ = snapshot.steps;
    log_likelihood_ = snapshot.log_likelihood;
  }

  /// `set_estimate` without its checks.
  void adopt(const Belief<Base>& belief) {
    bank_.beliefs.fill({belief, {}});
    bank_.check = {};
  }
  /// @endcond

 private:
  friend class Updates<GaussianFilter>;
  using Bank = detail::Bank<Base, modes>;
  using One = PreciseBelief<Base>;
  /// What a prediction gives. One Gaussian goes without its bank, through which a step of the EKF
  /// takes 1.25 times as long.
  using Prior = std::conditional_t<has_modes, Bank, One>;

  template <class Sensor, class Z>
  auto observe(const Sensor& sensor, const Z& z) const {
    return model_.observe_even_exact(sensor, z);
  }

  Identity identity() const { return {has_modes ? "Imm" : "Kalman", model_}; }

  const Base& base() const {
    if constexpr (has_modes) {
      return std::get<0>(modes_.models);
    } else {
      return model_;
    }
  }

  auto terms(const Vector<double, modes>& chances) const {
    return [this, chances](const auto& visit) {
      for (int k = 0; k < modes; ++k) {
        if (chances[k] > 0) visit(chances[k], bank_.beliefs[k].mean, &bank_.beliefs[k].covariance);
      }
    };
  }

  template <class... Args>
  Prior predicted(const Args&... inputs) const {
    if constexpr (has_modes) {
      Bank next;
      next.check = bank_.check;
      const auto log_chain = modes_.log_chain(model_, Model::input_of(inputs...));
      int to = 0;
      std::apply(
          [&](const auto&... one) { (predict_mode(one, to++, log_chain, next, inputs...), ...); },
          modes_.models);
      return next;
    } else {
      return moved(model_, current(), inputs...);
    }
  }

  template <class... Args>
  bool predicted_in_place([[maybe_unused]] const Args&... inputs) {
    if constexpr (Precise<Helper>::template predicts_in_place<Model>) {
      One& kept = bank_.beliefs[0];
      return Precise(helper_).predict_in_place(model_, kept,
                                               model_.checked_input(kept.mean, inputs...));
    } else {
      return false;
    }
  }

  template <class Mode, class... Args>
  PreciseBelief<Mode> moved(const Mode& mode, const PreciseBelief<Mode>& start,
                            const Args&... inputs) const {
    auto next =
        Precise<Helper>(helper_).predict(mode, start, mode.checked_input(start.mean, inputs...));
    require_finite_prediction(next);
    return next;
  }

  template <class Mode, class... Args>
  void predict_mode(const Mode& mode, int to, const Matrix<double, modes>& log_chain, Bank& next,
                    const Args&... inputs) const {
    MatchedMoments<Base> mixed(base());
    do {
      for (int from = 0; from < modes; ++from) {
        mixed.add(bank_.log_chances[from] + log_chain(from, to), bank_.beliefs[from]);
      }
    } while (mixed.starts_again());
    next.log_chances[to] = mixed.log_total();
    if (!next.is_possible(to)) {
      next.beliefs[to] = bank_.beliefs[to];
      return;
    }
    const One& start = mixed.belief();
    const auto end = moved(mode, {{start.mean, start.covariance}, start.root}, inputs...);
    One& kept = next.beliefs[to];
    kept.mean = end.mean;
    kept.covariance = end.covariance;
    kept.root = end.root;
    kept.growth = end.growth;
  }

  Report blank_report() const {
    Report report;
    report.step = steps_;
    report.warning = bank_.check.warning();
    return report;
  }

  template <class Observation>
  Innovation examine(const Observation& observation) const {
    return narrowed(modeless(observation), [&](const auto& own) {
      if constexpr (has_modes || holds_scan<Observation>) {
        return BankUpdate<Base, Helper, modes, true>(base(), helper_, bank_, own).innovation;
      } else {
        return innovation_of(model_, Precise(helper_), own, current());
      }
    });
  }

  /// Users' helpers know only components that are listed at compile time.
  template <class Observation, class Use>
  PFLOW_INLINE auto narrowed(const Observation& observation, const Use& use) const {
    if constexpr (Precise<Helper>::takes_root) {
      return narrowing(base(), observation, use);
    } else {
      return use(observation);
    }
  }

  template <class Observation>
  Innovation preview(const Observation& observation) const {
    return examine(observation);
  }

  template <class Observation>
  Report absorb(const Observation& observation) {
    return absorb(modeless(observation), current(), steps_);
  }

  /// Keeps `prior` if the update fails.
  template <class Observation>
  Report absorb(const Observation& observation, const Prior& prior, std::uint64_t steps) {
    Report report =
        narrowed(observation, [&](const auto& own) { return this->update_from(prior, own); });
    report.step = steps_ = steps;
    if (report.ok()) log_likelihood_ += report.log_likelihood;
    return report;
  }

  template <class Observation>
  Report update_from(const Bank& prior, const Observation& observation) {
    const BankUpdate<Base, Helper, modes> update(base(), helper_, prior, observation);
    keep(update.report.ok() ? update.bank : prior);
    return update.report;
  }

  template <class Observation>
  PFLOW_INLINE Report update_from(const One& prior, const Observation& observation) {
    if constexpr (holds_scan<Observation>) {
      return update_from(Bank{{prior}, {0}, bank_.check}, observation);
    } else {
      Report report = blank_report();
      if (informs(observation)) {
        if (const std::optional<Innovation> fit = update_one(prior, observation)) {
          report.warning = bank_.check.take(fit->squared_distance, fit->degrees_of_freedom);
          report.log_likelihood = fit->log_likelihood;
          return report;
        }
        report.status = Status::cannot_linearise;
      }
      if (&prior != bank_.beliefs.data()) keep(prior);
      return report;
    }
  }

  /// Keeps the result, or gives nothing if the update fails. `prior` may be the one that is kept.
  template <class Observation>
  PFLOW_INLINE std::optional<Innovation> update_one(const One& prior,
                                                    const Observation& observation) {
    const Precise precise(helper_);
    One& kept = bank_.beliefs[0];
    if (const auto fit = precise.update_by_gain(model_, observation, prior, kept, kept.growth)) {
      kept.root.reset();
      return Innovation{fit->squared_innovation, observation.count(), fit->log_likelihood};
    }
    auto updated = precise.update_by_factors(model_, observation, prior);
    if (!updated.valid || !is_finite(updated.log_likelihood)) return std::nullopt;
    const Innovation fit = running_innovation(model_, observation, prior, updated);
    static_cast<Belief<Base>&>(kept) = updated.belief;
    kept.root = std::move(updated.root);
    kept.growth = unknown_growth<Scalar>;
    return fit;
  }

  // A copy leaves the estimate where a caller's view of it points.
  void keep(const One& belief) { bank_.beliefs[0] = belief; }
  void keep(const Bank& bank) { bank_ = bank; }

  Model model_;
  ModeModels<Model> modes_;
  Helper helper_;
  Bank bank_{};
  std::uint64_t steps_ = 0;
  double log_likelihood_ = 0;
};

}  // namespace pflow::detail
