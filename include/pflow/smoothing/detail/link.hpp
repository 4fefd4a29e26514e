/// @file
/// One Gaussian's prediction, and the step back through it.
///
/// A link carries N(m, P) to N(a, A) with the Jacobian F. Given that the next state is N(u, S), the
/// state before is N(m + C e, P + C (S - A) C'), for e = u - a and C = P F' A^-1 (Rauch, Tung and
/// Striebel 1965).
///
/// A may be singular, and where it is nearly so, C magnifies the rounding errors of S - A. So C
/// takes A + D for a tiny diagonal D, which leaves such directions as the filter had them. With Q =
/// A - F P F', the covariance is then (I - C F) P (I - C F)' + C (Q + 2 D + S) C': a sum of
/// squares.
#pragma once

#include <pflow/kalman/belief.hpp>

namespace pflow::detail {

/// Chooses D for one step.
template <class Model>
struct Padding {
  using S = typename Model::Scalar;
  using Tangent = Vector<S, Model::tangent_size>;

  /// The mean of the later components' own variances.
  Tangent later_variances;
  /// How far the links' means lie apart, squared.
  Tangent spread;

  Tangent of(const typename Model::Covariance& predicted) const {
    // The errors of dividing and of leaving out meet at about 0.7 of the digits.
    static const S share = std::pow(epsilon<S>, S(0.7));
    // After a diffuse prior, the last digits of a variance are all that matters of it.
    constexpr S diffuse = 1000;
    constexpr S least_share = 16 * epsilon<S>;
    return tabulate<Tangent>(predicted.rows(), [&](Index i) {
      const S variance = predicted(i, i);
      // Links with different values of a known constant must still be told apart.
      if (variance <= 0) return share * spread[i];
      return std::max(share * std::min(variance, diffuse * later_variances[i]),
                      least_share * variance);
    });
  }
};

/// N(a, A + D), factored.
template <class Model>
struct Forecast {
  using S = typename Model::Scalar;
  using Tangent = Vector<S, Model::tangent_size>;

  Forecast(const typename Model::Covariance& covariance, const Padding<Model>& padding)
      : pad(padding.of(covariance)), root(covariance.rows(), [&](Index i, Index j) {
          return i == j ? covariance(i, i) + pad[i] : covariance(i, j);
        }) {}

  /// Half that of A + D, on its range.
  double log_determinant() const {
    return root.regular() ? root.log_determinant() : root.completed().log_determinant();
  }

  double distance(Tangent offset) const { return squared_norm(root.forward(std::move(offset))); }

  Tangent pad;
  Cholesky<S, Model::tangent_size> root;
};

/// What a step back needs of a link, whatever the next state is.
template <class Model>
class BackwardGain {
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;

 public:
  BackwardGain(const Covariance& before, const Covariance& jacobian, const Covariance& after,
               const Forecast<Model>& forecast) {
    const Index n = before.rows();
    const Covariance cross = times(jacobian, before);
    gain_ = transposed(forecast.root.solve(cross));
    Covariance noise = subtract(after, times_transposed(cross, jacobian));
    for (Index i = 0; i < n; ++i) noise(i, i) += 2 * forecast.pad[i];
    mirror_lower(noise);
    const Covariance left = subtract(identity<Covariance>(n), times(gain_, jacobian));
    rest_ = add(sandwich(left, before), sandwich(gain_, noise));
  }

  Vector<S, Model::tangent_size> shift(const Vector<S, Model::tangent_size>& offset) const {
    return times(gain_, offset);
  }
  Covariance covariance(const Covariance& later) const {
    return add(rest_, sandwich(gain_, later));
  }

 private:
  Covariance gain_;
  Covariance rest_;
};

}  // namespace pflow::detail
