/// @file
/// The smoother of Rauch, Tung and Striebel (1965), for one Gaussian or a mixture of them.
///
/// Let (m, P) be a step's filtered estimate, (m-, P-) its prediction, and (m+, P+) the next step's
/// smoothed one. With the gain G = P F' (P-)^-1, the smoothed estimate is m + G (m+ - m-), with the
/// covariance P + G (P+ - P-) G'. detail/root_history.hpp finds that without the inverse, and
/// detail/correction.hpp extends it to mixtures.
#pragma once

#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/smoothing/detail/mixture_history.hpp>
#include <pflow/smoothing/detail/root_history.hpp>

namespace pflow {
namespace detail {

template <class Filter>
using HasHelper = decltype(std::declval<const Filter&>().helper());

}  // namespace detail

/// Entry k is about the state after k predictions.
template <class Estimate>
struct SmoothedSteps : std::vector<Estimate> {
  /// The steps, in order, at which going back found no answer. Each holds the filter's estimate,
  /// and the steps before it rest only on the measurements up to it.
  std::vector<std::size_t> unsmoothed;
};

/// Runs a Kalman filter, an `Imm` or a `GaussianSum`, and keeps what it needs to revise every
/// estimate by later measurements. It is exact on a linear Gaussian model, and approximate on any
/// other.
template <class Filter>
class RtsSmoother {
  static_assert(
      detail::has_components<Filter>,
      "pflow: RtsSmoother needs a Kalman filter, Imm or GaussianSum. For a particle filter, "
      "use BackwardSmoother or FixedLagSmoother.");

 public:
  using Model = typename Filter::Model;

  explicit RtsSmoother(Filter filter) : filter_(std::move(filter)) {
    if constexpr (has_roots) {
      if (filter_.components().size() == 1) roots_ = Roots(estimate());
    }
  }

  /// As the filter's.
  template <class... Args>
  void predict(const Args&... inputs) {
    remember([&] { filter_.predict(inputs...); }, inputs...);
    if constexpr (notes_predictions()) mixtures_.note_prediction(filter_.components());
  }

  /// As the filter's, in any of its forms.
  template <class... Args>
  Report update(const Args&... arguments) {
    const Report report = filter_.update(arguments...);
    follow(report, arguments...);
    return report;
  }

  /// As the filter's, in any of its forms.
  template <class... Args>
  Innovation innovation(const Args&... arguments) {
    return filter_.innovation(arguments...);
  }

