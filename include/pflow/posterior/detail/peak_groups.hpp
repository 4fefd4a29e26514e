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

/// A histogram of the particles that have weight, in the tangent space at the heaviest. Its angles
/// wrap round.
class TangentBins : public Bins {
 public:
  static constexpr std::size_t most_axes = 6;

  template <class Filter>
  TangentBins(const Filter& filter, const std::vector<double>& widths) {
    const auto& model = filter.model();
    const auto& particles = filter.particles();
    const auto anchor = particles.state(particles.heaviest());
    for (Index c = 0; c < model.tangents(); ++c) {
      if (is_finite(widths[c])) add_axis(c, widths[c], is_angle(model.space(), anchor, c));
    }
    start(particles.size(), axes_.size());
    // Each stage is a short loop over a run of particles, which the processor overlaps.
    using T = typename Filter::Model::Block;
    const auto origin = convert<T>(anchor);
    Places places{};
    for (Index first = 0; first < particles.size(); first += run) {
      const Index count = std::min(run, particles.size() - first);
      for (Index k = 0; k < count; k += width_of<T>) {
        const auto offset = model.space().minus(particles.template block<T>(first + k), origin);
        for (std::size_t a = 0; a < axes_.size(); ++a) {
          const auto each = to_array(offset[axes_[a].component]);
          std::copy(each.begin(), each.end(), &places[a][k]);
        }
      }
      std::array<double, run> weights;
      for (Index k = 0; k < count; ++k) weights[k] = particles.weight(first + k);
      add_run<LongLane>(places, weights.data(), count);
    }
    while (std::size_t{1} << mark_bits_ < marks_for_each_bin * ends_.size()) ++mark_bits_;
    marks_.resize(std::size_t{1} << mark_bits_);
  }

  /// Visits the bins that touch this one, corners included, and were asked about before it.
  template <class Visit>
  void earlier_neighbours(Index bin, const Visit& visit) {
    std::uint64_t* const keys = keys_.data();
    keys[0] = key(bin);
    std::size_t count = 1;
    for (std::size_t a = 0; a < axes_.size(); ++a, count *= 3) {
      const std::uint64_t turn = term(a, axes_[a].period);
      const std::uint64_t down = (ends_[bin].first[a] ? turn : 0) - term(a, 1);
      const std::uint64_t up = term(a, 1) - (ends_[bin].last[a] ? turn : 0);
      for (std::size_t k = 0; k < count; ++k) keys[count + k] = keys[k] + down;
      for (std::size_t k = 0; k < count; ++k) keys[2 * count + k] = keys[k] + up;
    }
    // Most of them are empty, and the marks rule those out without a branch.
    const unsigned shift = 64 - mark_bits_;
    std::uint8_t* const marks = marks_.data();
    std::size_t marked = 0;
    for (std::size_t k = 1; k < count; ++k) {
      keys[marked] = keys[k];
      marked += marks[keys[k] >> shift];
    }
    marks[key(bin) >> shift] = 1;
    for (std::size_t k = 0; k < marked; ++k) {
      if (const Index other = find(keys[k]); other >= 0) visit(other);
    }
  }

 private:
  /// So that an empty bin seldom shares its mark with an occupied one.
  static constexpr std::size_t marks_for_each_bin = 16;

  struct Axis {
    Index component;
    double width;
    double period;  ///< The bins in a turn, or 0 if it is no angle.
  };

  static constexpr Index run = 128;
  using Places = std::array<std::array<double, run>, most_axes>;

  /// Along which axes a bin is at an end of the turn. One that is no angle has a turn of zero.
  struct Ends {
    std::array<bool, most_axes> first{};
    std::array<bool, most_axes> last{};
  };

  /// `places` starts as the offsets along each axis. An angle's is within a turn of its range.
  template <class Wide>
  PFLOW_NOINLINE void add_run(Places& places, const double* weights, Index count) {
    std::array<std::uint64_t, run> keys{};
    for (std::size_t a = 0; a < axes_.size(); ++a) {
      const Wide period(axes_[a].period);
      for (Index k = 0; k < count; k += width_of<Wide>) {
        const Wide place = place_at(load<Wide>(&places[a][k]) / axes_[a].width + 0.5);
        store(select(place < 0, place + period, select(place >= period, place - period, place)),
              &places[a][k]);
      }
      for (Index k = 0; k < count; ++k) keys[k] += term(a, places[a][k]);
    }
    for (Index k = 0; k < count; ++k) {
      if (weights[k] == 0 || add(weights[k], keys[k]) < static_cast<Index>(ends_.size())) continue;
      Ends& ends = ends_.emplace_back();
      for (std::size_t a = 0; a < axes_.size(); ++a) {
        ends.first[a] = places[a][k] == 0;
        ends.last[a] = places[a][k] == axes_[a].period - 1;
      }
    }
  }

