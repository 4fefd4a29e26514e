/// @file
/// Late measurements, by running a filter again from an earlier copy of itself.
///
/// The calls of about one horizon are kept, with a few copies of the filter among them. A late
/// measurement is put in its place, and the calls after the last copy before it are made again.
/// That is exact for any filter, where retrodiction is an approximation for all but the linear one.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <iomanip>
#include <pflow/filter/detail/kept_calls.hpp>

namespace pflow {
namespace detail {

template <class Smoother>
using HasFilter = decltype(std::declval<const Smoother&>().filter());
template <class Tracker>
using HasTracks = decltype(std::declval<const Tracker&>().tracks());

}  // namespace detail

/// Stands for the time step among the inputs of `OutOfSequence::predict`.
inline constexpr detail::Elapsed elapsed{};

/// Gives any filter time-stamped predictions and measurements. Its state is always, bit for bit,
/// what the filter would have reached by taking them in the order of their times.
///
/// At one time the prediction comes first, and measurements follow as they arrived. A measurement
/// inside a prediction cuts that in two if one of its inputs is `elapsed`, unless it is refused or
/// empty. Otherwise it measures the state at the prediction's nearer end. One that is ahead of the
/// last prediction waits for the next.
template <class Filter>
class OutOfSequence {
  static_assert(!detail::detected<detail::HasFilter, Filter> &&
                    !detail::detected<detail::HasTracks, Filter>,
                "pflow: OutOfSequence takes a filter, not a tracker or a smoother, so sort their "
                "measurements by time before you pass them on.");

 public:
  using Model = typename Filter::Model;

  /// `filter` holds the state at the time `start`. Measurements may be up to `horizon` late. It
  /// keeps at most eight copies of the filter, and the calls of about one horizon.
  OutOfSequence(Filter filter, double horizon, double start = 0)
      : now_(std::move(filter)), scratch_(now_), horizon_(horizon), start_(start), time_(start) {
    detail::require_positive("the horizon", horizon);
    detail::require(detail::is_finite(start), "the starting time", start, "it must be finite");
    copies_.push_back({start, now_});
  }

  /// Moves the state on to `time`, which must be later than that of the last prediction. If it
  /// throws, nothing has changed.
  template <class... Args>
  void predict(double time, const Args&... inputs) {
    if (!detail::is_finite(time) || time <= time_) {
      refuse("the prediction's time", time, "it must be finite and later than " + to_text(time_));
    }
    const std::size_t place = predictions_.insert(time, inputs...);
    const bool in_order = measurements_.up_to(time_) == measurements_.size();
    take(predictions_, place, in_order, time_, time - time_);
    span_ = time - std::exchange(time_, time);
    if (in_order) keep_copy(time, now_);
    forget();
  }

  /// Takes in a measurement that was made at `time`, and gives its report. `arguments` are those of
  /// the filter's `update`. They are copied, but for a sensor that is passed as
  /// `std::cref(sensor)`. Throws `InvalidArgument` unless `accepts(time)`. If it throws, nothing
  /// has changed.
  template <class... Args>
  Report update(double time, const Args&... arguments) {
    if (!accepts(time)) {
      refuse("the measurement's time", time,
             "it must lie between " + to_text(earliest()) + " and " + to_text(time_ + horizon_) +
                 ": within the horizon of the last prediction, and not before the start");
    }
    const std::size_t place = measurements_.insert(time, arguments...);
    if (waits(time, time_, span_)) return preview(place);
    const bool is_last = time >= time_ && place + 1 == measurements_.size();
    return take(measurements_, place, is_last, time, 0);
  }

  /// Whether `time` is within the horizon of the last prediction, and not before the start.
  bool accepts(double time) const {
    return detail::is_finite(time) && time >= earliest() && time <= time_ + horizon_;
  }

  /// The time of the last prediction.
  double time() const { return time_; }

  /// The filter after all predictions and measurements so far.
  const Filter& filter() const { return now_; }

  typename Model::State mean() const { return now_.mean(); }
  typename Model::Covariance covariance() const { return now_.covariance(); }
  double log_likelihood() const { return now_.log_likelihood(); }

 private:
  using Call = detail::KeptCall<Filter>;

  /// The filter after the prediction to `time`, and before the measurements of that time.
  struct Copy {
    double time;
    Filter filter;
  };

  /// More copies would shorten a replay by at most a quarter of the horizon.
  static constexpr double copies_per_horizon = 4;

  /// Bounds a preview's time after a prediction that was very short.
  static constexpr int most_previewed = 1000;

  /// Times since 1970 need more digits than other numbers in a message.
  static std::string to_text(double time) {
    return detail::to_text(std::setprecision(std::numeric_limits<double>::digits10), time);
  }

  [[noreturn]] static void refuse(const char* field, double time, const std::string& rule) {
    throw InvalidArgument(field, to_text(time), rule);
  }

  double earliest() const { return std::max(start_, time_ - horizon_); }

