/// @file
/// A Gaussian over the state, and its Kalman update in whitened coordinates.
///
/// A likelihood depends on the components p = centre + L s, with s ~ N(0, I), and the state's mean
/// moves by G s with them. If the update gives s the mean m and precision A, the state gets the
/// mean x + G m and the covariance G A^-1 G' + (P - G G'). Only the components that are read are
/// ever factored.
#pragma once

#include <pflow/kalman/whitened_problem.hpp>
#include <pflow/model/components.hpp>
#include <pflow/model/detail/jacobian.hpp>
#include <pflow/random/detail/covariance_root.hpp>

namespace pflow {

/// A mean and a covariance. `T` is a lane when each particle carries its own.
template <class Model, class T = typename Model::Scalar>
struct Belief {
  Vector<T, Model::state_size> mean;
  Matrix<T, Model::tangent_size> covariance;
};

/// A belief after a measurement. Where it is not `valid`, it is the belief before.
template <class Model, class T = typename Model::Scalar>
struct UpdatedBelief {
  Belief<Model, T> belief;
  T log_likelihood;
  T squared_innovation;
  detail::MaskOf<T> valid;
};

namespace detail {

// Eigen copies a fixed matrix by whole registers, but a move of one goes by smaller pieces.
template <class Model>
PFLOW_INLINE void assign(Belief<Model>& to, Belief<Model>&& from) {
  if constexpr (Model::tangent_size == Eigen::Dynamic) {
    to = std::move(from);
  } else {
    to = from;
  }
}

/// A step as a Kalman filter sees it. With s ~ N(0, I), the state before is its mean + L s for a
/// root L, and the state after is `mean` + `slopes` s + N(0, `noise()`).
template <class Model, class T = typename Model::Scalar>
struct LinearStep {
  using Square = Matrix<T, Model::tangent_size>;

  Vector<T, Model::state_size> mean;
  Square slopes;
  Square own_noise = {};
  /// The transition's constant noise, which comes with its root, in place of that.
  const CovarianceRoot<ScalarOf<T>, Model::tangent_size>* known_noise = nullptr;

  const Square& noise() const {
    if constexpr (std::is_floating_point_v<T>) {
      if (known_noise) return known_noise->covariance();
    }
    return own_noise;
  }

  Square covariance() const { return plus_outer_square(noise(), slopes); }

  /// Returns `use(root)` for a root of the noise.
  template <class Use>
  auto with_noise_root(const Use& use) const {
    if (known_noise) return use(known_noise->colour().matrix());
    return use(Cholesky<T, Model::tangent_size>(own_noise).lower());
  }
};

template <class M>
Vector<EntryOf<M>, rows_of<M>> column_of(const M& a, Index j) {
  return tabulate<Vector<EntryOf<M>, rows_of<M>>>(a.rows(), [&](Index i) { return a(i, j); });
}

/// To first order, what the tangent vectors in the columns of `b` do to the components read at x.
template <class Read, class Space, class X, class B>
auto read_tangents(const Space& space, const X& x, const B& b, const Read& read = {}) {
  if constexpr (is_flat<Space>) {
    return read.read(b);
  } else {
    return times(read.read(plus_jacobian(space, x)), b);
  }
}

/// Coordinates s ~ N(0, I) for the part of a belief that a likelihood reads. The read components
/// are centre + L s, and the state moves by `lift` s with them.
template <class Model, class Read, class T>
class Frame {
 public:
  static constexpr int size = Read::template size<Model::state_size>;
  static constexpr bool is_whole = Read::whole && is_flat<typename Model::Space>;
  using State = Vector<T, Model::state_size>;
  using Lift = Matrix<T, Model::tangent_size, size>;

  Frame(const Model& model, const Belief<Model, T>& belief, const Read& read = {})
      : space_(&model.space()), read_(read), mean_(belief.mean), centre_(read.read(belief.mean)) {
    if constexpr (is_whole) {
      root_ = Cholesky<T, size>(belief.covariance);
    } else {
      const auto cross = read_tangents(*space_, mean_, belief.covariance, read);
      root_ = Cholesky<T, size>(read_tangents(*space_, mean_, transposed(cross), read));
      lift_ = transposed(root_.forward(cross));
    }
  }

  /// From a square root that has been split already.
  Frame(const Model& model, const State& mean, const Matrix<T, size>& root, const Lift& lift,
        const Read& read = {})
      : space_(&model.space()),
        read_(read),
        mean_(mean),
        centre_(read.read(mean)),
        root_(Cholesky<T, size>::from_factor(root)),
        lift_(lift) {}

