/// @file
/// A Gaussian measurement as independent numbers, each linear in the state's error.
///
/// With R = L D L' for a diagonal D of ones and zeros, the entries of L^-1 (z - h) are independent.
/// Those with a 0 in D are exact.
#pragma once

#include <pflow/kalman/detail/least_squares/each_row.hpp>
#include <pflow/kalman/unscented.hpp>
#include <pflow/model/detail/misfit.hpp>

namespace pflow::detail {

/// `residual` = `slopes`' error + N(0, `noise`^2).
template <class Model>
struct StateRow {
  const Vector<typename Model::Scalar, Model::tangent_size>& slopes;
  typename Model::Scalar residual;
  typename Model::Scalar noise;
  bool is_exact;
};

/// The deviation of a number's noise. An exact one still has the rounding error of its residual.
/// Where exact measurements magnify the mean's errors, as under a moving average that is not
/// invertible, the covariance then grows with those errors, and the filter stays stable.
template <class Point, class Slope, class S>
S noise_of(bool is_exact, const Point& point, const Slope& slope, S residual) {
  if (!is_exact) return 1;
  S magnitude = std::abs(residual);
  for (Index k = 0; k < point.size(); ++k) magnitude += std::abs(slope(k) * point[k]);
  return 2 * epsilon<S> * magnitude;
}

/// The numbers of the components of a state that `read` lists, as a point that a part can read.
template <class Model, class Read>
auto places_read(const Model& model, const Read& read) {
  using S = typename Model::Scalar;
  return Vector<S, Read::template size<Model::state_size>>::NullaryExpr(
      read.count(model.states()), [read](Index i) { return static_cast<S>(read.index(i)); });
}

/// Turns slopes by some components of the state into slopes by the tangent vector at `x`.
template <class Model>
class TangentSlopes {
  using S = typename Model::Scalar;
  using Tangent = Vector<S, Model::tangent_size>;

 public:
  TangentSlopes(const Model& model, [[maybe_unused]] const typename Model::State& x)
      : slopes_(sized<Tangent>(model.tangents())) {
    if constexpr (!flat) chart_ = plus_jacobian(model.space(), x);
  }

  /// The result is good until the next call.
  template <class Places, class Slope>
  const Tangent& operator()(const Places& places, const Slope& slope) {
    slopes_.setZero();
    for (Index k = 0; k < places.size(); ++k) {
      const auto place = static_cast<Index>(places[k]);
      if constexpr (flat) {
        slopes_[place] += slope(k);
      } else {
        for (Index j = 0; j < slopes_.size(); ++j) slopes_[j] += slope(k) * chart_(place, j);
      }
    }
    return slopes_;
  }

 private:
  static constexpr bool flat = is_flat<typename Model::Space>;

  Tangent slopes_;
  std::conditional_t<flat, std::tuple<>, Matrix<S, Model::state_size, Model::tangent_size>> chart_;
};

/// Calls `visit` with the `StateRow` of each number, linearised at `mean`.
template <class Model, class Observation, class Visit>
void for_each_state_row(const Model& model, const Observation& observation,
                        const typename Model::State& mean, const Visit& visit) {
  using S = typename Model::Scalar;
  TangentSlopes<Model> to_tangent(model, mean);
  const auto& point = read_of(observation).read(mean);
  const auto all_places = places_read(model, read_of(observation));
  detail::for_each_part(observation, [&](const auto& part, const auto& read) {
    const auto& places = read(all_places);
    const auto& own = read(point);
    for_each_row(part, own, [&](Index i, const auto& slope, S residual) {
      const bool exact = is_exact_row(part, i);
      visit(StateRow<Model>{to_tangent(places, slope), residual,
                            noise_of(exact, own, slope, residual), exact});
    });
  });
}

/// The same by the regression on sigma points. Returns the log of the factor by which that, and the
/// whitening, scale the density.
template <class Model, class Observation, class Visit, class S = typename Model::Scalar>
S for_each_unscented_row(const Model& model, const UkfCovariance& helper,
                         const Observation& observation, const Belief<Model>& prior,
                         const Visit& visit) {
  using Read = typename Observation::Read;
  using View = Frame<Model, Read, S>;
  const View frame(model, prior, read_of(observation));
  TangentSlopes<Model> to_tangent(model, prior.mean);
  const auto places = places_read(model, frame.read());
  const auto point = as_matrix(frame.read().read(prior.mean));
  S log_scale = 0;
  const auto take = [&](const auto& noise, const auto& slopes, const auto& residual) {
    const auto whitening = noise.completed();
    const auto white = whitening.forward(slopes);
    const auto rest = whitening.forward(residual);
    log_scale -= whitening.log_determinant();
    for (Index i = 0; i < rest.size(); ++i) {
      const auto by_read = frame.root().backward(
          tabulate<Vector<S, View::size>>(white.cols(), [&](Index k) { return white(i, k); }));
      const auto slope = [&](Index k) { return by_read[k]; };
      const bool exact = noise.lower()(i, i) == 0;
      visit(StateRow<Model>{to_tangent(places, slope), rest[i],
                            noise_of(exact, point, slope, rest[i]), exact});
    }
  };
  const auto unscented = helper.template unscented<S>(model, observation, frame);
  unscented.template regress<true>(zeros<Vector<S, View::size>>(places.size()), take);
  return log_scale + observation.log_scale(point);
}

}  // namespace pflow::detail
