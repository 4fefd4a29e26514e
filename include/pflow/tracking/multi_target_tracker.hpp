/// @file
/// Follows an unknown number of targets through missed detections and false alarms.
///
/// Each possible target is a filter, a label and a probability that it exists. Belief propagation
/// shares out a scan's detections, and each detection may also start a track (Meyer and others
/// 2018). detail/scan_update.hpp has the formulas.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/gate.hpp>
#include <pflow/tracking/detail/scan_update.hpp>

namespace pflow {

/// Any call that throws leaves the tracker as it was.
template <class Filter>
class MultiTargetTracker {
  using Kind = detail::tracking::TrackFilter<Filter>;
  using PlainModel = typename Kind::PlainModel;
  using Shared = detail::tracking::SharedFilter<Filter>;

  using Per = detail::tracking::Survival::Per;
  static constexpr bool has_one_input = detail::may_be_time_step<typename PlainModel::Input>;

  static_assert(PlainModel::Prior::is_gaussian,
                "pflow: a tracker needs a Gaussian prior, which says where new targets appear.");

 public:
  using Model = typename Filter::Model;

  /// Every track gets a copy of `filter`. Its model's prior is the distribution of new targets.
  explicit MultiTargetTracker(const Filter& filter, const TrackerOptions& options = {})
      : shared_(blank_copy(filter)),
        plain_(detail::without_modes(filter.model())),
        options_(detail::tracking::validated(options)) {
    detail::require(options.survival.per != Per::second || has_one_input, "options.survival",
                    "per_second", "that needs a transition whose only input is the time step");
  }

  /// Moves all tracks on by one step.
  template <class... Args>
  void predict(const Args&... inputs) {
    forecast(inputs...);
    commit();
  }

  /// Takes in a scan, which is a range of detections, of the model's `clutter_likelihood`.
  template <class Scan>
  ScanReport update(const Scan& scan) {
    return update(model().likelihood(), scan);
  }

  /// Takes in a scan of another `clutter_likelihood`.
  template <class Sensor, class Scan>
  ScanReport update(const Sensor& sensor, const Scan& scan) {
    const auto detections = listed(scan);
    next_.assign(now_, shared_, [](const auto& /*entry*/, const Filter& /*own*/) {});
    return absorb(sensor, detections);
  }

  /// @cond INTERNAL
  template <class Scan>
  ScanReport update(const Scan& /*scan*/, const Gate& /*gate*/) {
    static_assert(detail::never<Scan>,
                  "pflow: a tracker gates each track itself, so call update without a Gate.");
    return {};
  }

  template <class Sensor, class Scan>
  ScanReport update(const Sensor& /*sensor*/, const Scan& scan, const Gate& gate) {
    return update(scan, gate);
  }
  /// @endcond

  /// `predict(inputs...)`, then `update(scan)`.
  template <class Scan, class... Args>
  ScanReport step(const Scan& scan, const Args&... inputs) {
    const auto detections = listed(scan);
    forecast(inputs...);
    return absorb(model().likelihood(), detections);
  }

  /// The tracks whose probability of existence is at least this, oldest first.
  std::vector<Track<Model>> tracks(double least_existence = 0.5) const {
    detail::require_fraction("the least existence", least_existence);
    std::vector<Track<Model>> found;
    for (Index i = 0; i < now_.size(); ++i) {
      const auto& entry = now_.entries[i];
      if (entry.existence < least_existence) continue;
      const Filter& own = shared_.open(now_.stored(i));
      found.push_back({entry.label, entry.existence, own.mean(), own.covariance()});
    }
    return found;
  }

  /// A track's filter, with its particles, components or modes. The reference is good until the
  /// next call that is not const.
  const Filter& filter(std::uint64_t label) const {
    const auto found = std::partition_point(now_.entries.begin(), now_.entries.end(),
                                            [&](const auto& entry) { return entry.label < label; });
    detail::require(found != now_.entries.end() && found->label == label, "the label", label,
                    "no present track has it");
    return shared_.show(label, now_.stored(found - now_.entries.begin()));
  }

  /// Who made the last scan's detections, by label. Negligible pairs are left out, and what a
  /// detection's probabilities lack of 1 is that of a false alarm.
  const std::vector<TrackAssociation>& associations() const { return associations_; }

