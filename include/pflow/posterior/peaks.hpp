/// @file
/// The separate peaks of a posterior. Where there are several, the overall mean lies on none.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/model/space.hpp>
#include <pflow/particles/particle_set.hpp>
#include <pflow/posterior/detail/basins.hpp>

namespace pflow {

/// One mode of a posterior, with all the probability that lies under it.
template <class Model>
struct PosteriorPeak {
  double weight = 0;
  typename Model::State mean;
  /// In the tangent space at the mean.
  typename Model::Covariance covariance;
};

namespace detail {

/// A particle, or a component with the covariance `*spread`.
template <class Model>
struct PeakMember {
  double weight;
  typename Model::State state;
  const typename Model::Covariance* spread;
};

template <class Model>
using PeakMembers = std::vector<PeakMember<Model>>;

/// A histogram that keeps only its occupied bins. One is centred on the heaviest particle.
class SparseBins {
 public:
  static constexpr std::size_t most_axes = 6;

  template <class Model>
  SparseBins(const Model& model, const PeakMembers<Model>& members,
             const std::vector<double>& widths) {
    const auto lighter = [](const auto& a, const auto& b) { return a.weight < b.weight; };
    const auto& anchor = std::max_element(members.begin(), members.end(), lighter)->state;
    for (Index c = 0; c < model.tangents(); ++c) {
      if (is_finite(widths[c])) add_axis(c, widths[c], is_angle(model, anchor, c));
    }
    std::size_t size = 2;
    while (size < 2 * members.size()) size *= 2;
    slots_.assign(size, -1);
    for (const auto& member : members) {
      const auto offset = model.space().minus(member.state, anchor);
      Key key{};
      for (std::size_t a = 0; a < axes_.size(); ++a) {
        const double place = std::floor(offset[axes_[a].component] / axes_[a].width + 0.5);
        key[a] = axes_[a].wrapped(static_cast<Index>(std::clamp(place, -0x1p60, 0x1p60)));
      }
      Index& bin = slots_[slot_of(key)];
      if (bin < 0) {
        bin = static_cast<Index>(keys_.size());
        keys_.push_back(key);
        masses.push_back(0);
      }
      masses[bin] += member.weight;
      bin_of.push_back(bin);
    }
  }

  /// Visits the occupied bins that touch this one, corners included.
  template <class Visit>
  void neighbours(Index bin, const Visit& visit) const {
    for (const Key& step : steps_) {
      Key key = keys_[bin];
      for (std::size_t a = 0; a < axes_.size(); ++a) key[a] = axes_[a].wrapped(key[a] + step[a]);
      if (const Index other = slots_[slot_of(key)]; other >= 0) visit(other);
    }
  }

  std::vector<double> masses;
  std::vector<Index> bin_of;

 private:
  using Key = std::array<Index, most_axes>;

  struct Axis {
    Index component;
    double width;
    Index period;  ///< The bins in a turn, or 0 if it is no angle.

    /// `place` is within a turn of its range.
    Index wrapped(Index place) const {
      return place < 0 ? place + period : place >= period ? place - period : place;
    }
  };

  /// Asks the space, so that angles inside any kind of space are found.
  template <class Model>
  static bool is_angle(const Model& model, const typename Model::State& x, Index component) {
    using S = typename Model::Scalar;
    const S stride = 4 + 8 * epsilon<S> * x.cwiseAbs().maxCoeff();
    auto step = zeros<Vector<S, Model::tangent_size>>(model.tangents());
    step[component] = stride;
    const S back = model.space().minus(model.space().plus(x, step), x)[component];
    return back < stride / 2;
  }

  void add_axis(Index component, double width, bool angle) {
    const double period = angle ? std::clamp(std::round(2 * pi / width), 1.0, 0x1p60) : 0;
    const std::size_t a = axes_.size();
    require(a < most_axes, "the number of finite widths", "above 6",
            "particles are binned along at most six components: give the others infinity");
    axes_.push_back({component, angle ? 2 * pi / period : width, static_cast<Index>(period)});
    for (Key step : std::vector<Key>(steps_)) {
      for (const Index side : {-1, 1}) {
        step[a] = side;
        steps_.push_back(step);
      }
    }
  }

  std::size_t slot_of(const Key& key) const {
    std::uint64_t hash = 0;
    for (std::size_t a = 0; a < axes_.size(); ++a) {
      hash = (hash ^ hash >> 32U ^ static_cast<std::uint64_t>(key[a])) * 0x9E3779B97F4A7C15ULL + 1;
    }
    const std::size_t mask = slots_.size() - 1;
    std::size_t at = (hash >> 32U) & mask;
    while (slots_[at] >= 0 && keys_[slots_[at]] != key) at = (at + 1) & mask;
    return at;
  }

