/// @file
/// The smoother of Rauch, Tung and Striebel (1965), with its extended and unscented forms.
///
/// Let (m, P) be a step's filtered estimate, (m-, P-) its prediction, and (m+, P+) the next step's
/// smoothed one. With the gain G = P F' (P-)^-1, the smoothed estimate is m + G (m+ - m-), with the
/// covariance P + G (P+ - P-) G'.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <vector>

namespace pflow {
namespace detail {

template <class Filter>
using HasHelper = decltype(std::declval<const Filter&>().helper());

}  // namespace detail

/// Runs a Kalman filter, and keeps what it needs to revise every estimate by later measurements.
/// It is exact over `KalmanFilter`, and makes the EKF's or UKF's approximations over those.
template <class Filter>
class RtsSmoother {
  static_assert(detail::detected<detail::HasHelper, Filter> &&
                    !detail::has_modes<typename Filter::Model>,
                "pflow: RtsSmoother needs one Gaussian at each step. Use KalmanFilter, "
                "ExtendedKalmanFilter or UnscentedKalmanFilter.");

 public:
  using Model = typename Filter::Model;

  explicit RtsSmoother(Filter filter) : filter_(std::move(filter)) {}

  /// As the filter's.
  template <class... Args>
  void predict(const Args&... inputs) {
    remember([&] { filter_.predict(inputs...); }, inputs...);
  }

  /// As the filter's, in any of its forms.
  template <class... Args>
  Report update(const Args&... arguments) {
    return filter_.update(arguments...);
  }

  /// As the filter's, in any of its forms.
  template <class... Args>
  Innovation innovation(const Args&... arguments) {
    return filter_.innovation(arguments...);
  }

  /// As the filter's.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    return remember([&] { return filter_.step(z, inputs...); }, inputs...);
  }

  const Filter& filter() const { return filter_; }

  /// Entry k is the state after k predictions, given all measurements so far.
  std::vector<Belief<Model>> smooth() const {
    std::vector<Belief<Model>> smoothed(past_.size() + 1);
    smoothed.back() = {filter_.mean(), filter_.covariance()};
    for (std::size_t k = past_.size(); k-- > 0;) smoothed[k] = revised(past_[k], smoothed[k + 1]);
    return smoothed;
  }

  /// Writes the filter and its past estimates to a binary stream. Throws `CheckpointError` if the
  /// stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity("RtsSmoother", filter_.model()).begin();
    detail::write_nested(out, filter_);
    out.write(std::uint64_t{past_.size()});
    for (const Past& past : past_) {
      ArchiveWriter root;
      past.filtered.write_root(root);
      out.write(past.filtered.mean, past.filtered.covariance, root.bytes(), past.input);
    }
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from a checkpoint of such a smoother on the same model. Throws `CheckpointError`,
  /// and changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    const Model& model = filter_.model();
    ArchiveReader in = detail::Identity("RtsSmoother", model).open(stream);
    Filter filter = filter_;
    detail::read_nested(in, filter);
    std::vector<Past> pasts;
    for (auto left = in.next<std::uint64_t>(); left > 0; --left) {
      auto& [belief, input] = pasts.emplace_back();
      detail::read_gaussian(in, model, belief);
      ArchiveReader root(in.next<std::string>());
      belief.read_root(root);
      root.require_end();
      in.read(input);
    }
    in.require_end();
    filter_ = std::move(filter);
    past_.swap(pasts);
  }

 private:
  struct Past {
    detail::PreciseBelief<Model> filtered;
    typename Model::Input input;
  };

  template <class Advance, class... Args>
  auto remember(const Advance& advance, const Args&... inputs) {
    past_.push_back({filter_.current(), filter_.model().checked_input(filter_.mean(), inputs...)});
    try {
      return advance();
    } catch (...) {
      past_.pop_back();
      throw;
    }
  }

  /// The covariance is a sum of squares, as in Joseph's form, so that it stays positive.
  Belief<Model> revised(const Past& past, const Belief<Model>& later) const {
    const Model& model = filter_.model();
    const auto step = filter_.helper().linear_step(model, past.filtered, past.input);
    const auto spread = step.covariance();
    const detail::Precise precise(filter_.helper());
    if (const auto diffuse = precise.smoothed(model, past.filtered, past.input, spread, later)) {
      return *diffuse;
    }
    const detail::Cholesky<typename Model::Scalar, Model::tangent_size> predicted(spread);
    const auto gain =
        detail::transposed(predicted.solve(detail::times_transposed(step.slopes, step.root)));
    const auto shift = detail::times(gain, model.space().minus(later.mean, step.mean));
    const auto unexplained = detail::subtract(step.root, detail::times(gain, step.slopes));
    return {model.space().plus(past.filtered.mean, shift),
            detail::add(detail::outer_square(unexplained),
                        detail::sandwich(gain, detail::add(step.noise, later.covariance)))};
  }

  Filter filter_;
  std::vector<Past> past_;
};

}  // namespace pflow
