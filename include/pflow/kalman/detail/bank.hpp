/// @file
/// One Gaussian for each mode, with the modes' probabilities, and their update by any observation.
///
/// Each Gaussian takes a Kalman update, or a PDAF's for a scan, and its mode's probability is
/// multiplied by the evidence p(z | mode). A PDAF by itself is a bank of one.
#pragma once

#include <pflow/kalman/detail/consistency.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/innovation.hpp>
#include <pflow/kalman/detail/scans/pdaf.hpp>

namespace pflow::detail {

template <class Model, int Modes>
struct Bank {
  /// That of a mode without a chance is left alone, and means nothing.
  std::array<PreciseBelief<Model>, Modes> beliefs;
  std::array<double, Modes> log_chances;
  ConsistencyCheck check;

  bool is_possible(int mode) const { return is_finite(log_chances[mode]); }

  /// A Kalman filter's checkpoint has no probability, and has its root last.
  template <bool HasModes>
  void write(ArchiveWriter& out) const {
    for (int k = 0; k < Modes; ++k) {
      if (HasModes) out.write(log_chances[k]);
      out.write(beliefs[k].mean, beliefs[k].covariance);
      if (HasModes) out.write(beliefs[k].root.has_value());
      if (HasModes) beliefs[k].write_root(out);
    }
    check.write(out);
    if (!HasModes) beliefs[0].write_root(out);
  }

  /// Into a new bank.
  template <bool HasModes>
  void read(ArchiveReader& in, std::uint32_t version, const Model& model) {
    double total = 0;
    for (int k = 0; k < Modes; ++k) {
      if (HasModes) in.read(log_chances[k]);
      read_gaussian(in, model, beliefs[k]);
      if (HasModes && in.next<bool>()) beliefs[k].read_root(in);
      total += std::exp(log_chances[k]);
    }
    check.read(in, version);
    if (!HasModes) beliefs[0].read_root(in);
    require_sound(is_finite(total) && std::abs(total - 1) < 1e-6,
                  "its modes' probabilities do not add up to 1");
  }
};

/// Updates a copy of a bank, which means nothing unless the report is then `ok`. With `ForGate` it
/// also finds the innovation, which is that of the likeliest mode and detection.
template <class Model, class Helper, int Modes, bool ForGate = false>
class BankUpdate {
 public:
  template <class Observation>
  BankUpdate(const Model& model, const Helper& helper, const Bank<Model, Modes>& prior,
             const Observation& observation)
      : bank(prior), model_(model), helper_(helper) {
    if (informs(observation)) take(observation);
    if (!report.ok()) {
      constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
      const bool is_impossible = report.status == Status::impossible;
      report.log_likelihood = is_impossible ? -infinity<double> : 0;
      report.warning = prior.check.warning();
      innovation = {unknown, observation.count(), is_impossible ? -infinity<double> : unknown};
      return;
    }
    if (report.warning == Warning::none) report.warning = bank.check.warning();
    innovation.log_likelihood = report.log_likelihood;
  }

  Bank<Model, Modes> bank;
  Report report;
  Innovation innovation;

 private:
  template <class Observation>
  void take(const Observation& observation) {
    if constexpr (is_scan<Observation>) {
      take_scan(observation);
    } else if constexpr (holds_scan<Observation>) {
      observation.parts().visit([&](const auto& part) {
        if (report.ok()) take(part);
      });
    } else {
      take_measurement(observation);
    }
  }

  template <class Observation>
  void take_measurement(const Observation& observation) {
    double top = -infinity<double>;
    Innovation fit;
    for (int k = 0; k < Modes; ++k) {
      if (!bank.is_possible(k)) continue;
      PreciseBelief<Model>& belief = bank.beliefs[k];
      const Precise<Helper> precise(helper_);
      if (const auto own =
              precise.update_by_gain(model_, observation, belief, belief, belief.growth)) {
        if ((bank.log_chances[k] += own->log_likelihood) <= top) continue;
        top = bank.log_chances[k];
        fit = {own->squared_innovation, observation.count(), own->log_likelihood};
        continue;
      }
      auto updated = precise.update_by_factors(model_, observation, belief);
      if (!updated.valid) report.status = Status::cannot_linearise;
      if (!updated.valid) return;
      if ((bank.log_chances[k] += updated.log_likelihood) > top) {
        top = bank.log_chances[k];
        if constexpr (ForGate) {
          fit = innovation_of(model_, Precise<Helper>(helper_), observation, belief);
        } else {
          fit = running_innovation(model_, observation, belief, updated);
        }
      }
      belief = {std::move(updated.belief), std::move(updated.root)};
    }
    normalise();
    note(bank.check.take(fit.squared_distance, fit.degrees_of_freedom), fit);
  }

  template <class Scan>
  void take_scan(const Scan& scan) {
    AssociationSums<Scan> associations(scan);
    double top = -infinity<double>;
    Innovation fit;
    for (int k = 0; k < Modes; ++k) {
      if (!bank.is_possible(k)) continue;
      const auto posterior =
          associate(model_, helper_, scan, bank.beliefs[k], [&](Index j, double log_weight) {
            log_weight += bank.log_chances[k];
            associations.add(j, log_weight);
            if constexpr (ForGate) {
              if (!(log_weight > top)) return;
              top = log_weight;
              fit = j < 0 ? Innovation{}
                          : innovation_of(model_, Precise<Helper>(helper_), scan.detection(j),
                                          bank.beliefs[k]);
            }
          });
      bank.log_chances[k] += posterior.log_total();
      if (bank.is_possible(k)) bank.beliefs[k] = posterior.belief();
    }
    note(bank.check.take_scan(normalise()), fit);
  }

  /// Returns the log of the evidence.
  double normalise() {
    double top = -infinity<double>;
    for (const double log_chance : bank.log_chances) {
      if (is_finite(log_chance)) {
        top = std::max(top, log_chance);
      } else if (is_nan(log_chance) || log_chance > 0) {
        report.status = Status::cannot_linearise;
      }
    }
    if (report.ok() && !is_finite(top)) report.status = Status::impossible;
    if (!report.ok()) return 0;
    // Apart from the sum's log, which a huge `top` would round away.
    for (double& log_chance : bank.log_chances) log_chance -= top;
    if constexpr (Modes > 1) {
      double total = 0;
      for (const double log_chance : bank.log_chances) total += std::exp(log_chance);
      const double log_total = std::log(total);
      for (double& log_chance : bank.log_chances) log_chance -= log_total;
      top += log_total;
    }
    report.log_likelihood += top;
    return top;
  }

  void note(Warning warning, const Innovation& fit) {
    if (warning != Warning::none) report.warning = warning;
    innovation.squared_distance += fit.squared_distance;
    innovation.degrees_of_freedom += fit.degrees_of_freedom;
  }

  const Model& model_;
  const Helper& helper_;
};

}  // namespace pflow::detail
