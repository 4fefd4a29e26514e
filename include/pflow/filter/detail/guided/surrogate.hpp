/// @file
/// One quadratic stand-in for the log-likelihood, shared by all ancestors, and the Gaussian
/// posterior of the noise under it. Its factors are found once, and then applied to blocks of
/// particles as matrix products.
#pragma once

#include <optional>
#include <pflow/filter/detail/guided/linear_noise.hpp>

#include <pflow/math/special.hpp>

namespace pflow::detail {

/// log g~(p) = gradient' d - d' M d / 2, at d = p - point.
template <class S, int R>
class Surrogate {
 public:
  /// Where the likelihood has no finite slope at `point`, the surrogate is flat.
  template <class Observation>
  Surrogate(const Observation& observation, const Vector<S, R>& point)
      : point_(point), rows_(point.size()) {
    observation.linearise(point, rows_);
    valid_ = is_finite(rows_.misfit()) && all_finite(rows_.gradient()) &&
             all_finite(rows_.information());
    information_ = LinearMap<S, R, R>(rows_.information());
    if (!valid_) flatten();
  }

  void flatten() {
    rows_ = NormalEquations<S, R>(point_.size());
    information_ = LinearMap<S, R, R>(rows_.information());
    valid_ = false;
  }

  /// The rounding error to expect in its values, for noise that gives it this `curvature`.
  S rounding(const Matrix<S, R>& curvature) const {
    S size = rows_.misfit();
    for (Index i = 0; i < curvature.rows(); ++i) size += curvature(i, i);
    return size * epsilon<S>;
  }

  bool valid() const { return valid_; }

  /// L' M L.
  Matrix<S, R> curvature(const Matrix<S, R>& lower) const {
    return NormalEquations<S, R>(rows_).congruence(lower);
  }

  /// M v.
  template <class V>
  V curvature_times(const V& v) const {
    return information_(v);
  }

  /// The value and the gradient at p.
  template <class T>
  std::pair<T, Vector<T, R>> at(const Vector<T, R>& p) const {
    const Vector<T, R> offset = subtract(p, point_);
    Vector<T, R> slope = subtract(rows_.gradient(), curvature_times(offset));
    return {dot(offset, add(slope, rows_.gradient())) / 2, std::move(slope)};
  }

 private:
  Vector<S, R> point_;
  NormalEquations<S, R> rows_;
  LinearMap<S, R, R> information_;
  bool valid_ = false;
};

/// What an ancestor can expect under the surrogate.
template <class T>
struct SurrogateEvidence {
  /// The log of the surrogate's mean over the ancestor's noise.
  T log_mean;
  /// The log of the total weight of the ancestor's grid of scales, which is close to zero.
  T log_mass;
};

/// Gaussian noise, which reaches the read components as lower s.
template <class S, int R>
class GaussianSteering {
 public:
  template <class Noise, class Read>
  GaussianSteering(const Surrogate<S, R>& surrogate, const Matrix<S, R>& lower,
                   const Noise& /*noise*/, Read /*read*/)
      : surrogate_(&surrogate) {
    Matrix<S, R> precision = surrogate.curvature(lower);
    const bool sharp = surrogate.rounding(precision) > S(1e-4);
    for (Index i = 0; i < lower.rows(); ++i) precision(i, i) += 1;
    const Cholesky<S, R> factor(precision);
    log_determinant_ = factor.log_determinant();
    pull_ = LinearMap<S, R, R>(factor.forward(transposed(lower)));
    colour_ = LinearMap<S, R, R>(factor.backward(identity<Matrix<S, R>>(lower.rows())));
    usable_ = factor.regular();
    if (sharp) sharp_ = Sharp{lower, factor.lower()};
  }

  /// False if rounding has swamped the prior, so that the posterior has no density.
  bool usable() const { return usable_; }

  /// An ancestor's log evidence, less a constant.
  template <class Observation, class T>
  T log_evidence(const Observation& observation, const Vector<T, R>& centre,
                 const T& /*offset*/) const {
    const auto [value, slope] = surrogate_->at(centre);
    const Vector<T, R> pulled = pull_(slope);
    if (!sharp_ || !usable_) return evidence_of(value, pulled).log_mean;
    const Vector<T, R> peak = colour_(pulled);
    return observation.log_density(Vector<T, R>(add(centre, times(sharp_->lower, peak)))) -
           squared_norm(peak) / 2;
  }

  template <class T>
  struct Draw {
    Vector<T, R> s;
    T scale;
    SurrogateEvidence<T> evidence;
    Vector<T, R> pulled;
  };

  /// Draws s from the surrogate's posterior where `steered`, and from the prior elsewhere.
  template <class T>
  Draw<T> draw(const Vector<T, R>& centre, const T& /*offset*/, const MaskOf<T>& steered,
               RandomStream<T>& random) const {
    const auto [value, slope] = surrogate_->at(centre);
    const Vector<T, R> pulled = pull_(slope);
    const Vector<T, R> normals = random.template normals<R>(centre.size());
    return {blend(steered, Vector<T, R>(colour_(add(pulled, normals))), normals), T(1),
            evidence_of(value, pulled), pulled};
  }

  /// log(posterior / prior) of a draw that has reached `p`.
  template <class T>
  T log_ratio(const Draw<T>& drawn, const Vector<T, R>& p) const {
    if (!sharp_) return surrogate_->at(p).first - drawn.evidence.log_mean;
    const auto white = subtract(transposed_times(sharp_->factor, drawn.s), drawn.pulled);
    return (squared_norm(drawn.s) - squared_norm(white)) / 2 + log_determinant_;
  }

 private:
  template <class T>
  SurrogateEvidence<T> evidence_of(const T& value, const Vector<T, R>& pulled) const {
    return {usable_ ? T(value + squared_norm(pulled) / 2 - log_determinant_) : T(-infinity<T>),
            T(0)};
  }

  const Surrogate<S, R>* surrogate_;
  LinearMap<S, R, R> pull_;
  LinearMap<S, R, R> colour_;
  S log_determinant_;
  bool usable_;
  /// Set where the surrogate's values are so large that their differences are lost. The densities
  /// then come from the noise's root and the precision's factor, at the price of more products.
  struct Sharp {
    Matrix<S, R> lower;
    Matrix<S, R> factor;
  };
  std::optional<Sharp> sharp_;
};

}  // namespace pflow::detail
