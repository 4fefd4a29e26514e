/// @file
/// A Gaussian sum for a prior that can only be sampled.
///
/// Many draws are halved again and again, and each cell becomes a Gaussian with its draws' moments.
/// So the prior's mean and covariance are kept, and separate modes stay separate.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>

namespace pflow::detail::sum {

template <class Model>
class PriorFit {
  using S = typename Model::Scalar;
  using State = typename Model::State;
  using Draw = typename std::vector<State>::iterator;

 public:
  PriorFit(const Model& model, std::uint64_t seed)
      : model_(model),
        key_{seed, 0, Purpose::prior},
        random_(key_.in_round(1)),
        least_(rule::cell_draws_per_state * std::max<Index>(4, model.tangents())) {}

  template <class Prior>
  void fill(const Prior& prior, Index count, Index ceiling, Mixture<Model>& mixture) {
    std::vector<State> draws;
    for (Index i = 0; i < std::max(count, 4 * least_); ++i)
      draws.push_back(prior.template sample<S>(model_.space(), key_, i));
    whole_ = moments(draws.begin(), draws.end()).covariance;
    mixture.clear();
    divide(draws.begin(), draws.end(), ceiling, mixture);
    normalise(mixture);
  }

 private:
  Component<Model> moments(Draw begin, Draw end) const {
    const auto cell = mixture_moments(model_, [&](const auto& visit) {
      const typename Model::Covariance* const none = nullptr;
      for (auto x = begin; x != end; ++x) visit(1.0, *x, none);
    });
    return {cell.weight, cell.mean, cell.covariance};
  }

  /// Makes at most `most` components of the draws.
  void divide(Draw begin, Draw end, Index most, Mixture<Model>& mixture) {
    const Component<Model> cell = moments(begin, end);
    Index axis = 0;
    S widest = 0;
    for (Index i = 0; i < model_.tangents(); ++i) {
      if (!(cell.covariance(i, i) > widest * whole_(i, i))) continue;
      widest = cell.covariance(i, i) / whole_(i, i);
      axis = i;
    }
    if (most < 2 || end - begin < 2 * least_ || widest == 0) return mixture.push_back(cell);
    // A blurred border makes neighbouring cells overlap, so that their sum has no ripples.
    const double blur = rule::cell_blur * std::sqrt(cell.covariance(axis, axis));
    const auto middle = std::partition(begin, end, [&](const State& x) {
      return model_.space().minus(x, cell.mean)[axis] < blur * (random_.uniform() - 0.5);
    });
    if (std::min(middle - begin, end - middle) <= model_.tangents()) return mixture.push_back(cell);
    const Index share = std::clamp<Index>(most * (middle - begin) / (end - begin), 1, most - 1);
    divide(begin, middle, share, mixture);
    divide(middle, end, most - share, mixture);
  }

  const Model& model_;
  RandomKey key_;
  RandomStream<double> random_;
  Index least_;
  typename Model::Covariance whole_;
};

/// How many draws serve so many cells.
inline Index draws_for(Index cells) {
  return std::clamp(rule::draws_per_cell * cells, rule::least_prior_draws, rule::most_prior_draws);
}

/// A Gaussian prior is one component, and any other at most `cells`.
template <class Model, class Prior>
void fit_prior([[maybe_unused]] const Model& model, const Prior& prior,
               [[maybe_unused]] std::uint64_t seed, [[maybe_unused]] Index draws,
               [[maybe_unused]] Index cells, Mixture<Model>& mixture) {
  if constexpr (Prior::is_gaussian) {
    mixture.assign(1, {1, prior.mean(), prior.covariance()});
  } else {
    PriorFit<Model>(model, seed).fill(prior, draws, cells, mixture);
  }
}

}  // namespace pflow::detail::sum
