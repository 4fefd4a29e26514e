/// @file
/// Steers heavy-tailed noise under a surrogate: its scale with the rest.
#pragma once

#include <pflow/filter/detail/guided/surrogate.hpp>
#include <pflow/math/detail/spectrum.hpp>
#include <pflow/math/special.hpp>

namespace pflow::detail {

template <class Noise>
using HasSkew = decltype(std::declval<Noise>().skew());

/// Noise W skew + sqrt(W) lower s with an inverse-gamma W. In the eigenvectors of L' M L, every W
/// has a diagonal posterior, so each ancestor can weigh a grid of them.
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
        half_degrees_(noise.degrees_of_freedom() / 2) {
    if constexpr (detected<HasSkew, Noise>) skew_ = Read::read(noise.skew());
    Matrix<S, R> curvature = surrogate.curvature(lower);
    // Its weights are differences of the surrogate's values, so it steers only while they are
    // known.
    if (surrogate.rounding(curvature) > S(0.05)) {
      surrogate.flatten();
      curvature = surrogate.curvature(lower);
    }
    const Cholesky<S, R> precision(lower.rows(),
                                   [&](Index i, Index j) { return curvature(i, j) + S(i == j); });
    const auto [vectors, values] = spectrum_of(precision);
    values_ = values;
    for (S& value : values_) value = std::max(value - 1, S(0));
    colour_ = LinearMap<S, R, R>(vectors);
    pull_ = LinearMap<S, R, R>(transposed(times(lower, vectors)));
    const Vector<S, R> bent = surrogate.bend(skew_);
    skew_pull_ = pull_(bent);
    skew_curvature_ = dot(skew_, bent);
  }

  static bool usable() { return true; }

  template <class Observation, class T>
  T log_evidence(const Observation& /*observation*/, const Vector<T, R>& centre,
                 const T& offset) const {
    const Outlook<T> outlook = weigh(centre, offset).outlook;
    return outlook.log_mean + outlook.log_mass;
  }

  template <class T>
  using Draw = typename GaussianSteering<S, R>::template Draw<T>;

  /// The s that it gives includes the root of the scale.
  template <class T>
  Draw<T> draw(const Vector<T, R>& centre, const T& offset, const MaskOf<T>& steered,
               RandomStream<T>& random) const {
    const Weighed<T> grid = weigh(centre, offset);
    const T u = random.uniform();
    T scale = grid.scale[0];
    T sum(0);
    for (int k = 0; k + 1 < scales; ++k) {
      sum +=
          exp(select(steered, T(grid.log_joint[k] - grid.outlook.log_mean - grid.outlook.log_mass),
                     T(grid.log_prior[k] - grid.outlook.log_mass)));
      scale = select(sum < u, grid.scale[k + 1], scale);
    }
    const auto rotated = tabulate<Vector<T, R>>(centre.size(), [&](Index c) {
      const T variance = select(steered, T(scale / (1 + scale * values_[c])), scale);
      const T mean = select(steered, T(variance * (grid.pulled[c] - scale * skew_pull_[c])), T(0));
      return mean + sqrt(variance) * random.normal();
    });
    return {colour_(rotated), scale, grid.outlook, grid.pulled};
  }

  template <class T>
  T log_ratio(const Draw<T>& drawn, const Vector<T, R>& p) const {
    return surrogate_->at(p).first - drawn.outlook.log_mean;
  }

 private:
  template <class T>
  struct Weighed {
    Vector<T, R> pulled;
    std::array<T, scales> scale;
    std::array<T, scales> log_prior;
    std::array<T, scales> log_joint;
    Outlook<T> outlook;
  };

  template <class T>
  Weighed<T> weigh(const Vector<T, R>& centre, const T& offset) const {
    // log W is logistic over the grid, with tails that are heavier than its own. The grid narrows
    // as W's law does.
    const auto core = static_cast<S>(std::min(1.0, 1.9 / std::sqrt(half_degrees_)));
    const auto width = static_cast<S>(std::max(1.5 * core, 1 / half_degrees_));
    const auto constant = static_cast<S>(half_degrees_ * (std::log(half_degrees_) - 1) -
                                         log_gamma(half_degrees_) + std::log(width / scales));
    const auto [value, slope] = surrogate_->at(centre);
    const T skew_slope = dot(slope, skew_);
    Weighed<T> grid{pull_(slope), {}, {}, {}, {T(-infinity<T>), T(-infinity<T>)}};
    for (int k = 0; k < scales; ++k) {
      const T log_below = log((offset + k) / scales);
      const T log_above = log((scales - k - offset) / scales);
      const T log_scale = max(T(-30), min(T(core + width * (log_below - log_above)), T(30)));
      const T w = grid.scale[k] = exp(log_scale);
      grid.log_prior[k] =
          constant - S(half_degrees_) * (log_scale + expm1(-log_scale)) - log_below - log_above;
      grid.log_joint[k] = grid.log_prior[k] + value + w * (skew_slope - w * skew_curvature_ / 2) +
                          gain(grid.pulled, w);
      grid.outlook.log_mass = log_add(grid.outlook.log_mass, grid.log_prior[k]);
      grid.outlook.log_mean = log_add(grid.outlook.log_mean, grid.log_joint[k]);
    }
    grid.outlook.log_mean -= grid.outlook.log_mass;
    return grid;
  }

  /// What integrating over s adds to the log of the surrogate.
  template <class T>
  T gain(const Vector<T, R>& pulled, const T& scale) const {
    T squares(0);
    T logs(0);
    // Components share a logarithm and a division, as many as cannot overflow together.
    constexpr Index group = std::is_same_v<S, float> ? 1 : 6;
    for (Index first = 0; first < pulled.size(); first += group) {
      T numerator(0);
      T product(1);
      for (Index c = first; c < std::min(first + group, pulled.size()); ++c) {
        const T precision = 1 + scale * values_[c];
        numerator = numerator * precision + square(T(pulled[c] - scale * skew_pull_[c])) * product;
        product *= precision;
      }
      squares += numerator / product;
      logs += log(product);
    }
    return (scale * squares - logs) / 2;
  }

  const Surrogate<S, R>* surrogate_;
  Vector<S, R> skew_;
  Vector<S, R> values_;
  Vector<S, R> skew_pull_;
  LinearMap<S, R, R> pull_;
  LinearMap<S, R, R> colour_;
  S skew_curvature_ = 0;
  double half_degrees_;
};

}  // namespace pflow::detail
