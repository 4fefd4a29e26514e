/// @file
/// The separate peaks of a posterior. Where there are several, the overall mean lies on none.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/posterior/detail/moments.hpp>
#include <pflow/posterior/detail/peak_groups.hpp>

namespace pflow {

/// One peak of a posterior, with all the probability that lies under it.
template <class Model>
struct PosteriorPeak {
  double weight = 0;
  typename Model::State mean;
  /// In the tangent space at the mean.
  typename Model::Covariance covariance;
};

namespace detail {

/// Replaces each weight by its share of the largest, to this power.
template <class Wide>
void raise_weights(std::vector<double>& weights, double power) {
  const std::size_t count = weights.size();
  const double top = *std::max_element(weights.begin(), weights.end());
  weights.resize(static_cast<std::size_t>(padded(static_cast<Index>(count))), top);
  for (std::size_t k = 0; k < count; k += width_of<Wide>)
    store(exp(power * log(load<Wide>(&weights[k]) / top)), &weights[k]);
  weights.resize(count);
}

/// `term(i, visit)` visits the term with the index i.
template <class Model, class Term>
std::vector<PosteriorPeak<Model>> peaks_of(const Model& model, const PeakGroups& found,
                                           double ranking_power, const Term& term) {
  // A counting sort by group, which leaves `ends` at the end of each.
  std::vector<Index> ends(static_cast<std::size_t>(found.bound + 1));
  for (const Index group : found.groups) ++ends[group + 1];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<ParticleIndex> sorted(found.terms.size());
  for (std::size_t k = 0; k < sorted.size(); ++k) sorted[ends[found.groups[k]]++] = found.terms[k];

  std::vector<double> scores;
  if (ranking_power != 1) {
    scores.reserve(static_cast<std::size_t>(padded(ends.back())));
    for (const Index i : sorted)
      term(i, [&](double weight, const auto& /*mean*/, const auto* /*covariance*/) {
        scores.push_back(weight);
      });
    raise_weights<LongLane>(scores, ranking_power);
  }
  std::vector<PosteriorPeak<Model>> unranked;
  std::vector<std::pair<double, std::size_t>> order;
  for (Index group = 0, begin = 0; group < found.bound; begin = ends[group++]) {
    const Index end = ends[group];
    if (begin == end) continue;
    auto whole = mixture_moments(model, [&](const auto& visit) {
      for (Index k = begin; k < end; ++k) term(sorted[k], visit);
    });
    const double score = scores.empty()
                             ? whole.weight
                             : std::accumulate(scores.begin() + begin, scores.begin() + end, 0.0);
    order.emplace_back(-score, unranked.size());
    unranked.push_back({whole.weight, std::move(whole.mean), std::move(whole.covariance)});
  }
  std::sort(order.begin(), order.end());
  std::vector<PosteriorPeak<Model>> peaks;
  peaks.reserve(order.size());
  for (const auto& ranked : order) peaks.push_back(std::move(unranked[ranked.second]));
  return peaks;
}

}  // namespace detail

/// The peaks of any filter's posterior, the heaviest first. There is at
/// least one, and their weights add up to 1.
///
/// `widths` has the finest detail that matters along each component of the tangent space, which is
/// the width of a bin. Infinity leaves a component out. Two peaks are apart if the density between
/// them falls below half of the lower one's.
///
/// Peaks are ranked by the sum of their members' weights, each to the `ranking_power`. A
/// tempered likelihood gives broad wrong peaks too much weight, and for `Bootstrap`, whose weights
/// are likelihoods, a higher power undoes that.
template <class Source, class Model = typename Source::Model>
std::vector<PosteriorPeak<Model>> posterior_peaks(const Source& source,
                                                  const std::vector<double>& widths,
                                                  double ranking_power = 1) {
  const auto& filter = detail::filter_in(source);
  const Model& model = filter.model();
  detail::require_positive("the ranking power", ranking_power);
  detail::require_size("the number of widths", static_cast<Index>(widths.size()), model.tangents());
  for (const double width : widths) {
    detail::require(!detail::is_nan(width) && width > 0, "a width", width, "it must be positive");
  }
  if constexpr (detail::has_components<detail::Plain<decltype(filter)>>) {
    const auto& all = filter.components();
    return detail::peaks_of(
        model, detail::group_components(model, all, widths), ranking_power,
        [&](Index k, const auto& visit) { visit(all[k].weight, all[k].mean, &all[k].covariance); });
  } else {
    return detail::peaks_of(model, detail::group_particles(filter, widths), ranking_power,
                            detail::particle_terms(filter));
  }
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
