#include <pflow/maps/distance_transform.hpp>
#include <pflow/random/stream.hpp>

#include "support/checks.hpp"

namespace grid_map_test {

using checks::near;
using checks::not_a_number;
using checks::refused;
using pflow::GridLayout;
using pflow::GridMap;
using pflow::Index;

template <class S>
using Block = pflow::detail::LaneOf<S, pflow::Lanes<>::width<S>>;

/// `lookup` of a lane must be that of each slot alone.
template <class S, class Lookup>
void check_lanes(const Lookup& lookup) {
  const std::vector<double> places{
      0.3, -7, not_a_number, 1.9, 1e30, -checks::infinity, 2, checks::infinity, 1.26};
  for (std::size_t first = 0; first < places.size(); ++first) {
    const auto place = [&](int l) { return places[(first + l) % places.size()]; };
    const auto found = pflow::detail::to_array(lookup(pflow::detail::generate<Block<S>>(place)));
    for (int l = 0; l < pflow::detail::width_of<Block<S>>; ++l) {
      const double alone = lookup(static_cast<S>(place(l)));
      CHECK((std::isnan(alone) ? std::isnan(found[l]) : std::abs(found[l] - alone) < 1e-4));
    }
  }
}

pflow::Dual<double, 3> variable(double value, int axis) {
  return pflow::detail::make_dual<3>(value, [axis](int i) { return i == axis ? 1.0 : 0.0; });
}

TEST_CASE("gather reads the entry below, the ends beyond them, and NaN for NaN") {
  const std::vector<float> table{4, 5, 7};
  const auto lookup = [&](const auto& x) { return pflow::gather(table, x); };
  near({lookup(1.99), lookup(2.0), lookup(-1e300), lookup(checks::infinity)}, {5, 7, 4, 7});
  CHECK(std::isnan(lookup(not_a_number)));
  near({lookup(variable(1.5, 0)).value, lookup(variable(1.5, 0)).slope[0]}, {5, 0});
  check_lanes<double>(lookup);
  check_lanes<float>(lookup);
  refused("gather's table", [] { pflow::gather(std::vector<double>{}, 0.0); });
}

double trilinear(double x, double y, double z) { return 1 + 2 * x - y + x * y * z + 3 * z; }

TEST_CASE("a linear lookup reproduces a multilinear function and its slopes") {
  const auto grid =
      pflow::sampled_grid(GridLayout<3>{{5, 4, 3}, {0.5, 1, 2}, {0, -1, 3}}, trilinear);
  for (const auto& [x, y, z] : {std::array{0.7, 1.2, 4.4}, {0, -1, 3}, {2, 2, 7}}) {
    const auto found = grid.linear(variable(x, 0), variable(y, 1), variable(z, 2));
    near({found.value, found.slope[0], found.slope[1], found.slope[2]},
         {trilinear(x, y, z), 2 + y * z, x * z - 1, x * y + 3});
  }
  const auto beyond = grid.linear(variable(9, 0), variable(0.5, 1), -checks::infinity);
  near({beyond.value, beyond.slope[0], beyond.slope[1]}, {trilinear(2, 0.5, 3), 0, 5});
  CHECK(std::isnan(grid.linear(1, not_a_number, 4)));

  near(grid.nearest(0.76, 0.49, 100), trilinear(1, 0, 7));
  near(grid.nearest(variable(0.74, 0), -5, 4.1).value, trilinear(0.5, -1, 5));
  near(grid.at({4, 1, 2}), trilinear(2, 0, 7));
  CHECK(std::isnan(grid.nearest(1, 1, not_a_number)));

  const auto lookup = [&](const auto& t) {
    return grid.linear(t, 1 - t, 4) + grid.nearest(1, t, 3 * t);
  };
  check_lanes<double>(lookup);
  check_lanes<float>(lookup);
}

TEST_CASE("a grid may have one cell along an axis, and hold integers") {
  const GridMap<std::uint8_t, 2> row({{2, 1}, {1, 1}}, {200, 100});
  near({row.linear(0.25, 3.0), row.nearest(0.6, -3.0)}, {175, 100});
  near(GridMap<double, 1>({{1}, {1}}, {3}).linear(0.4), 3);
}

TEST_CASE("a bad grid is refused") {
  using Line = GridMap<double, 1>;
  refused("number of values is 1", [] { Line({{2}, {1}}, {0}); });
  refused("spacing", [] { Line({{1}, {0}}, {0}); });
  refused("sizes", [] { Line({{0}, {1}}, {}); });
  refused("origin", [] { Line({{1}, {1}, {not_a_number}}, {0}); });
  refused("inside the grid", [] { Line({{1}, {1}}, {0}).at({1}); });
  refused("2^30", [] {
    pflow::sampled_grid(GridLayout<3>{{9999, 9999, 9999}, {1, 1, 1}}, trilinear);
  });
}

TEST_CASE("the distance transform agrees with a search of all cells") {
  const GridLayout<3> layout{{13, 7, 5}, {0.5, 0.2, 1.1}, {3, 4, 5}};
  pflow::RandomStream<double> random({1});
  const auto noise =
      pflow::sampled_grid(layout, [&](auto... /*place*/) { return random.uniform(); });
  const double least = *std::min_element(noise.values().begin(), noise.values().end());
  for (const double limit : {least, least + 0.03, 0.6}) {
    const auto distances = pflow::distance_transform(noise, [&](double u) { return u <= limit; });
    double worst = 0;
    for (Index from = 0; from < layout.cells(); ++from) {
      double nearest = checks::infinity;
      for (Index to = 0; to < layout.cells(); ++to) {
        if (noise.values()[to] > limit) continue;
        const auto a = layout.centre(layout.cell(from));
        const auto b = layout.centre(layout.cell(to));
        nearest = std::min(nearest, std::hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]));
      }
      worst = std::max(worst, std::abs(distances.values()[from] - nearest));
    }
    near(worst, 0, 1e-5);
  }
  refused("target cells",
          [&] { pflow::distance_transform(noise, [](double u) { return u > 1; }); });
}

}  // namespace grid_map_test
