/// @file
/// Multiplies a mixture by a ratio of Gaussians, N(m1, T1) / N(m0, T0). That is a message of
/// expectation propagation (Minka 2001): what another mixture has learnt.
///
/// There are vectors v with v' T0 v = 1 that also make T1 diagonal. Along each, with
/// y = v' (x - m0), g = v' T1 v and u = v' (m1 - m0), the ratio is
///
///     exp(e y - d y^2 / 2 - u^2 / (2 g)) / sqrt(g),   where d = 1 / g - 1 and e = u / g,
///
/// and a component takes it as it would a measurement of y with the precision d.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>

namespace pflow::detail::sum {

/// The axes of `other` where `root` whitens the state. A direction of no variance has the value 1.
template <class S, int N>
Spectrum<S, N> relative_axes(const Cholesky<S, N>& root, const Matrix<S, N>& other) {
  Matrix<S, N> white = root.forward(transposed(root.forward(other)));
  for (Index i = 0; i < white.rows(); ++i) {
    if (root.inverse_diagonal()[i] == 0) white(i, i) = 1;
  }
  return axes_of(white);
}

template <class Model>
class Message {
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;

 public:
  Message(const Model& model, const Belief<Model>& from, const Belief<Model>& to)
      : model_(model), origin_(from.mean) {
    const Cholesky<S, Model::tangent_size> root(from.covariance);
    const auto axes = relative_axes(root, to.covariance);
    directions_ = root.backward(axes.vectors);
    variances_ = axes.values;
    means_ = transposed_times(directions_, Tangent<Model>(model.space().minus(to.mean, from.mean)));
  }

  /// Returns the log of the product's mass. `gains` is scratch space.
  double multiply(Mixture<Model>& mixture, List<double>& gains) const {
    const double likely = rule::likely_share * heaviest(mixture).weight;
    double most = -infinity<double>;
    gains.clear();
    for (Component<Model>& c : mixture) {
      const double gain = gains.emplace_back(multiply(c));
      if (c.weight >= likely) most = std::max(most, gain);
    }
    // Far from where it was made, the ratio of two Gaussians is no likelihood at all.
    for (Index i = 0; i < mixture.count(); ++i)
      mixture[i].weight *= std::exp(std::min(gains[i] - most, rule::most_extra_gain));
    const double total = normalise(mixture);
    mixture.drop([](const auto& c) { return c.weight < square(rule::least_weight); });
    return most + std::log(total);
  }

 private:
  /// Returns the log of the factor for its weight.
  double multiply(Component<Model>& c) const {
    const Tangent<Model> offset = model_.space().minus(c.mean, origin_);
    auto shift = zeros<Tangent<Model>>(offset.size());
    double gain = 0;
    for (Index j = 0; j < offset.size(); ++j) {
      const double g = variances_[j];
      const double u = means_[j];
      if (std::abs(g - 1) < rule::least_news && std::abs(u) < rule::least_news) continue;
      const Tangent<Model> v = column_of(directions_, j);
      const Tangent<Model> cross = times(c.covariance, v);
      const double variance = std::max<double>(dot(v, cross), 0);
      const double y = dot(v, add(offset, shift));
      // A negative precision must leave the component a Gaussian.
      const double least = std::min(1.0, 1 / g) / rule::most_widening;
      const double d = 1 + (1 / g - 1) * variance < least ? (least - 1) / variance : 1 / g - 1;
      const double s = 1 + d * variance;
      const double r = u / g - d * y;
      shift = add(shift, scaled(static_cast<S>(r / s), cross));
      add_square(c.covariance, static_cast<S>(-d / s), cross);
      gain += u / g * y + (variance * r * r / s - d * y * y - u * u / g - std::log(s * g)) / 2;
    }
    c.mean = model_.space().plus(c.mean, shift);
    return gain;
  }

  const Model& model_;
  typename Model::State origin_;
  Covariance directions_;
  Tangent<Model> variances_;
  Tangent<Model> means_;
};

}  // namespace pflow::detail::sum
