/// @file
/// Draws from a posterior of several mixtures.
///
/// A draw from the current mixture lies on its ring alone. Each other mixture has directions in
/// which its spread lies between its components. In those the draw takes the values of a draw from
/// that mixture. They are uncorrelated with the rest, so the mean and covariance stay.
#pragma once

#include <pflow/gaussian_sum/detail/message.hpp>
#include <pflow/posterior/detail/draws.hpp>

namespace pflow::detail::sum {

/// `is_waiting` says that the others have not had their messages.
template <class Model>
void shape_by_others(const Model& model, const Posterior<Model>& posterior, bool is_waiting,
                     const RandomKey& key, Draws<Model>& points) {
  using State = typename Model::State;
  Mixture<Model> other;
  List<double> gains;
  for (Index b = 0; b < posterior.others.count(); ++b) {
    posterior.others.copy(b, other);
    if (is_waiting)
      Message<Model>(model, summary_of(model, other), summary_of(model, posterior.mixture))
          .multiply(other, gains);
    const Summary<Model> summary = summary_of(model, other);
    const Cholesky<typename Model::Scalar, Model::tangent_size> root(summary.covariance);
    const auto axes = relative_axes(root, summary.within);
    const auto is_between = tabulate<Tangent<Model>>(model.tangents(), [&](Index j) {
      return 1 - axes.values[j] > rule::resolved_share ? 1 : 0;
    });
    const Draws<Model> own = draw_terms(model, terms_in(other), points.cols(), key.in_round(b + 1));
    for (Index i = 0; i < points.cols(); ++i) {
      const State x = points.col(i);
      const Tangent<Model> offset =
          root.forward(Tangent<Model>(model.space().minus(State(own.col(i)), x)));
      points.col(i) = model.space().plus(x, times(root.lower(), axes.apply(is_between, offset)));
    }
  }
}

}  // namespace pflow::detail::sum
