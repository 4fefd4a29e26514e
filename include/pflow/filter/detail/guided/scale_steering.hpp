/// @file
/// The proposal for heavy-tailed noise under a quadratic `Surrogate` of the log-likelihood.
///
/// Such noise is Gaussian given a random scale W. The proposal draws W from its posterior on a
/// grid, p(W) E[surrogate | W], and then the noise from its Gaussian posterior given W.
#pragma once

#include <pflow/filter/detail/guided/surrogate.hpp>
#include <pflow/math/detail/tridiagonal.hpp>
#include <pflow/math/special.hpp>

namespace pflow::detail {

template <class Noise>
using HasSkew = decltype(std::declval<Noise>().skew());

/// Noise W skew + sqrt(W) lower s with an inverse-gamma W. Where L' M L is tridiagonal, the
/// posterior for every W has a bidiagonal root, so each ancestor can weigh a grid of them.
///
/// The grid covers all positive numbers and has a random offset for each ancestor. So its weights
/// are an unbiased quadrature of W's law.
template <class S, int R>
class ScaleSteering {
  static constexpr int scales = 32;

 public:
  template <class Noise, class Read>
  ScaleSteering(Surrogate<S, R>& surrogate, const Matrix<S, R>& lower, const Noise& noise,
                Read /*read*/)
      : surrogate_(&surrogate),
        skew_(zeros<Vector<S, R>>(lower.rows())),
        form_(known_curvature(surrogate, lower)),
        half_degrees_(noise.degrees_of_freedom() / 2) {
    if constexpr (detected<HasSkew, Noise>) skew_ = Read::read(noise.skew());
    const Matrix<S, R> root = times(lower, form_.basis);
    colour_ = LinearMap<S, R, R>(Read::whole ? root : form_.basis);
    pull_ = LinearMap<S, R, R>(transposed(root));
    const Vector<S, R> curved = surrogate.curvature_times(skew_);
    skew_pull_ = pull_(curved);
    skew_curvature_ = dot(skew_, curved);
  }

  static bool usable() { return true; }

  template <class Observation, class T>
  T log_evidence(const Observation& /*observation*/, const Vector<T, R>& centre,
                 const T& offset) const {
    const SurrogateEvidence<T> evidence = weigh(centre, offset).evidence;
    return evidence.log_mean + evidence.log_mass;
  }

  template <class T>
  using Draw = typename GaussianSteering<S, R>::template Draw<T>;

  /// The s that it gives includes the root of the scale. If the whole state is read, it gives
  /// lower s, which spares a product.
  template <class T>
  Draw<T> draw(const Vector<T, R>& centre, const T& offset, const MaskOf<T>& steered,
               RandomStream<T>& random) const {
    const ScaleGrid<T> grid = weigh(centre, offset);
    const T u = random.uniform();
    T scale = grid.scale[0];
    T sum(0);
    for (int k = 0; k + 1 < scales; ++k) {
      sum += exp(select(steered,
                        T(grid.log_joint[k] - grid.evidence.log_mean - grid.evidence.log_mass),
                        T(grid.log_prior[k] - grid.evidence.log_mass)));
      scale = select(sum < u, grid.scale[k + 1], scale);
    }
    const Index n = centre.size();
    const T sharpness = select(steered, scale, T(0));
    auto rotated = sized<Vector<T, R>>(n);
    auto below = sized<Vector<T, R>>(n);
    T carry(1);
    T explained(0);
    for (Index c = 0; c < n; ++c) {
      const auto row = form_.row(c, sharpness, carry);
      const T pull = select(steered, T(grid.pulled[c] - scale * skew_pull_[c] - explained), T(0));
      const T variance = scale * row.inverse;
      rotated[c] = variance * pull + sqrt(variance) * random.normal();
      below[c] = row.below;
      explained = row.below * pull;
    }
    for (Index c = n - 2; c >= 0; --c) rotated[c] -= below[c] * rotated[c + 1];
    return {colour_(rotated), scale, grid.evidence, grid.pulled};
  }

  template <class T>
  T log_ratio(const Draw<T>& drawn, const Vector<T, R>& p) const {
    return surrogate_->at(p).first - drawn.evidence.log_mean;
  }

