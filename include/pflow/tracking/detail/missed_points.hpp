/// @file
/// Carries a Gaussian track through a run of misses, where the detection probability varies.
///
/// A miss multiplies the belief by 1 - Pd(x), which at the edge of a sensor's view cuts a part off.
/// A Gaussian that is fitted to the rest reaches over the edge again. The next miss would cut that
/// off too, and so drive the track ever deeper into the blind zone. So from the first miss on, the
/// belief is held as weighted points, and the filter gets their mean and covariance.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/math/special.hpp>
#include <pflow/tracking/detail/track_filter.hpp>

namespace pflow::detail::tracking {

/// Halton's points in opposite pairs, with exactly the mean and covariance of a standard normal.
template <class Point>
std::vector<Point> even_normals(Index count, Index size) {
  using S = EntryOf<Point>;
  std::vector<Point> points(static_cast<std::size_t>(count), zeros<Point>(size));
  for (Index axis = 0, base = 1; axis < size; ++axis) {
    for (Index divisor = 0; divisor != base;) {
      ++base;
      for (divisor = 2; base % divisor != 0;) ++divisor;
    }
    for (Index k = 0; k < count / 2; ++k) {
      double place = 0;
      double digit = 1;
      for (Index rest = k + 1; rest > 0; rest /= base)
        place += static_cast<double>(rest % base) * (digit /= static_cast<double>(base));
      points[2 * k][axis] = static_cast<S>(normal_quantile(place));
      points[2 * k + 1][axis] = -points[2 * k][axis];
    }
  }
  auto scatter = zeros<Matrix<S, rows_of<Point>>>(size, size);
  for (const Point& point : points) scatter = add(scatter, outer_square(point));
  const Cholesky<S, rows_of<Point>> root(scaled(1 / static_cast<S>(count), scatter));
  for (Point& point : points) point = root.forward(point);
  return points;
}

template <class Filter>
class MissedPoints {
  using Model = typename Filter::Model;
  using Kind = TrackFilter<Filter>;

 public:
  /// Other filters hold such a belief themselves.
  static constexpr bool serves = has_components<Filter> && !detected<HasOptions, Filter>;

  bool empty() const { return states_.empty(); }

  void clear() {
    states_.clear();
    weights_.clear();
    steps_ = 0;
  }

  void predict(const Model& model, const typename Model::Input& input, std::uint64_t label) {
    if (empty()) return;
    const RandomKey key{label, ++steps_};
    for (std::size_t i = 0; i < states_.size(); ++i) {
      states_[i] = model.propagate(states_[i], input, key, static_cast<Index>(i));
      if (!all_finite(states_[i])) return clear();
    }
  }

  /// log E[1 - Pd(x)].
  template <class Read, class Sensor>
  double log_miss(const Sensor& sensor) const {
    double sum = 0;
    for (std::size_t i = 0; i < states_.size(); ++i) sum += weights_[i] * miss_at<Read>(sensor, i);
    return std::log(sum);
  }

  /// Returns false, and holds no points, if the filter should take the miss itself.
  template <class Read, class Sensor>
  bool take_miss(const Sensor& sensor, const typename Kind::PlainModel& plain, Filter& filter) {
    if (empty()) {
      Belief<typename Kind::PlainModel> belief{Kind::plain(filter.mean()), filter.covariance()};
      const auto log_miss = [&](const auto& p) { return sensor.log_miss(p); };
      if (reweight<Read>(plain, belief, log_miss).evenness > even_enough) return false;
      fill(filter);
    }
    double total = 0;
    double squares = 0;
    for (std::size_t i = 0; i < states_.size(); ++i) {
      total += weights_[i] *= miss_at<Read>(sensor, i);
      squares += square(weights_[i]);
    }
    const auto needed = static_cast<double>(least_for_each_axis * plain.tangents());
    if (!is_finite(total) || total * total <= needed * squares) {
      clear();
      return false;
    }
    for (double& weight : weights_) weight /= total;
    const auto whole = mixture_moments(filter.model(), [&](const auto& visit) {
      const typename Model::Covariance* const none = nullptr;
      for (std::size_t i = 0; i < states_.size(); ++i) visit(weights_[i], states_[i], none);
    });
    filter.set_estimate(Kind::plain(whole.mean), whole.covariance);
    return true;
  }

  void write(ArchiveWriter& out) const { out.write(states_, weights_, steps_); }

  void read(ArchiveReader& in, const Model& model) {
    in.read(states_, weights_, steps_);
    bool sound = states_.size() == weights_.size() && (serves || empty());
    for (std::size_t i = 0; sound && i < states_.size(); ++i) {
      sound = states_[i].size() == model.states() && all_finite(states_[i]) &&
              is_finite(weights_[i]) && weights_[i] >= 0;
    }
    require_sound(sound, "a missed track's points are impossible");
  }

 private:
  static constexpr Index for_each_gaussian = 1024;
  /// Fewer effective points would give a poor covariance.
  static constexpr Index least_for_each_axis = 8;
  /// A miss that leaves this effective share of the points leaves the belief all but Gaussian.
  static constexpr double even_enough = 0.95;

  template <class Read, class Sensor>
  double miss_at(const Sensor& sensor, std::size_t i) const {
    return std::exp(sensor.log_miss(as_matrix(Read::read(Kind::plain(states_[i])))));
  }

  void fill(const Filter& filter) {
    using S = typename Model::Scalar;
    const Model& model = filter.model();
    const auto normals =
        even_normals<Vector<S, Model::tangent_size>>(for_each_gaussian, model.tangents());
    for_each_term(filter, [&](double weight, const auto& mean, const auto* covariance) {
      const Cholesky<S, Model::tangent_size> root(*covariance);
      for (const auto& normal : normals) {
        states_.push_back(model.space().plus(mean, times(root.lower(), normal)));
        weights_.push_back(weight / for_each_gaussian);
      }
    });
  }

  std::vector<typename Model::State> states_;
  std::vector<double> weights_;
  std::uint64_t steps_ = 0;
};

}  // namespace pflow::detail::tracking
