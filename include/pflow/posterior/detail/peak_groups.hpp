/// @file
/// Sorts the terms of a posterior into groups, one for each peak.
///
/// It estimates the density on a graph, and cuts the graph into basins. For particles the nodes are
/// the occupied bins of a histogram. For Gaussians they are the means, joined where two overlap.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/model/space.hpp>
#include <pflow/particles/detail/bins.hpp>
#include <pflow/posterior/detail/basins.hpp>
#include <pflow/posterior/detail/terms.hpp>

namespace pflow::detail {

/// A particle, or a component with the covariance `*covariance`.
template <class Model>
struct PeakMember {
  double weight;
  typename Model::State mean;
  const typename Model::Covariance* covariance;
};

template <class Model>
using PeakMembers = std::vector<PeakMember<Model>>;

/// A histogram in the tangent space at the heaviest particle, whose angles wrap round.
class TangentBins : public Bins {
 public:
  static constexpr std::size_t most_axes = 6;

  template <class Model>
  TangentBins(const Model& model, const PeakMembers<Model>& members,
              const std::vector<double>& widths) {
    const auto& anchor = heaviest(members).mean;
    for (Index c = 0; c < model.tangents(); ++c) {
      if (is_finite(widths[c])) add_axis(c, widths[c], is_angle(model.space(), anchor, c));
    }
    start(static_cast<Index>(members.size()), axes_.size());
    for (const auto& member : members) {
      const auto offset = model.space().minus(member.mean, anchor);
      Key key{};
      for (std::size_t a = 0; a < axes_.size(); ++a) {
        const double place = std::floor(offset[axes_[a].component] / axes_[a].width + 0.5);
        key[a] = axes_[a].wrapped(static_cast<Index>(std::clamp(place, -0x1p60, 0x1p60)));
      }
      const Index bin = add(member.weight, [&](std::size_t a) { return key[a]; });
      if (bin == static_cast<Index>(places_.size())) places_.push_back(key);
    }
  }

  /// Visits the occupied bins that touch this one, corners included.
  template <class Visit>
  void neighbours(Index bin, const Visit& visit) const {
    for (const Key& step : steps_) {
      const Index other =
          find([&](std::size_t a) { return axes_[a].wrapped(places_[bin][a] + step[a]); });
      if (other >= 0) visit(other);
    }
  }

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

  std::vector<Axis> axes_;
  std::vector<Key> steps_{Key{}};
  std::vector<Key> places_;  ///< Of each bin.
};

/// A number for each particle, shared by those under one peak.
template <class Model>
std::vector<Index> group_particles(const Model& model, const PeakMembers<Model>& members,
                                   const std::vector<double>& widths, double ess) {
  const TangentBins bins(model, members, widths);
  const auto count = static_cast<double>(members.size());
  const std::vector<Index> tops = find_basins(
      bins.masses(), [&](Index bin, const auto& visit) { bins.neighbours(bin, visit); },
      // Twice as high as the saddle, beyond what the luck of the draws explains.
      [&](double top, double saddle) {
        return top > 2 * saddle + 3 * std::sqrt(saddle / ess) + 3 / count;
      });
  std::vector<Index> groups;
  for (Index i = 0; i < static_cast<Index>(members.size()); ++i)
    groups.push_back(tops[bins.bin_of(i)]);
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
    return (*members[k].covariance)(i, j) + (i == j ? square(widths[i]) / 4 : 0);
  };
  const auto offset = [&](Index a, Index b) {
    auto result = convert<double>(model.space().minus(members[a].mean, members[b].mean));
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
                     [](double top, double saddle) { return top > saddle + std::log(2.0); });
}

}  // namespace pflow::detail
