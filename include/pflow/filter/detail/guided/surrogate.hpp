/// @file
/// One quadratic stand-in for the log-likelihood, shared by all ancestors, and the Gaussian
/// posterior of the noise under it. Its factors are found once, and then applied to blocks of
/// particles as matrix products.
#pragma once

#include <pflow/filter/detail/guided/linear_noise.hpp>
#include <pflow/math/detail/spectrum.hpp>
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
    valid_ = all_finite(rows_.gradient()) && all_finite(rows_.information());
    if (!valid_) rows_ = NormalEquations<S, R>(point.size());
    information_ = LinearMap<S, R, R>(rows_.information());
  }

  bool valid() const { return valid_; }

  /// L' M L.
  Matrix<S, R> curvature(const Matrix<S, R>& lower) const {
    return NormalEquations<S, R>(rows_).congruence(lower);
  }

  /// M v.
  template <class V>
  V bend(const V& v) const {
    return information_(v);
  }

  /// The value and the gradient at p.
  template <class T>
  std::pair<T, Vector<T, R>> at(const Vector<T, R>& p) const {
    const Vector<T, R> offset = subtract(p, point_);
    Vector<T, R> slope = subtract(rows_.gradient(), bend(offset));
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
struct Outlook {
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
    for (Index i = 0; i < lower.rows(); ++i) precision(i, i) += 1;
    const Cholesky<S, R> factor(precision);
    log_determinant_ = factor.log_determinant();
    pull_ = LinearMap<S, R, R>(factor.forward(transposed(lower)));
    colour_ = LinearMap<S, R, R>(factor.backward(identity<Matrix<S, R>>(lower.rows())));
    usable_ = factor.regular();
  }

  /// False if rounding has swamped the prior, so that the posterior has no density.
  bool usable() const { return usable_; }

  template <class T>
  Outlook<T> outlook(const Vector<T, R>& centre, const T& /*offset*/) const {
    const auto [value, slope] = surrogate_->at(centre);
    return outlook_of(value, pull_(slope));
  }

  template <class T>
  struct Draw {
    Vector<T, R> s;
    T scale;
    Outlook<T> outlook;
  };

  /// Draws s from the surrogate's posterior where `steered`, and from the prior elsewhere.
  template <class T>
  Draw<T> draw(const Vector<T, R>& centre, const T& /*offset*/, const MaskOf<T>& steered,
               RandomStream<T>& random) const {
    const auto [value, slope] = surrogate_->at(centre);
    const Vector<T, R> pulled = pull_(slope);
    const Vector<T, R> normals = random.template normals<R>(centre.size());
    return {blend(steered, Vector<T, R>(colour_(add(pulled, normals))), normals), T(1),
            outlook_of(value, pulled)};
  }

 private:
  template <class T>
  Outlook<T> outlook_of(const T& value, const Vector<T, R>& pulled) const {
    return {usable_ ? T(value + squared_norm(pulled) / 2 - log_determinant_) : T(-infinity<T>),
            T(0)};
  }

  const Surrogate<S, R>* surrogate_;
  LinearMap<S, R, R> pull_;
  LinearMap<S, R, R> colour_;
  S log_determinant_;
  bool usable_;
};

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
  ScaleSteering(const Surrogate<S, R>& surrogate, const Matrix<S, R>& lower, const Noise& noise,
                Read /*read*/)
      : surrogate_(&surrogate),
        skew_(zeros<Vector<S, R>>(lower.rows())),
        half_degrees_(noise.degrees_of_freedom() / 2) {
    if constexpr (detected<HasSkew, Noise>) skew_ = Read::read(noise.skew());
    const Matrix<S, R> curvature = surrogate.curvature(lower);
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

  template <class T>
  Outlook<T> outlook(const Vector<T, R>& centre, const T& offset) const {
    return weigh(centre, offset).outlook;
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
    return {colour_(rotated), scale, grid.outlook};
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
