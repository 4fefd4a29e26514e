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

/// The moments of the members that `[begin, end)` lists.
template <class Model>
PosteriorPeak<Model> peak_of(const Model& model, const PeakMembers<Model>& members,
                             const Index* begin, const Index* end) {
  const auto whole = mixture_moments(model, [&](const auto& visit) {
    for (const Index* k = begin; k != end; ++k)
      visit(members[*k].weight, members[*k].mean, members[*k].covariance);
  });
  return {whole.weight, whole.mean, whole.covariance};
}

template <class Model>
std::vector<PosteriorPeak<Model>> peaks_of(const Model& model, const PeakMembers<Model>& members,
                                           const std::vector<Index>& groups, double ranking_power) {
  // A counting sort by group.
  std::vector<Index> ends(members.size() + 1);
  for (const Index group : groups) ++ends[group + 1];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<Index> sorted(members.size());
  for (Index k = 0; k < static_cast<Index>(groups.size()); ++k) sorted[ends[groups[k]]++] = k;
  const auto begin_of = [&](std::size_t group) { return group > 0 ? ends[group - 1] : 0; };

  double top = 0;
  for (const auto& member : members) top = std::max(top, member.weight);
  std::vector<double> scores(members.size());
  std::vector<Index> order;
  for (std::size_t k = 0; k < members.size(); ++k) {
    scores[groups[k]] += std::pow(members[k].weight / top, ranking_power);
    if (ends[k] > begin_of(k)) order.push_back(static_cast<Index>(k));
  }
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return scores[a] > scores[b]; });
  std::vector<PosteriorPeak<Model>> peaks;
  peaks.reserve(order.size());
  for (const Index group : order) {
    peaks.push_back(
        peak_of(model, members, sorted.data() + begin_of(group), sorted.data() + ends[group]));
  }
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
  detail::PeakMembers<Model> members;
  const auto keep = [&](double weight, const auto& mean, const auto* covariance) {
    members.push_back({weight, mean, covariance});
  };
  if constexpr (detail::has_components<detail::Plain<decltype(filter)>>) {
    const auto& components = filter.components();  // the members point into these
    detail::terms_in(components)(keep);
    return detail::peaks_of(model, members, detail::group_components(model, members, widths),
                            ranking_power);
  } else {
    detail::terms_of(filter)(keep);
    return detail::peaks_of(
        model, members, detail::group_particles(model, members, widths, filter.particles().ess()),
        ranking_power);
  }
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
