/// @file
/// The ways to hand a measurement to a filter, which are the same for all of them.
#pragma once

#include <pflow/kalman/detail/exclusion.hpp>
#include <pflow/kalman/gate.hpp>

namespace pflow {

/// @cond INTERNAL
/// The base that gives every filter its `update` and `innovation`.
// `Filter` has `absorb`, `examine` and `preview` for a checked observation, and `blank_report`.
template <class Filter>
class Updates {
 public:
  /// Takes in a measurement of the model's likelihood. A malformed one throws `InvalidArgument`,
  /// and other trouble comes back in the report. Either way the filter stays as it was.
  template <class Z>
  Report update(const Z& z) {
    return update(self().model().likelihood(), z);
  }

  /// Takes in a measurement of another likelihood.
  template <class Sensor, class Z>
  Report update(const Sensor& sensor, const Z& z) {
    return self().absorb(self().observe(sensor, z));
  }

  /// Takes in a measurement only if it passes the gate. Otherwise the status is `rejected`.
  template <class Z>
  Report update(const Z& z, const Gate& gate) {
    return update(self().model().likelihood(), z, gate);
  }

  /// The same for another likelihood. Of a repeated or joint one it takes in the readings that
  /// pass, and `Report::rejected` lists the others.
  template <class Sensor, class Z>
  Report update(const Sensor& sensor, const Z& z, const Gate& gate) {
    const auto observation = self().observe(sensor, z);
    auto examine = self().examiner();
    if constexpr (detail::detected<detail::HasReadings, Sensor, Z>) {
      const auto part = [&](const detail::Selection& selection) {
        return self().observe(detail::Selected<Sensor>{sensor, selection}, z);
      };
      auto outliers = detail::outliers_among(
          Sensor::readings(z), gate,
          [&](const detail::Selection& selection) { return examine(part(selection)); });
      if (outliers.empty()) return self().absorb(observation);
      const auto rest = part({outliers});
      Report report = detail::informs(rest) ? self().absorb(rest) : rejection();
      report.rejected = std::move(outliers);
      return report;
    } else {
      return gate.passes(examine(observation)) ? self().absorb(observation) : rejection();
    }
  }

  /// How `z` compares with its prediction, with the log-likelihood that `update(z)` would report.
  /// It costs as much as that update, and changes no later result.
  template <class Z>
  Innovation innovation(const Z& z) {
    return innovation(self().model().likelihood(), z);
  }

  /// The same for another likelihood.
  template <class Sensor, class Z>
  Innovation innovation(const Sensor& sensor, const Z& z) {
    return self().preview(self().observe(sensor, z));
  }

 private:
  /// A filter that takes exact measurements hides this.
  template <class Sensor, class Z>
  auto observe(const Sensor& sensor, const Z& z) {
    return self().model().observe(sensor, z);
  }

  /// Gives an observation's `Innovation`. A filter may hide this, to share work between the calls.
  auto examiner() {
    return [this](const auto& observation) { return this->self().examine(observation); };
  }

  Report rejection() {
    Report report = self().blank_report();
    report.status = Status::rejected;
    return report;
  }

  Filter& self() { return static_cast<Filter&>(*this); }
};
/// @endcond

}  // namespace pflow
