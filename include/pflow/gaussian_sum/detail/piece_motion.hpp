/// @file
/// The prediction of one piece, and the verdict on its linearisation.
///
/// The error of one short step is tiny, but successive errors point the same way. So a component
/// adds them up, in its own standard deviations:
///
///     total = decay total + rate,
///
/// where `rate` is one step's error and `decay` is the share of the variances that is not fresh
/// noise. It splits once the total passes a limit. A probe measures the rate, and costs many
/// predictions, so between probes two points are moved exactly to see that it has not changed.
#pragma once

#include <pflow/gaussian_sum/detail/curvature.hpp>
#include <pflow/kalman/detail/moved_part.hpp>

namespace pflow::detail::sum {

template <class Model, class Transition = typename Model::Transition>
inline constexpr bool moves_linearly =
    is_linear_given_input<Transition>&& is_flat<typename Model::Space>;

/// It refers to its arguments.
template <class Model, class Transition>
class PieceMotion {
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;
  using Component = sum::Component<Model>;
  using Step = Tangent<Model>;

 public:
  PieceMotion(const Model& model, const Transition& transition, const typename Model::Input& input)
      : model_(model), transition_(transition), input_(input) {}

  /// The numbers that a probe needs as scratch space.
  static Index table_size(Index tangents, const Transition& transition) {
    return tangents * Curvature<Model, Transition>::column_count(tangents, transition);
  }

  /// Carries a piece along the tangent at its mean, and probes it if that is due. Returns that
  /// tangent's slopes.
  decltype(auto) move(Piece<Model>& piece, [[maybe_unused]] List<S>& table) const {
    piece.log_evidence = piece.log_promise = 0;
    piece.treatment = Treatment::kalman_step;
    decltype(auto) jacobian = transition_.state_jacobian(model_.space(), piece.before.mean, input_);
    const Covariance& noise =
        transition_.noise_covariance(model_.space(), piece.before.mean, input_);
    carry(piece.before, piece.after, jacobian, noise);
    if constexpr (!moves_linearly<Model, Transition>) {
      MotionError& error = piece.before.error;
      if (--error.left > 0 && !has_changed(piece, jacobian)) {
        error.total = error.decay * error.total + error.rate;
      } else {
        Curvature<Model, Transition> curvature(model_, transition_, input_, piece, jacobian, table);
        correct(piece, curvature, noise);
      }
    }
    return jacobian;
  }

  /// The extended Kalman prediction, without heavy-tailed noise.
  template <class After, class J>
  void carry(const Component& before, After& after, const J& jacobian,
             [[maybe_unused]] const Covariance& noise) const {
    after.mean = centre_after(model_, transition_, before.mean, input_);
    after.covariance = carried(jacobian, before.covariance);
    if constexpr (!Transition::has_scale) after.covariance += noise;
    if constexpr (!Transition::has_constant_noise) {
      // A variance that the state makes negative rules the component out.
      for (Index i = 0; i < noise.rows(); ++i) {
        if (noise(i, i) < 0) after.covariance(i, i) = std::numeric_limits<S>::quiet_NaN();
      }
    }
  }

 private:
  /// F P F'. At middling sizes Eigen's packets beat the plain loops, which are made for lanes.
  template <class J>
  static Covariance carried(const J& jacobian, const Covariance& p) {
    if constexpr (is_small(Model::tangent_size) && Model::tangent_size > 6) {
      const Covariance half = dense(jacobian).lazyProduct(p);
      Covariance result = half.lazyProduct(dense(jacobian).transpose());
      mirror_lower(result);
      return result;
    } else {
      return sandwich(jacobian, p);
    }
  }

  /// Whether the tangent is further off than the last probe foretold, at two opposite points. They
  /// lie far out in one state, with the others as expected there. The states take turns.
  template <class J>
  bool has_changed(const Piece<Model>& piece, const J& jacobian) const {
    const Covariance& p = piece.before.covariance;
    Index turn = piece.before.error.left % p.rows();
    for (Index left = p.rows(); !(p(turn, turn) > 0); turn = (turn + 1) % p.rows()) {
      if (--left == 0) return false;
    }
    const Step step =
        scaled(S(rule::watch_distance) / std::sqrt(p(turn, turn)), column_of(p, turn));
    const Step foretold = detail::apply(jacobian, step);
    const auto allowed =
        static_cast<S>(square(rule::watch_tolerance + rule::watch_rates * piece.before.error.rate));
    const auto& space = model_.space();
    for (const S side : {S(-1), S(1)}) {
      const auto x = centre_after(model_, transition_,
                                  space.plus(piece.before.mean, scaled(side, step)), input_);
      const Step exact = space.minus(x, piece.after.mean);
      for (Index i = 0; i < exact.size(); ++i) {
        if (square(exact[i] - side * foretold[i]) > allowed * piece.after.covariance(i, i))
          return true;
      }
    }
    return false;
  }