  /// Whether a measurement must wait for the prediction after the one of this `span` to `end`. A
  /// prediction that cannot be cut is expected to last as long as the one before.
  bool waits(double time, double end, double span) const {
    const bool cuts = predictions_.size() == 0 || last_prediction().takes_elapsed;
    return time - end > (cuts ? 0 : span / 2);
  }

  const Call& last_prediction() const { return predictions_[predictions_.size() - 1]; }

  /// The report that a waiting measurement would get if the last prediction's inputs held on.
  Report preview(std::size_t place) {
    try {
      scratch_ = now_;
      if (predictions_.size() == 0) {
        measurements_[place].run(scratch_, 0);  // It refuses a bad one now, and not later.
        return {};
      }
      Report report;
      double clock = time_;
      for (std::size_t k = measurements_.up_to(time_); k <= place; ++k) {
        const double time = measurements_[k].time;
        if (!waits(time, time_, span_)) continue;
        for (int steps = 0; waits(time, clock, span_) && steps < most_previewed; ++steps) {
          last_prediction().run(scratch_, time - clock);
          clock = last_prediction().takes_elapsed ? time : clock + span_;
        }
        report = measurements_[k].run(scratch_, 0);
      }
      return report;
    } catch (...) {
      measurements_.remove(place, place + 1);
      throw;
    }
  }

  /// Applies the call at `place`, which changes nothing before the time `from`.
  template <class Calls>
  Report take(Calls& calls, std::size_t place, bool is_last, double from, double span) {
    try {
      if (is_last) return calls[place].run(now_, span);
      const Report report = replay(from, &calls[place]);
      std::swap(now_, scratch_);
      return report;
    } catch (...) {
      calls.remove(place, place + 1);
      if (!is_last) replay(from, nullptr);  // The failed one has overwritten later copies.
      throw;
    }
  }

  /// Takes `scratch_` from the last copy at or before `from` to the present, and renews the later
  /// copies. Gives the report of the measurement `wanted`.
  Report replay(double from, const Call* wanted) {
    for (std::size_t k = measurements_.up_to(from); k < measurements_.size(); ++k)
      measurements_[k].is_skipped = false;
    Report report;
    while (!replay_once(from, wanted, report)) {
    }
    return report;
  }

  /// Returns false if it cut a prediction for a measurement that changed nothing, and has marked
  /// that. Noise and chances that act once in a prediction would otherwise act twice.
  bool replay_once(double from, const Call* wanted, Report& report) {
    while (copies_[used_ - 1].time > from) --used_;
    scratch_ = copies_[used_ - 1].filter;
    double clock = copies_[used_ - 1].time;
    double span = span_;
    std::size_t next = measurements_.before(clock);
    const auto next_time = [&] {
      while (next < measurements_.size() && measurements_[next].is_skipped) ++next;
      return next < measurements_.size() ? measurements_[next].time
                                         : std::numeric_limits<double>::max();
    };
    const auto measure = [&] {
      const Call& measurement = measurements_[next++];
      const Report made = measurement.run(scratch_, 0);
      if (&measurement == wanted) report = made;
      return made.ok();
    };
    const auto advance = [&](const Call& prediction, double time) {
      prediction.run(scratch_, time - clock);
      clock = time;
    };

    for (std::size_t k = predictions_.up_to(clock); k < predictions_.size(); ++k) {
      const Call& prediction = predictions_[k];
      span = prediction.time - clock;
      const double middle = clock + span / 2;
      while (prediction.takes_elapsed ? next_time() < prediction.time : next_time() <= middle) {
        const bool cuts = prediction.takes_elapsed && next_time() > clock;
        if (cuts) advance(prediction, next_time());
        const Call& measurement = measurements_[next];
        if (const bool taken = measure(); cuts && (!taken || measurement.is_empty(scratch_))) {
          measurement.is_skipped = true;
          return false;
        }
      }
      advance(prediction, prediction.time);
      while (next_time() < clock) measure();
      keep_copy(clock, scratch_);
    }
    while (!waits(next_time(), clock, span)) measure();
    return true;
  }

  void keep_copy(double time, const Filter& filter) {
    if (time - copies_[used_ - 1].time < horizon_ / copies_per_horizon) return;
    if (used_ == copies_.size()) {
      copies_.push_back({time, filter});
    } else {
      copies_[used_].time = time;
      copies_[used_].filter = filter;
    }
    ++used_;
  }

  /// Drops what no acceptable measurement can need.
  void forget() {
    while (used_ > 1 && copies_[1].time <= earliest()) {
      std::rotate(copies_.begin(), copies_.begin() + 1, copies_.end());
      --used_;
      predictions_.remove(0, predictions_.up_to(copies_[0].time));
      measurements_.remove(0, measurements_.before(copies_[0].time));
    }
  }

  Filter now_;
  Filter scratch_;
  double horizon_;
  double start_;
  double time_;
  /// The length of the last prediction.
  double span_ = 0;
  /// The first `used_` are in use, oldest first. The others lend their memory to later copies.
  std::vector<Copy> copies_;
  std::size_t used_ = 1;
  detail::KeptCalls<Filter, true> predictions_;
  detail::KeptCalls<Filter, false> measurements_;
};

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
