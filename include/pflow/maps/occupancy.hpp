/// @file
/// A floor plan, and the prior of a robot that could be anywhere on it.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/maps/grid_map.hpp>
#include <pflow/model/prior.hpp>

namespace pflow {

enum class Occupancy : std::uint8_t { free, occupied, unknown };

using OccupancyGrid = GridMap<Occupancy, 2>;

namespace detail {

template <class S>
struct FreeSpaceDraw {
  GridLayout<2> layout;
  std::shared_ptr<const std::vector<std::int32_t>> places;

  Vector<S, 3> operator()(RandomStream<double>& random) const {
    const Index pick = random.index_below(static_cast<Index>(places->size()));
    const auto centre = layout.centre(layout.cell((*places)[pick]));
    Vector<S, 3> pose;
    for (int axis = 0; axis < 2; ++axis) {
      pose[axis] = static_cast<S>(centre[axis] + (random.uniform() - 0.5) * layout.spacing[axis]);
    }
    pose[2] = static_cast<S>((2 * random.uniform() - 1) * pi);
    return pose;
  }
};

}  // namespace detail

/// Poses (x, y, heading) that are uniform over the free cells and over all headings.
template <class Scalar = double>
SampledPrior<detail::FreeSpaceDraw<Scalar>> free_space_prior(const OccupancyGrid& map) {
  auto places = std::make_shared<std::vector<std::int32_t>>();
  for (std::int32_t place = 0; place < map.layout().cells(); ++place) {
    if (map.values()[place] == Occupancy::free) places->push_back(place);
  }
  detail::require(!places->empty(), "the map's number of free cells", 0,
                  "a prior needs at least one");
  return SampledPrior<detail::FreeSpaceDraw<Scalar>>({map.layout(), std::move(places)});
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
