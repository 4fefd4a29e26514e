/// @file
/// Runs a flow along auxiliary points, and keeps the affine maps that it finds.
#pragma once

#include <pflow/cycle/step.hpp>
#include <pflow/flow/clustered.hpp>
#include <pflow/flow/detail/map_table.hpp>

namespace pflow::detail {

/// A prior, and the auxiliary point along whose path a flow under it is linearised.
template <class Model, class Read, class T>
struct AuxiliaryPoint {
  Frame<Model, Read, T> frame;
  Vector<T, Frame<Model, Read, T>::size> start;
};

template <class Flow>
using SharesLinearMap = std::enable_if_t<Flow::shares_linear_map>;

/// Whether one map serves every particle under a shared prior.
template <class Flow, class Observation>
inline constexpr bool flows_as_one = Flow::scope == FlowScope::shared ||
                                     (detected<SharesLinearMap, Flow> && Observation::is_linear);

template <class Flow, class Problem, class Point>
using DrawsItsMap = decltype(std::declval<const Flow&>().map(
    std::declval<const Problem&>(), std::declval<const Point&>(), RandomKey{}, Index{}));

/// With `Recentred`, each point that shares a map has a prior mean of its own.
template <class Model, bool Recentred = false>
class FlowMaps {
  using S = typename Model::Scalar;
  using T = typename Model::MatrixBlock;

 public:
  /// One map for all, along the prior's mean.
  template <class Flow, class Observation>
  void share(Generation<Model>& generation, const Flow& flow, const Observation& observation,
             const Frame<Model, typename Observation::Read, S>& frame) {
    rows_ = Rows::one;
    resize<typename Observation::Read>(generation.model, 1, 1);
    add(generation, flow, observation, 0, 1, frame, frame.problem(observation).origin());
  }

  /// A map for each of `count` points, or for each cluster of them. `auxiliary_of(point_of)` gives
  /// the `AuxiliaryPoint` of the points `point_of(l)`, and `copies_of(point)` how many particles
  /// one stands for.
  template <class Flow, class Observation, class AuxiliaryOf, class CopiesOf>
  void localise(Generation<Model>& generation, const Flow& flow, const Observation& observation,
                Index count, const AuxiliaryOf& auxiliary_of,
                [[maybe_unused]] const CopiesOf& copies_of) {
    // Room for the most that there can be spares later steps an allocation.
    const Index most = is_small(Model::state_size) ? generation.count() : count;
    Index maps = count;
    Index most_shared = 0;
    rows_ = Rows::each;
    if constexpr (Flow::scope == FlowScope::clustered) {
      most_shared = std::min(most, flow.clustering().clusters);
      clusters_.begin(flow.clustering(), count, most, generation.model.tangents());
      if (flow.clustering().clusters < count) {
        for (Index i = 0; i < count; ++i)
          clusters_.multiplicities[i] = static_cast<double>(copies_of(i));
        cluster(generation, flow, observation, count, auxiliary_of);
        maps = clusters_.medoids().size();
      }
    }
    resize<typename Observation::Read>(generation.model, most, most_shared);
    generation.for_each_heavy_block(maps, [&](Index first) {
      const auto point = auxiliary_of(points_from(first, maps));
      add(generation, flow, observation, first, maps - first, point.frame, point.start);
    });
  }

  /// The maps of the points `point_of(l)`.
  template <class U, class PointOf>
  auto pick(const PointOf& point_of) const {
    return table_.template pick<U>([&](int l) { return row_of(point_of(l)); });
  }

  /// What a map of another prior lacks for the points `point_of(l)`, whose priors have this `mean`.
  ///
  /// Let the map take N(0, I) to N(m, A A'). Under the same likelihood the prior N(u, I) has the
  /// posterior mean m + A A' u, but the map takes u to m + A u. This is the difference.
  template <class Read, class PointOf, class X, class U = EntryOf<X>>
  Vector<U, Model::tangent_size> recentring(const Model& model, const PointOf& point_of,
                                            const X& mean) const {
    const auto none = zeros<Vector<U, Model::tangent_size>>(model.tangents());
    if (rows_ == Rows::each) return none;
    const auto rows = recentrings_.template pick<U>([&](int l) { return row_of(point_of(l)); });
    return recentrings_.template displacement<Read>(model, rows, mean, none);
  }

  /// Whether a map serves points other than the one along which it was found.
  bool are_shared() const { return rows_ != Rows::each; }

  const MapTable<Model>& table() const { return table_; }

 private:
  enum class Rows : std::uint8_t { one, each, clusters };

  Index row_of(Index point) const {
    if (rows_ == Rows::one) return 0;
    return rows_ == Rows::each ? point : clusters_.cluster_of(point);
  }