 private:
  /// Weights are differences of the surrogate's values, so it steers only while they are known.
  static Matrix<S, R> known_curvature(Surrogate<S, R>& surrogate, const Matrix<S, R>& lower) {
    Matrix<S, R> curvature = surrogate.curvature(lower);
    if (surrogate.rounding(curvature) > S(0.05)) {
      surrogate.flatten();
      curvature = surrogate.curvature(lower);
    }
    return curvature;
  }

  template <class T>
  struct ScaleGrid {
    Vector<T, R> pulled;
    std::array<T, scales> scale;
    std::array<T, scales> log_prior;
    std::array<T, scales> log_joint;
    SurrogateEvidence<T> evidence;
  };

  template <class T>
  ScaleGrid<T> weigh(const Vector<T, R>& centre, const T& offset) const {
    // log W is logistic over the grid, with tails that are heavier than its own. The grid narrows
    // as W's law does.
    const auto core = static_cast<S>(std::min(1.0, 1.9 / std::sqrt(half_degrees_)));
    const auto width = static_cast<S>(std::max(1.5 * core, 1 / half_degrees_));
    const auto constant = static_cast<S>(half_degrees_ * (std::log(half_degrees_) - 1) -
                                         log_gamma(half_degrees_) + std::log(width / scales));
    const auto [value, slope] = surrogate_->at(centre);
    const T skew_slope = dot(slope, skew_);
    ScaleGrid<T> grid{pull_(slope), {}, {}, {}, {T(-infinity<T>), T(-infinity<T>)}};
    for (int k = 0; k < scales; ++k) {
      const T log_below = log((offset + k) / scales);
      const T log_above = log((scales - k - offset) / scales);
      const T log_scale = max(T(-30), min(T(core + width * (log_below - log_above)), T(30)));
      const T w = grid.scale[k] = exp(log_scale);
      grid.log_prior[k] =
          constant - S(half_degrees_) * (log_scale + expm1(-log_scale)) - log_below - log_above;
      grid.log_joint[k] = grid.log_prior[k] + value + w * (skew_slope - w * skew_curvature_ / 2);
    }
    add_gains(grid);
    for (int k = 0; k < scales; ++k) {
      grid.evidence.log_mass = log_add(grid.evidence.log_mass, grid.log_prior[k]);
      grid.evidence.log_mean = log_add(grid.evidence.log_mean, grid.log_joint[k]);
    }
    grid.evidence.log_mean -= grid.evidence.log_mass;
    return grid;
  }

  /// Adds what integrating over s gives the log of the surrogate. Each scale is one long chain of
  /// divisions, so they advance side by side.
  template <class T>
  void add_gains(ScaleGrid<T>& grid) const {
    struct Sums {
      T carry = T(1);
      T explained = T(0);
      T squares = T(0);
      T product = T(1);
    };
    std::array<Sums, scales> all_sums;
    // Components share a logarithm, as many as cannot overflow together.
    constexpr Index group = std::is_same_v<S, float> ? 1 : 8;
    const Index n = grid.pulled.size();
    for (Index c = 0; c < n; ++c) {
      for (int k = 0; k < scales; ++k) {
        Sums& sums = all_sums[k];
        const auto row = form_.row(c, grid.scale[k], sums.carry);
        const T pull = grid.pulled[c] - grid.scale[k] * skew_pull_[c] - sums.explained;
        sums.explained = row.below * pull;
        sums.squares += pull * pull * row.inverse;
        sums.product *= row.pivot;
      }
      if ((c + 1) % group != 0 && c + 1 != n) continue;
      for (int k = 0; k < scales; ++k)
        grid.log_joint[k] -= log(std::exchange(all_sums[k].product, T(1))) / 2;
    }
    for (int k = 0; k < scales; ++k) grid.log_joint[k] += grid.scale[k] * all_sums[k].squares / 2;
  }

  const Surrogate<S, R>* surrogate_;
  Vector<S, R> skew_;
  Tridiagonal<S, R> form_;
  Vector<S, R> skew_pull_;
  LinearMap<S, R, R> pull_;
  LinearMap<S, R, R> colour_;
  S skew_curvature_ = 0;
  double half_degrees_;
};

}  // namespace pflow::detail
