/// @file
/// Equally weighted draws of the state from any kind of filter.
#pragma once

#include <pflow/cycle/options.hpp>
#include <pflow/model/state_space_model.hpp>

namespace pflow::detail {

template <class Filter>
using ListsParticles = decltype(std::declval<const Filter&>().particles());
template <class Filter>
using DrawsItself = decltype(std::declval<const Filter&>().draw(Index{}, std::uint64_t{}));

template <class Filter>
const auto& all_particles(const Filter& filter) {
  const auto& particles = filter.particles();
  require(particles.share().total == particles.size(), "the particle set", "one rank's",
          "forecasts and residuals need all the particles");
  return particles;
}

/// One in each column. They share no random numbers with a filter or simulation of the same seed.
template <class Filter, class Model = typename Filter::Model, class S = typename Model::Scalar>
Matrix<S, Model::state_size, Eigen::Dynamic> draws_of(const Filter& filter, Index count,
                                                      std::uint64_t seed) {
  require(count >= 1 && count <= most_particles, "the number of draws", count,
          "it must lie between 1 and 2^30");
  if constexpr (detected<DrawsItself, Filter>) {
    return filter.draw(count, seed);
  } else {
    const Model& model = filter.model();
    const RandomKey key{seed, 0, Purpose::smoothing};
    auto draws = sized<Matrix<S, Model::state_size, Eigen::Dynamic>>(model.states(), count);
    if constexpr (detected<ListsParticles, Filter>) {
      const auto& particles = all_particles(filter);
      std::vector<ParticleIndex> picks(static_cast<std::size_t>(count));
      RandomStream<double> random(key);
      Systematic{}(particles.weights().relative(), random, picks);
      for (Index i = 0; i < count; ++i) draws.col(i) = particles.state(picks[i]);
    } else {
      static_assert(!has_modes<Model>,
                    "pflow: forecasts and residuals with modes need a particle filter or "
                    "GaussianSum.");
      const Cholesky<S, Model::tangent_size> root(filter.covariance());
      for (Index i = 0; i < count; ++i) {
        const auto w =
            RandomStream<S>(key, i).template normals<Model::tangent_size>(model.tangents());
        draws.col(i) = model.space().plus(filter.mean(), times(root.lower(), w));
      }
    }
    return draws;
  }
}

}  // namespace pflow::detail