  void add_axis(Index component, double width, bool angle) {
    const double period = angle ? std::clamp(std::round(2 * pi / width), 1.0, 0x1p52) : 0;
    require(axes_.size() < most_axes, "the number of finite widths", "above 6",
            "particles are binned along at most six components: give the others infinity");
    axes_.push_back({component, angle ? 2 * pi / period : width, period});
    keys_.resize(3 * keys_.size());
  }

  std::vector<Axis> axes_;
  std::vector<Ends> ends_;
  std::vector<std::uint64_t> keys_{0};  ///< Room for those of a bin and its neighbours.
  /// 1 at the leading bits of the key of each bin that has been asked about.
  std::vector<std::uint8_t> marks_;
  unsigned mark_bits_ = 1;
};

/// The terms that have weight, by their index, each with a number that those under one peak share.
struct PeakGroups {
  std::vector<ParticleIndex> terms;
  std::vector<ParticleIndex> groups;
  Index bound = 0;  ///< Above every group's number.
};

template <class Filter>
PeakGroups group_particles(const Filter& filter, const std::vector<double>& widths) {
  require_one_rank(filter);
  TangentBins bins(filter, widths);
  const auto& particles = filter.particles();
  PeakGroups result{{}, {}, static_cast<Index>(bins.masses().size())};
  result.terms.resize(static_cast<std::size_t>(particles.size()));
  std::size_t count = 0;
  for (ParticleIndex i = 0; i < particles.size(); ++i) {
    result.terms[count] = i;
    count += particles.weight(i) > 0 ? 1 : 0;
  }
  result.terms.resize(count);
  const std::vector<Index> tops = find_basins(
      bins.masses(), [&](Index bin, const auto& visit) { bins.earlier_neighbours(bin, visit); },
      // Twice as high as the saddle, beyond what the luck of the draws explains.
      [&](double top, double saddle) {
        return top > 2 * saddle + 3 * std::sqrt(saddle / particles.ess()) +
                         3 / static_cast<double>(count);
      });
  result.groups.resize(count);
  for (std::size_t k = 0; k < count; ++k)
    result.groups[k] = static_cast<ParticleIndex>(tops[bins.bin_of(static_cast<Index>(k))]);
  return result;
}

/// The same for components, each blurred as a bin would blur it.
template <class Model, class Components>
PeakGroups group_components(const Model& model, const Components& components,
                            const std::vector<double>& widths) {
  using Root = Cholesky<double, Model::tangent_size>;
  // Between two equal Gaussians so far apart, the density falls to a half.
  constexpr double touching = 5.5;
  const Index size = model.tangents();
  PeakGroups result;
  for (ParticleIndex k = 0; k < static_cast<Index>(std::size(components)); ++k) {
    if (components[k].weight > 0) result.terms.push_back(k);
  }
  const Index count = result.bound = static_cast<Index>(result.terms.size());
  const auto member = [&](Index k) -> const auto& { return components[result.terms[k]]; };
  const auto blurred = [&](Index k, Index i, Index j) -> double {
    if (!is_finite(widths[i]) || !is_finite(widths[j])) return i == j ? 1 : 0;
    return member(k).covariance(i, j) + (i == j ? square(widths[i]) / 4 : 0);
  };
  const auto offset = [&](Index a, Index b) {
    auto apart = convert<double>(model.space().minus(member(a).mean, member(b).mean));
    for (Index i = 0; i < size; ++i) apart[i] = is_finite(widths[i]) ? apart[i] : 0;
    return apart;
  };
  std::vector<double> log_heights(result.terms.size(), std::numeric_limits<double>::lowest());
  for (Index k = 0; k < count; ++k) {
    const Root root(size, [&](Index i, Index j) { return blurred(k, i, j); });
    const double log_top = std::log(member(k).weight) - root.log_determinant();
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
  const auto stands_out = [](double top, double saddle) { return top > saddle + std::log(2.0); };
  for (const Index top : find_basins(log_heights, neighbours, stands_out))
    result.groups.push_back(static_cast<ParticleIndex>(top));
  return result;
}

}  // namespace pflow::detail