  /// The same frame in every slot of a lane.
  template <class U>
  explicit Frame(const Frame<Model, Read, U>& shared)
      : space_(shared.space_),
        read_(shared.read_),
        mean_(convert<T>(shared.mean_)),
        centre_(convert<T>(shared.centre_)),
        root_(shared.root_) {
    if constexpr (!is_whole) lift_ = convert<T>(shared.lift_);
  }

  const KeptSpace<typename Model::Space>& space() const { return *space_; }
  const Read& read() const { return read_; }
  const State& mean() const { return mean_; }
  const Cholesky<T, size>& root() const { return root_; }

  const Lift& lift() const {
    if constexpr (is_whole) {
      return root_.lower();
    } else {
      return lift_;
    }
  }

  template <class Observation>
  WhitenedProblem<Observation, T, size> problem(const Observation& observation) const {
    return {observation, centre_, root_.lower()};
  }

  Vector<T, size> coordinates(const State& x) const {
    return root_.forward(read_tangents(*space_, mean_, space_->minus(x, mean_), read_));
  }

  /// `x` after a step of `s`.
  State moved(const State& x, const Vector<T, size>& s) const {
    return space_->plus(x, times(lift(), s));
  }

  /// The belief in which s has the distribution `posterior`. Its covariance is a sum of squares, so
  /// it stays positive however sharp the measurement.
  Belief<Model, T> conditioned(const Matrix<T, Model::tangent_size>& prior_covariance,
                               const Tempered<T, size>& posterior) const {
    const auto narrowed = transposed(posterior.precision.forward(transposed(lift())));
    if constexpr (is_whole) {
      return {moved(mean_, posterior.mean), outer_square(narrowed)};
    } else {
      return {moved(mean_, posterior.mean), plus_outer_square(unread(prior_covariance), narrowed)};
    }
  }

  /// The covariance that is left once s is known.
  Matrix<T, Model::tangent_size> unread(const Matrix<T, Model::tangent_size>& covariance) const {
    auto rest = plus_outer_square(covariance, lift(), -1);
    if constexpr (is_flat<typename Model::Space>) {
      // What remains in the read rows is rounding error, which could exceed the posterior there.
      for (Index k = 0; k < centre_.size(); ++k) {
        for (Index i = 0; i < rest.rows(); ++i) {
          rest(i, read_.index(k)) = rest(read_.index(k), i) = T(0);
        }
      }
    }
    return rest;
  }

 private:
  template <class, class, class>
  friend class Frame;

  const KeptSpace<typename Model::Space>* space_;
  Read read_;
  State mean_;
  Vector<T, size> centre_;
  Cholesky<T, size> root_;
  Lift lift_;
};

/// A Kalman update in a frame's coordinates.
template <class T, int R>
struct Solution {
  Tempered<T, R> posterior;
  T log_likelihood;
  T squared_innovation;
  MaskOf<T> valid;

  /// Linearises at `point`. The normal equations do not show when the frame's root is too close to
  /// singular for them, so the caller says.
  template <bool Rotate, class Problem>
  PFLOW_INLINE static Solution of(const Problem& problem, const Vector<T, R>& point) {
    const auto local = problem.linearise(point);
    const auto [posterior, squared_innovation] =
        Rotate ? problem.by_rotations(local, T(1)) : problem.solve(local);
    T log_scale = problem.log_scale(point);
    if constexpr (!Problem::is_linear) {
      // Far from a sharp peak, the scale is a difference of huge numbers. Near it, it is not.
      const T rounding = 16 * epsilon<T> * local.misfit;
      if (const auto rough = rounding > T(std::sqrt(epsilon<T>)); any(rough)) {
        const T nearer = problem.log_scale(posterior.mean);
        log_scale = select(rough && abs(nearer - log_scale) < rounding, nearer, log_scale);
      }
    }
    return {posterior, log_scale - squared_innovation / 2 - posterior.precision.log_determinant(),
            squared_innovation, local.valid};
  }
};

/// The Kalman update for `problem`, linearised at `point`.
template <class Model, class Read, class T, class Problem>
UpdatedBelief<Model, T> kalman_update(const Frame<Model, Read, T>& frame,
                                      const Belief<Model, T>& prior, const Problem& problem,
                                      const typename Problem::Point& point) {
  const auto solution =
      Solution<T, Problem::size_at_compile_time>::template of<false>(problem, point);
  return {frame.conditioned(prior.covariance, solution.posterior), solution.log_likelihood,
          solution.squared_innovation, solution.valid};
}

template <class Helper>
class Precise;

}  // namespace detail
}  // namespace pflow