  /// Starts a track for a target that is known of already, and gives its label. `mean` has no mode.
  template <class Mean = typename PlainModel::State, class Spread = typename Model::Covariance>
  std::uint64_t add_track(const Mean& mean, const Spread& covariance, double existence = 1) {
    const Belief<PlainModel> belief = detail::given_belief(plain_, mean, covariance);
    detail::require_fraction("the existence", existence);
    detail::require(now_.size() < options_.max_tracks, "options.max_tracks", options_.max_tracks,
                    "there are that many tracks already");
    const std::uint64_t label = now_.last_label + 1;
    now_.append(label, existence, shared_, shared_.stored_blank(),
                [&](const auto& /*entry*/, Filter& started) {
                  Kind::seed(started, label);
                  Kind::start(started, plain_, {{1, belief.mean, belief.covariance}});
                });
    return now_.last_label = label;
  }

  /// Forgets all tracks and labels.
  void reset() {
    next_.clear();
    commit();
    associations_.clear();
  }

  /// Writes all tracks to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = identity().begin();
    detail::write_nested(out, shared_.blank());
    now_.write(out, shared_);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from the checkpoint of a tracker with the same kind of filter and model, and keeps
  /// its own `TrackerOptions`. Throws `CheckpointError` if it is cut, corrupt or from something
  /// else.
  void load(std::istream& stream) {
    std::uint32_t version = 0;
    ArchiveReader in = identity().open(stream, &version);
    Filter blank = shared_.blank();
    detail::read_nested(in, blank);
    Shared shared(std::move(blank));
    next_.read(in, version, shared, options_.max_tracks);
    in.require_end();
    shared_ = std::move(shared);
    commit();
    associations_.clear();
  }

  const Model& model() const { return shared_.blank().model(); }
  const TrackerOptions& options() const { return options_; }

 private:
  template <class Sensor>
  using HasClutter = decltype(std::declval<const Sensor&>().log_rarity(0, 0), void());

  static Filter blank_copy(Filter filter) {
    if constexpr (detail::detected<detail::tracking::HasOptions, Filter>) {
      detail::require(filter.options().executor.ranks() == nullptr, "options.executor", "Mpi",
                      "a tracker needs all of a track's particles on one rank");
    }
    filter.reset();
    return filter;
  }

  void commit() {
    std::swap(now_, next_);
    shared_.forget_shown();
  }

  detail::Identity identity() const { return {"MultiTargetTracker", model()}; }

  template <class Scan>
  auto listed(const Scan& scan) const {
    const auto count = static_cast<Index>(std::distance(std::begin(scan), std::end(scan)));
    if (count > options_.max_detections) {
      detail::refuse("the number of detections", count,
                     detail::to_text("options.max_detections is ", options_.max_detections));
    }
    using Detection = detail::Evaluated<detail::Plain<decltype(*std::begin(scan))>>;
    return std::vector<Detection>(std::begin(scan), std::end(scan));
  }

  double survival_over([[maybe_unused]] const typename PlainModel::Input& input) const {
    const detail::tracking::Survival& survival = options_.survival;
    if constexpr (has_one_input) {
      constexpr bool is_timed = detail::knows_time_step<typename Model::Transition>;
      const double dt = std::get<0>(input);
      if (survival.per == Per::second ||
          (is_timed && (survival.per == Per::automatic || dt == 0))) {
        detail::require_time_step(dt);
        return std::pow(survival.chance, dt);
      }
    }
    return survival.chance;
  }

  /// Fills `next_`.
  template <class... Args>
  void forecast(const Args&... inputs) {
    // Bad inputs are refused even when there is no track to mind them.
    if (now_.size() == 0) plain_.checked_input(plain_.prior().mean(), inputs...);
    const auto input = PlainModel::input_of(inputs...);
    const double survival = survival_over(input);
    next_.assign(now_, shared_, [&](auto& entry, Filter& own) {
      own.predict(inputs...);
      entry.existence *= survival;
      if constexpr (decltype(entry.missed)::serves)
        entry.missed.predict(model(), input, entry.label);
    });
  }

  template <class Sensor, class Detection>
  ScanReport absorb(const Sensor& sensor, const std::vector<Detection>& scan) {
    ScanReport report;
    if constexpr (detail::detected<HasClutter, Sensor>) {
      detail::tracking::ScanUpdate<Filter, Sensor, Detection> update(shared_, plain_, options_,
                                                                     sensor, scan);
      report = update.run(next_, graph_, next_associations_);
    } else {
      static_assert(detail::never<Sensor>,
                    "pflow: a tracker's sensor is a clutter_likelihood(one_detection, "
                    "detection_probability, clutter_density).");
    }
    commit();
    std::swap(associations_, next_associations_);
    return report;
  }

  Shared shared_;
  PlainModel plain_;
  TrackerOptions options_;
  detail::tracking::TrackTable<Filter> now_;
  detail::tracking::TrackTable<Filter> next_;
  std::vector<TrackAssociation> associations_;
  std::vector<TrackAssociation> next_associations_;
  detail::tracking::AssociationGraph graph_;
};

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