  template <class Read>
  void resize(const Model& model, Index maps, [[maybe_unused]] Index shared) {
    table_.template resize<Read>(model, maps);
    if constexpr (Recentred) recentrings_.template resize<Read>(model, shared);
  }

  /// The points whose maps fill the rows from `first` on.
  auto points_from(Index first, Index rows) const {
    return [this, first, rows](int l) {
      const Index row = std::min(first + l, rows - 1);
      return rows_ == Rows::clusters ? clusters_.medoids()[row] : row;
    };
  }

  template <class Flow, class Observation, class Frame, class Point>
  void add(Generation<Model>& generation, const Flow& flow, const Observation& observation,
           Index first, Index live, const Frame& frame, const Point& start) {
    const auto problem = frame.problem(observation);
    auto map = [&] {
      if constexpr (detected<DrawsItsMap, Flow, decltype(problem), Point>) {
        return flow.map(problem, start, generation.key(Purpose::flow), first);
      } else {
        return flow.map(problem, start);
      }
    }();
    generation.tally.add(map.path, live);
    table_.store(generation.model, first, frame, start, map);
    if constexpr (Recentred) {
      if (rows_ == Rows::each) return;
      // The table subtracts the identity again, and keeps A A' - A.
      map.matrix = subtract(outer_square(map.matrix), map.matrix);
      for (Index i = 0; i < start.size(); ++i) map.matrix(i, i) += 1;
      map.path.end = problem.origin();
      recentrings_.store(generation.model, first, frame, problem.origin(), map);
    }
  }

  template <class Observation, class AuxiliaryOf>
  void cluster(Generation<Model>& generation, const ClusteredLedh& flow,
               const Observation& observation, Index count, const AuxiliaryOf& auxiliary_of) {
    const auto origin = convert<T>(generation.parents.state(generation.ancestor(0)));
    generation.for_each_heavy_block(count, [&](Index first) {
      const auto point = auxiliary_of(points_from(first, count));
      const auto place = point.frame.moved(point.frame.mean(), point.start);
      clusters_.describe(flow, first, generation.model.space().minus(place, origin), point.frame,
                         observation, point.start);
    });
    clusters_.find(flow.clustering(), generation.key(Purpose::clustering));
    rows_ = Rows::clusters;
  }

  MapTable<Model> table_;
  MapTable<Model> recentrings_;
  Clusters clusters_;
  Rows rows_ = Rows::one;
};

/// Flows the states of the children in place, each as its own auxiliary point.
template <class Model, class Flow, class Observation>
void flow_children(Step<Model, Observation>& step, const Flow& flow, const Belief<Model>& prior,
                   [[maybe_unused]] FlowMaps<Model>& maps) {
  using Read = typename Observation::Read;
  using Block = typename Model::Block;
  using T = typename Model::MatrixBlock;
  const Model& model = step.model;
  auto& cloud = step.children;
  const Frame<Model, Read, typename Model::Scalar> frame(model, prior);

  if constexpr (!flows_as_one<Flow, Observation> && Flow::scope == FlowScope::local) {
    const Frame<Model, Read, T> wide(frame);
    step.for_each_heavy_block(cloud.size(), [&](Index first) {
      const auto x = cloud.template block<T>(first);
      const auto start = wide.coordinates(x);
      RandomStream<T> random(step.key(Purpose::flow), first);
      const auto path = flow.move(wide.problem(step.observation), start, random);
      step.tally.add(path, cloud.size() - first);
      cloud.set_block(first, wide.moved(x, subtract(path.end, start)));
    });
  } else {
    if constexpr (flows_as_one<Flow, Observation>) {
      maps.share(step, flow, step.observation, frame);
    } else {
      const Frame<Model, Read, T> wide(frame);
      const auto auxiliary_of = [&](const auto& point_of) {
        return AuxiliaryPoint<Model, Read, T>{wide,
                                              wide.coordinates(cloud.template gather<T>(point_of))};
      };
      maps.localise(step, flow, step.observation, cloud.size(), auxiliary_of,
                    [](Index /*i*/) { return 1; });
    }
    const auto none = zeros<Vector<Block, Model::tangent_size>>(model.tangents());
    step.for_each_child_block([&](Index first) {
      const auto x = cloud.template block<Block>(first);
      const auto picks =
          maps.template pick<Block>([&](int l) { return std::min(first + l, cloud.size() - 1); });
      cloud.set_block(first, model.space().plus(x, maps.table().template displacement<Read>(
                                                       model, picks, x, none)));
    });
  }
}

}  // namespace pflow::detail
