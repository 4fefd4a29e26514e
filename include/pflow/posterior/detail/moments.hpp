/// @file
/// The mean m and covariance of weighted points or Gaussians, in any space.
///
/// With d = minus(a term's mean, m), m is the point at which the sum of w d is zero, and the
/// covariance is the sum of w (P + d d') over that of w. A `ParticleSet` has faster sums of its
/// own, in lanes, which share `intrinsic_mean` with these.
#pragma once

#include <pflow/math/detail/products.hpp>
#include <pflow/particles/detail/intrinsic_mean.hpp>
#include <pflow/posterior/detail/terms.hpp>

namespace pflow::detail {

/// There must be a term. The weights need not add up to 1, and `*sum` is set to their sum.
template <class Model, class Terms>
typename Model::State mixture_mean(const Model& model, const Terms& terms, double* sum = nullptr) {
  using State = typename Model::State;
  const auto& space = model.space();
  const Index n = model.tangents();
  // Offsets from the heaviest term lose no digits to large coordinates.
  auto start = zeros<State>(model.states());
  double top = 0;
  double total = 0;
  Index count = 0;
  terms([&](double weight, const State& mean, const auto* /*covariance*/) {
    if (weight > top) start = mean;
    top = std::max(top, weight);
    total += weight;
    ++count;
  });
  if (sum != nullptr) *sum = total;
  if (count == 1) return start;
  const auto moments_at = [&](const State& centre) {
    auto sums =
        zeros<Vector<double, sum_of_sizes(Model::tangent_size, Model::tangent_size)>>(2 * n);
    terms([&](double weight, const State& mean, const auto* /*covariance*/) {
      const auto offset = space.minus(mean, centre);
      for (Index i = 0; i < n; ++i) {
        sums[i] += weight * offset[i];
        sums[n + i] += weight * offset[i] * offset[i];
      }
    });
    return scaled(1 / total, sums);
  };
  if constexpr (std::is_same_v<typename Model::Space, Euclidean>) {
    const auto moments = moments_at(start);
    for (Index i = 0; i < n; ++i) start[i] += static_cast<typename Model::Scalar>(moments[i]);
    return start;
  } else {
    return intrinsic_mean(space, start, moments_at, [&](const State& centre, Index i) {
      AngleBins bins;
      terms([&](double weight, const State& mean, const auto* /*covariance*/) {
        bins.add(weight, space.minus(mean, centre)[i]);
      });
      return bins;
    });
  }
}

/// In the tangent space at `centre`, which is the mixture's mean.
template <class Model, class Terms>
typename Model::Covariance mixture_covariance(const Model& model, const Terms& terms,
                                              const typename Model::State& centre) {
  const Index n = model.tangents();
  auto sum = zeros<Matrix<double, Model::tangent_size>>(n, n);
  double total = 0;
  terms([&](double weight, const typename Model::State& mean, const auto* covariance) {
    const auto offset = convert<double>(model.space().minus(mean, centre));
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) {
        sum(i, j) += weight * (offset[i] * offset[j] + (covariance ? (*covariance)(i, j) : 0));
      }
    }
    total += weight;
  });
  return convert<typename Model::Scalar>(scaled(1 / total, sum));
}

/// The Gaussian with the mixture's total weight, mean and covariance.
template <class Model, class Terms>
WeightedGaussian<Model> mixture_moments(const Model& model, const Terms& terms) {
  double total = 0;
  const typename Model::State mean = mixture_mean(model, terms, &total);
  return {total, mean, mixture_covariance(model, terms, mean)};
}

}  // namespace pflow::detail
