/// @file
/// The scratch space of a step, and what every stage of one needs to know.
#pragma once

#include <pflow/gaussian_sum/detail/reduce.hpp>
#include <pflow/gaussian_sum/detail/split.hpp>
#include <pflow/kalman/detail/scans/screen.hpp>

namespace pflow::detail::sum {

/// One update starts at most this many climbs from random points.
inline constexpr Index most_starts = 256;

/// What the probes have found out about one whitened row of a measurement.
template <class T>
struct Row {
  T residual;
  T bias;    ///< The mean of the linearisation's error.
  T bend;    ///< Its variance.
  T change;  ///< The second difference being summed.
  T weight;  ///< The inverse deviation of the noise and that error together.
};

/// The scratch space of one task.
template <class Model>
struct Desk {
  List<Row<typename Model::MatrixBlock>> rows{128};
  List<typename Model::MatrixBlock> slopes{512};
  List<Tangent<Model>> curvatures;
};

/// A climb to a mode, in the coordinates of its piece's `Frame`. Only their corners are used.
template <class Model>
struct Ascent {
  Index piece;
  typename Model::State point;
  Matrix<typename Model::Scalar, Model::state_size> precision_root;
  double log_weight;  ///< By Laplace's approximation.
  double misfit;
  double steps;
};

template <class Model>
struct Workspace {
  /// Splits leave up to twice the ceiling, beside one mode for each climb.
  static Index room_for(Index ceiling) {
    return is_small(Model::tangent_size) ? 3 * ceiling + most_starts : 0;
  }

  explicit Workspace(Index ceiling)
      : splitter(room_for(ceiling)),
        reducer(room_for(ceiling)),
        ascents(room_for(ceiling)),
        order(room_for(ceiling)),
        between(room_for(ceiling)),
        gated(room_for(ceiling)),
        screens(ceiling) {
    desks.resize(most_tasks);
  }

  Splitter<Model> splitter;
  Reducer<Model> reducer;
  List<Ascent<Model>> ascents;
  List<Index> order;
  Mixture<Model> between;
  /// The components that one term of a scan updates, and each one's screen and log-weight.
  Mixture<Model> gated;
  List<std::pair<Screen, double>> screens;
  List<Desk<Model>> desks;
};

template <class Model>
struct Context {
  const Model& model;
  const Executor& executor;
  Index ceiling;
  Workspace<Model>& work;
  RandomKey key;
  /// See `SplitRules`.
  double log_rival = -infinity<double>;

  /// A key that nothing else in this step has. Its rounds below 64 are free too.
  RandomKey fresh_key() { return key = key.in_round(64); }

  double reduce(Mixture<Model>& mixture) {
    return work.reducer.reduce(model, mixture, ceiling, fresh_key());
  }
};

}  // namespace pflow::detail::sum
