/// @file
/// Equally weighted draws from weighted points or Gaussians.
///
/// Draw i takes the term in whose share of [0, 1) a number u_i lies, and is plus(mean, L w) for
/// standard normals w and the root L of that term's covariance.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/posterior/detail/terms.hpp>
#include <pflow/random/stream.hpp>
#include <vector>

namespace pflow::detail {

enum class Sampling : std::uint8_t {
  independent,
  /// u_i = (i + u) / count. Each term gets its due to within one draw, and they come in its order.
  systematic,
};

template <class Model>
using Draws = Matrix<typename Model::Scalar, Model::state_size, Eigen::Dynamic>;

/// One in each column. The weights add up to 1.
template <class Model, class Terms>
Draws<Model> draw_terms(const Model& model, const Terms& terms, Index count, const RandomKey& key,
                        Sampling sampling = Sampling::independent) {
  using S = typename Model::Scalar;
  require(count >= 0 && count <= Index{1} << 30, "the number of draws", count,
          "it must lie between 0 and 2^30");
  // In the order of their u, one pass over the terms serves all draws.
  std::vector<std::pair<double, Index>> order(static_cast<std::size_t>(count));
  const double shared = RandomStream<double>(key).uniform();
  for (Index i = 0; i < count; ++i) {
    order[i] = {sampling == Sampling::systematic
                    ? (static_cast<double>(i) + shared) / static_cast<double>(count)
                    : RandomStream<double>(key, i).uniform(),
                i};
  }
  if (sampling == Sampling::independent) std::sort(order.begin(), order.end());
  Index left = 0;
  terms([&](double /*weight*/, const auto& /*mean*/, const auto* /*covariance*/) { ++left; });

  auto draws = sized<Draws<Model>>(model.states(), count);
  auto next = order.begin();
  double reached = 0;
  terms([&](double weight, const typename Model::State& mean, const auto* covariance) {
    reached = --left == 0 ? 2 : reached + weight;  // the last takes what rounding has left over
    const auto is_due = [&] { return next != order.end() && next->first < reached; };
    while (!covariance && is_due()) draws.col(next++->second) = mean;
    if (!covariance || !is_due()) return;
    const Cholesky<S, Model::tangent_size> root(*covariance);
    for (; is_due(); ++next) {
      RandomStream<double> random(key, next->second);
      random.uniform();  // that of u_i
      const auto normals = convert<S>(random.normals<Model::tangent_size>(model.tangents()));
      draws.col(next->second) = model.space().plus(mean, times(root.lower(), normals));
    }
  });
  return draws;
}

}  // namespace pflow::detail