  /// Adds the second-order terms to the prediction, and judges the error by their share of it.
  void correct(Piece<Model>& piece, Curvature<Model, Transition>& curvature,
               const Covariance& noise) const {
    const Index d = model_.tangents();
    const Covariance extra = curvature.covariance();
    piece.after.mean = model_.space().plus(piece.after.mean, curvature.mean());
    piece.after.covariance = add(piece.after.covariance, extra);
    Covariance whole = piece.after.covariance;
    if constexpr (Transition::has_scale) whole = add(whole, noise);
    // Without noise a component gets ever thinner, and would be split until it was a point.
    const Cholesky<S, Model::tangent_size> spread(d, [&](Index i, Index j) {
      return i == j ? S(1 + rule::thinnest) * whole(i, i) : whole(i, j);
    });
    const double bend = spread.solve(extra).trace();
    MotionError& error = piece.before.error;
    double wait = std::min(rule::longest_wait, 2.0 * error.wait);
    double marginal = 0;
    double renewed = 0;
    for (Index i = 0; i < d; ++i) {
      if (!(whole(i, i) > 0)) continue;
      marginal = std::max<double>(marginal, extra(i, i) / whole(i, i));
      renewed += noise(i, i) / whole(i, i) / d;
    }
    // The worst state's error, or that of a thin direction, which the motion may turn into view.
    const double rate = std::sqrt(std::max({marginal, bend / (d * d), 0.0}));
    error.decay = static_cast<float>(std::max(1 - renewed, 0.0));
    error.rate = static_cast<float>(rate);
    error.total = error.decay * error.total + error.rate;
    if (rate * wait > rule::error_between_probes) wait = rule::error_between_probes / rate;
    error.left = error.wait = std::max(1, static_cast<int>(wait));
    const double excess =
        std::sqrt(piece.before.weight) * square(error.total / rule::motion_error_limit);
    if (!(excess > 1 && bend > 0)) return;
    curvature.aim_split(piece, spread);
    for (double& part : piece.bends) part *= rule::motion_split_factor * excess / bend;
    if (!(piece.bend() > 1)) piece.treatment = Treatment::kalman_step;
  }

  const Model& model_;
  const Transition& transition_;
  const typename Model::Input& input_;
};

/// Only the components that move are probed, and a split takes the others along.
template <class Model, class Moved, class Inner>
class PieceMotion<Model, PartialTransition<Moved, Inner>> {
  using Transition = PartialTransition<Moved, Inner>;
  using Part = MovedPart<Model, Transition>;

 public:
  PieceMotion(const Model& /*model*/, const Transition& transition,
              const typename Model::Input& input)
      : part_(transition), input_(input) {}

  static Index table_size(Index /*tangents*/, const Transition& transition) {
    return PieceMotion<Part, Inner>::table_size(Part::tangents(), transition.inner());
  }

  void move(Piece<Model>& piece, List<typename Model::Scalar>& table) const {
    const Belief<Part> before = Part::marginal(piece.before);
    Piece<Part> own;
    own.before = {piece.before.weight, before.mean, before.covariance, piece.before.error};
    const PieceMotion<Part, Inner> motion(part_, part_.transition(), input_);
    const typename Part::Covariance jacobian = dense(motion.move(own, table));
    piece.after.mean = piece.before.mean;
    piece.after.covariance = piece.before.covariance;
    Part::move(piece.after, own.after, jacobian);
    piece.before.error = own.before.error;
    piece.log_evidence = piece.log_promise = 0;
    piece.treatment = own.treatment;
    piece.bends = own.bends;
    for (std::size_t k = 0; k < own.bends.size() && own.splits(); ++k) {
      if (own.bends[k] > 0) piece.directions[k] = Part::lifted(piece.before, own.directions[k]);
    }
  }

 private:
  Part part_;
  const typename Model::Input& input_;
};

}  // namespace pflow::detail::sum