  std::vector<Axis> axes_;
  std::vector<Key> steps_{Key{}};
  std::vector<Key> keys_;
  std::vector<Index> slots_;
};

/// A number for each particle, shared by those under one peak.
template <class Model>
std::vector<Index> group_particles(const Model& model, const PeakMembers<Model>& members,
                                   const std::vector<double>& widths, double ess) {
  const SparseBins bins(model, members, widths);
  const auto count = static_cast<double>(members.size());
  const std::vector<Index> summits = find_basins(
      bins.masses, [&](Index bin, const auto& visit) { bins.neighbours(bin, visit); },
      // Twice as high as the pass, beyond what the luck of the draws explains.
      [&](double top, double pass) {
        return top > 2 * pass + 3 * std::sqrt(pass / ess) + 3 / count;
      });
  std::vector<Index> groups;
  for (const Index bin : bins.bin_of) groups.push_back(summits[bin]);
  return groups;
}

/// The same for components, each blurred as a bin would blur it.
template <class Model>
std::vector<Index> group_components(const Model& model, const PeakMembers<Model>& members,
                                    const std::vector<double>& widths) {
  using Root = Cholesky<double, Model::tangent_size>;
  // Between two equal Gaussians so far apart, the density falls to a half.
  constexpr double touching = 5.5;
  const Index size = model.tangents();
  const auto count = static_cast<Index>(members.size());
  const auto blurred = [&](Index k, Index i, Index j) -> double {
    if (!is_finite(widths[i]) || !is_finite(widths[j])) return i == j ? 1 : 0;
    return (*members[k].spread)(i, j) + (i == j ? square(widths[i]) / 4 : 0);
  };
  const auto offset = [&](Index a, Index b) {
    auto result = convert<double>(model.space().minus(members[a].state, members[b].state));
    for (Index i = 0; i < size; ++i) result[i] = is_finite(widths[i]) ? result[i] : 0;
    return result;
  };
  std::vector<double> log_heights(members.size(), std::numeric_limits<double>::lowest());
  for (Index k = 0; k < count; ++k) {
    const Root root(size, [&](Index i, Index j) { return blurred(k, i, j); });
    const double log_top = std::log(members[k].weight) - root.log_determinant();
    for (Index other = 0; other < count; ++other) {
      const double log_part = log_top - squared_norm(root.forward(offset(other, k))) / 2;
      double& total = log_heights[other];
      if (log_part > total - 20) total = log_add(total, log_part);
    }
  }
  const auto neighbours = [&](Index k, const auto& visit) {
    for (Index other = 0; other < count; ++other) {
      const auto sum = [&](Index i, Index j) { return blurred(k, i, j) + blurred(other, i, j); };
      const auto apart = offset(other, k);
      Index i = 0;
      while (i < size && square(apart[i]) < touching * sum(i, i)) ++i;
      if (i == size && squared_norm(Root(size, sum).forward(apart)) < touching) visit(other);
    }
  };
  return find_basins(log_heights, neighbours,
                     [](double top, double pass) { return top > pass + std::log(2.0); });
}

/// The moments of the members that `[begin, end)` lists.
template <class Model>
PosteriorPeak<Model> peak_of(const Model& model, const PeakMembers<Model>& members,
                             const Index* begin, const Index* end) {
  using S = typename Model::Scalar;
  const Index size = model.tangents();
  double mass = 0;
  for (const Index* k = begin; k != end; ++k) mass += members[*k].weight;
  const auto lighter = [&](Index a, Index b) { return members[a].weight < members[b].weight; };
  typename Model::State mean = members[*std::max_element(begin, end, lighter)].state;
  const auto offset = [&](Index k) {
    return convert<double>(model.space().minus(members[k].state, mean));
  };
  // On a curved space the offsets depend on the point that they are taken from.
  for (int pass = 0; pass < 3 && end - begin > 1; ++pass) {
    auto shift = zeros<Vector<double, Model::tangent_size>>(size);
    for (const Index* k = begin; k != end; ++k) {
      shift = add(shift, scaled(members[*k].weight / mass, offset(*k)));
    }
    mean = model.space().plus(mean, convert<S>(shift));
  }
  auto covariance = zeros<Matrix<double, Model::tangent_size>>(size, size);
  for (const Index* k = begin; k != end; ++k) {
    const auto& member = members[*k];
    const auto apart = offset(*k);
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i < size; ++i) {
        const double own = member.spread != nullptr ? (*member.spread)(i, j) : 0;
        covariance(i, j) += member.weight / mass * (apart[i] * apart[j] + own);
      }
    }
  }
  return {mass, mean, convert<S>(covariance)};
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

template <class Filter>
using HasGaussianParts = decltype(std::declval<const Filter&>().components().front().covariance);

}  // namespace detail

/// The modes of a particle filter's or a `GaussianSum`'s posterior, the heaviest first. There is at
/// least one, and their weights add up to 1.
///
/// `widths` has the finest detail that matters along each component of the tangent space, which is
/// the width of a bin. Infinity leaves a component out. Two peaks are apart if the density between
/// them falls below half of the lower one's.
///
/// Peaks are ranked by the sum of their members' weights, each to the `ranking_power`. A
/// tempered likelihood gives broad wrong peaks too much weight, and for `Bootstrap`, whose weights
/// are likelihoods, a higher power undoes that.
template <class Filter, class Model = typename Filter::Model>
std::vector<PosteriorPeak<Model>> posterior_peaks(const Filter& filter,
                                                  const std::vector<double>& widths,
                                                  double ranking_power = 1) {
  const Model& model = filter.model();
  detail::require_positive("the ranking power", ranking_power);
  detail::require_size("the number of widths", static_cast<Index>(widths.size()), model.tangents());
  for (const double width : widths) {
    detail::require(!detail::is_nan(width) && width > 0, "a width", width, "it must be positive");
  }
  detail::PeakMembers<Model> members;
  if constexpr (detail::detected<detail::HasGaussianParts, Filter>) {
    for (const auto& one : filter.components()) {
      if (one.weight > 0) members.push_back({one.weight, one.mean, &one.covariance});
    }
    return detail::peaks_of(model, members, detail::group_components(model, members, widths),
                            ranking_power);
  } else {
    detail::require(filter.options().executor.ranks() == nullptr, "options.executor", "Mpi",
                    "finding peaks needs all the particles on one rank");
    const auto& particles = filter.particles();
    members.reserve(static_cast<std::size_t>(particles.size()));
    for (Index i = 0; i < particles.size(); ++i) {
      const double weight = particles.weight(i);
      if (weight > 0) members.push_back({weight, particles.state(i), nullptr});
    }
    return detail::peaks_of(model, members,
                            detail::group_particles(model, members, widths, particles.ess()),
                            ranking_power);
  }
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
