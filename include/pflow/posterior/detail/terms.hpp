/// @file
/// A filter's posterior is weighted points, `particles()`, or weighted Gaussians, `components()`.
/// Both are lists of terms, and whatever reads a posterior is written once, over terms.
///
/// `terms(visit)` calls `visit(weight, mean, covariance)` for each term of positive weight.
/// `covariance` is a pointer, which is null for a point. Both are good only during that call.
#pragma once

#include <algorithm>
#include <pflow/core/detail/error.hpp>
#include <pflow/posterior/component.hpp>

namespace pflow::detail {

template <class Filter>
using HasComponents = decltype(std::declval<const Filter&>().components());
template <class Filter>
using HasParticles = decltype(std::declval<const Filter&>().particles());

template <class Filter>
inline constexpr bool has_components = detected<HasComponents, Filter>;

template <class Type>
inline constexpr bool is_filter = has_components<Type> || detected<HasParticles, Type>;

/// A smoother or an `OutOfSequence`, which runs one filter.
template <class Wrapper>
using RunsFilter = decltype(std::declval<const Wrapper&>().filter());
template <class Tracker>
using RunsFilters = decltype(std::declval<const Tracker&>().filter(0));

template <class Type>
inline constexpr bool has_posterior =
    is_filter<Type> || detected<RunsFilter, Type> || detected<RunsFilters, Type>;

/// `given` itself, or the filter that it runs.
template <class Type>
const auto& filter_in(const Type& given) {
  if constexpr (detected<RunsFilter, Type>) {
    return given.filter();
  } else if constexpr (detected<RunsFilters, Type>) {
    static_assert(
        never<Type>,
        "pflow: a tracker has a posterior for each track, so pass tracker.filter(label).");
    return given.filter(0);
  } else {
    return given;
  }
}

/// The terms of a range of `WeightedGaussian`s, to which it refers.
template <class Components>
auto terms_in(const Components& components) {
  return [&components](const auto& visit) {
    for (const auto& one : components) {
      if (one.weight > 0) visit(one.weight, one.mean, &one.covariance);
    }
  };
}

/// The result takes a particle's index and a `visit`, and refers to the filter.
template <class Filter>
auto particle_terms(const Filter& filter) {
  return [&particles = filter.particles()](Index i, const auto& visit) {
    visit(particles.weight(i), particles.state(i),
          static_cast<const typename Filter::Covariance*>(nullptr));
  };
}

/// The weights add up to 1. Under MPI these are one rank's terms.
template <class Filter, class Visit>
void for_each_term(const Filter& filter, const Visit& visit) {
  if constexpr (has_components<Filter>) {
    terms_in(filter.components())(visit);
  } else {
    const auto& particles = filter.particles();
    const auto term = particle_terms(filter);
    for (Index i = 0; i < particles.size(); ++i) {
      if (particles.weight(i) > 0) term(i, visit);
    }
  }
}

template <class Filter>
void require_one_rank([[maybe_unused]] const Filter& filter) {
  if constexpr (detected<HasParticles, Filter>) {
    require(filter.options().executor.ranks() == nullptr, "options.executor", "Mpi",
            "draws, quantiles, peaks, forecasts and residuals need all the particles on one rank");
  }
}

/// All the terms of a filter, to which it refers. Throws `InvalidArgument` under MPI.
template <class Filter>
auto terms_of(const Filter& filter) {
  require_one_rank(filter);
  return [&filter](const auto& visit) { for_each_term(filter, visit); };
}

template <class Components>
const auto& heaviest(const Components& components) {
  return *std::max_element(std::begin(components), std::end(components),
                           [](const auto& a, const auto& b) { return a.weight < b.weight; });
}

}  // namespace pflow::detail
