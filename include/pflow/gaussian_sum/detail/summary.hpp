/// @file
/// How much of a mixture's spread lies between its components, and how much within them.
#pragma once

#include <pflow/gaussian_sum/detail/mixture.hpp>

namespace pflow::detail::sum {

/// A mixture's mean and covariance T, and the mean W of its components' covariances.
template <class Model>
struct Summary : Belief<Model> {
  typename Model::Covariance within;
};

template <class Model, class Components>
Summary<Model> summary_of(const Model& model, const Components& components) {
  using S = typename Model::Scalar;
  Summary<Model> summary;
  summary.mean = mixture_mean(model, terms_in(components));
  summary.covariance = mixture_covariance(model, terms_in(components), summary.mean);
  summary.within = zeros<typename Model::Covariance>(model.tangents(), model.tangents());
  for (const auto& c : components) summary.within += static_cast<S>(c.weight) * c.covariance;
  return summary;
}

/// tr T^-1 (T - W): the number of directions in which a mixture's spread lies between its
/// components.
template <class Model>
double spread_of(const Summary<Model>& summary) {
  const Cholesky<typename Model::Scalar, Model::tangent_size> root(summary.covariance);
  return root.solve(subtract(summary.covariance, summary.within)).trace();
}

/// sqrt(det T / det W): about how many of its components fit side by side into a mixture.
template <class Model>
double volume_of(const Summary<Model>& summary) {
  using Root = Cholesky<typename Model::Scalar, Model::tangent_size>;
  const Root whole(summary.covariance);
  const Root within(summary.within);
  double volume = 1;
  for (Index i = 0; i < summary.within.rows(); ++i) {
    if (whole.lower()(i, i) == 0) continue;
    if (within.lower()(i, i) == 0) return std::numeric_limits<double>::max();
    volume *= whole.lower()(i, i) / within.lower()(i, i);
  }
  return volume;
}

}  // namespace pflow::detail::sum