  /// As the filter's. But over a `GaussianSum` with nonlinear motion, the prediction stands if your
  /// sensor's function throws, unless it does so at the first component's mean.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    if constexpr (notes_predictions()) {
      const Model& model = filter_.model();
      const auto observation = model.observe(model.likelihood(), z);
      observation.log_density(
          detail::as_matrix(decltype(observation)::Read::read(filter_.components()[0].mean)));
      predict(inputs...);
      return update(z);
    } else {
      const Report report = remember([&] { return filter_.step(z, inputs...); }, inputs...);
      follow(report, z);
      return report;
    }
  }

  const Filter& filter() const { return filter_; }

  /// Each step's mean and covariance, given all measurements so far.
  SmoothedSteps<Belief<Model>> smooth() const {
    const auto base = detail::without_modes(filter_.model());
    return smoothed<Belief<Model>>(
        {filter_.mean(), filter_.covariance()}, [](Belief<Model> one) { return one; },
        [&](const auto& mixture) { return Mixtures::moments(base, mixture); });
  }

  /// The same as weighted Gaussians, listed as the filter's `components()` are.
  SmoothedSteps<std::vector<WeightedGaussian<Model>>> smooth_components() const {
    using List = std::vector<WeightedGaussian<Model>>;
    const auto& last = filter_.components();
    return smoothed<List>(
        List(last.begin(), last.end()),
        [](const Belief<Model>& one) {
          return List{{1, one.mean, one.covariance}};
        },
        [](const auto& mixture) {
          List list;
          list.reserve(mixture.size());
          for (const auto& one : mixture) list.push_back(Mixtures::listed(one));
          return list;
        });
  }

  /// Entry k is Cov(x(k + 1), x(k)), given all measurements so far.
  std::vector<typename Model::Covariance> lag_one_covariances() const {
    static_assert(is_kalman, "pflow: lag-one covariances need a Kalman filter, an EKF or a UKF.");
    std::vector<typename Model::Covariance> all;
    if constexpr (is_kalman) {
      all.resize(roots_.count() - 1);
      roots_.go_back(filter_.model(), [&](std::size_t k, const auto& /*mean*/, const auto& /*root*/,
                                          const auto& with_later) { all[k] = with_later(); });
    }
    return all;
  }

  /// Writes the filter and its past estimates to a binary stream. Throws `CheckpointError` if the
  /// stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity("RtsSmoother", filter_.model()).begin();
    detail::write_nested(out, filter_);
    if constexpr (!is_kalman) mixtures_.write(out);
    roots_.write(out);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from a checkpoint of such a smoother on the same model. Throws `CheckpointError`,
  /// and changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    const Model& model = filter_.model();
    std::uint32_t version = 0;
    ArchiveReader in = detail::Identity("RtsSmoother", model).open(stream, &version);
    Filter filter = filter_;
    detail::read_nested(in, filter);
    Mixtures mixtures;
    Roots roots;
    if constexpr (!is_kalman) mixtures.read(in, model);
    if (version > 2) {
      roots.read(in, model);
    } else if constexpr (is_kalman) {
      roots.read_estimates(in, model, helper(), filter.current());
    }
    detail::require_sound(
        is_kalman ? !roots.empty() : roots.empty() || roots.count() == mixtures.count(),
        "it lacks steps");
    in.require_end();
    filter_ = std::move(filter);
    mixtures_ = std::move(mixtures);
    roots_ = has_roots ? std::move(roots) : Roots();
  }

 private:
  using Mixtures = detail::MixtureHistory<Model>;
  using Roots = detail::RootHistory<Model>;

  static constexpr bool has_helper = detail::detected<detail::HasHelper, Filter>;
  static constexpr bool is_kalman = has_helper && !detail::has_modes<Model>;

  static constexpr bool may_stay_gaussian() {
    if constexpr (detail::has_modes<Model>) {
      return false;
    } else {
      return detail::is_linear_gaussian<Model>;
    }
  }

  /// A `GaussianSum` is smoothed as a Kalman filter for as long as it is one.
  static constexpr bool has_roots = is_kalman || may_stay_gaussian();

  static constexpr bool notes_predictions() { return !has_helper && Mixtures::wants_predictions(); }

  /// The library's recursion on which the filter's is based.
  auto helper() const {
    if constexpr (has_helper) {
      if constexpr (std::is_base_of_v<UkfCovariance, detail::Plain<detail::HasHelper<Filter>>>) {
        return UkfCovariance(filter_.helper());
      } else {
        return EkfCovariance{};
      }
    } else {
      return EkfCovariance{};
    }
  }

  /// Whether the filter's update is that by the observation's rows at the predicted mean.
  template <class Observation>
  static constexpr bool updates_by_rows() {
    if constexpr (has_helper) {
      using Helper = detail::Plain<detail::HasHelper<Filter>>;
      return detail::Precise<Helper>::template updates_by_rows<Model, Observation>;
    } else {
      return Observation::is_linear;
    }
  }

  detail::PreciseBelief<Model> estimate() const {
    if constexpr (is_kalman) {
      return filter_.current();
    } else {
      return {{filter_.mean(), filter_.covariance()}, {}};
    }
  }

  template <class Advance, class... Args>
  auto remember(const Advance& advance, const Args&... inputs) {
    const Model& model = filter_.model();
    const auto input = Model::input_of(inputs...);
    if constexpr (has_roots) {
      if (!roots_.empty()) roots_.push(roots_.predicted(model, helper(), input));
    }
    bool has_mixture = false;
    try {
      if constexpr (!is_kalman) mixtures_.push(filter_.components(), input);
      has_mixture = !is_kalman;
      return advance();
    } catch (...) {
      if (!roots_.empty()) roots_.pop();
      if (has_mixture) mixtures_.pop();
      throw;
    }
  }

  /// Repeats an update on the roots, from the arguments of `update`.
  template <class First, class... Rest>
  void follow([[maybe_unused]] const Report& report, [[maybe_unused]] const First& first,
              [[maybe_unused]] const Rest&... rest) {
    if constexpr (has_roots) {
      if (roots_.empty() || !report.ok()) return;
      if ((!is_kalman && filter_.components().size() > 1) || report.added_draws > 0) {
        roots_ = Roots();
      } else if constexpr ((std::is_same_v<Rest, Gate> && ...)) {
        follow_sensor(report, filter_.model().likelihood(), first);
      } else {
        follow_sensor(report, first, std::get<0>(std::tie(rest...)));
      }
    }
  }

  template <class Sensor, class Z>
  void follow_sensor([[maybe_unused]] const Report& report, const Sensor& sensor, const Z& z) {
    const Model& model = filter_.model();
    if constexpr (updates_by_rows<decltype(model.observe(sensor, z))>()) {
      const auto measure = [&](const auto& used) {
        roots_.measure(model, model.observe_even_exact(used, z), filter_.mean());
      };
      if constexpr (detail::detected<detail::HasReadings, Sensor, Z>) {
        measure(detail::Selected<Sensor>{sensor, {report.rejected}});
      } else {
        measure(sensor);
      }
    } else {
      roots_.revise(model, estimate());
    }
  }

  template <class Estimate, class OfGaussian, class OfMixture>
  SmoothedSteps<Estimate> smoothed(Estimate last, [[maybe_unused]] const OfGaussian& of_gaussian,
                                   [[maybe_unused]] const OfMixture& of_mixture) const {
    SmoothedSteps<Estimate> all;
    all.resize(roots_.empty() ? mixtures_.count() : roots_.count());
    all.back() = std::move(last);
    if constexpr (has_roots) {
      if (!roots_.empty()) {
        roots_.go_back(filter_.model(), [&](std::size_t k, const auto& mean, const auto& root,
                                            const auto& /*with_later*/) {
          all[k] = of_gaussian({mean, detail::outer_square(root, detail::Shape::lower)});
        });
        return all;
      }
    }
    if constexpr (!is_kalman) {
      const auto keep = [&](std::size_t k, const auto& mixture, bool is_smoothed) {
        all[k] = of_mixture(mixture);
        if (!is_smoothed) all.unsmoothed.push_back(k);
      };
      if constexpr (has_helper) {
        mixtures_.go_back(filter_.model(), filter_.components(), 0, 0, keep);
      } else {
        mixtures_.go_back(filter_.model(), filter_.components(), filter_.options().particles,
                          filter_.options().seed, keep);
      }
      std::reverse(all.unsmoothed.begin(), all.unsmoothed.end());
    }
    return all;
  }

  Filter filter_;
  Mixtures mixtures_;
  Roots roots_;
};

}  // namespace pflow
