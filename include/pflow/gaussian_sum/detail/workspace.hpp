/// @file
/// The scratch space of a step, and what every stage of one needs to know.
#pragma once

#include <pflow/cycle/options.hpp>
#include <pflow/gaussian_sum/detail/reduce.hpp>
#include <pflow/gaussian_sum/detail/split.hpp>
#include <pflow/gaussian_sum/detail/summary.hpp>
#include <pflow/kalman/detail/scans/screen.hpp>

namespace pflow::detail::sum {

/// What the probes have found out about one whitened row of a measurement.
template <class T>
struct Row {
  T residual;
  T bias;    ///< The mean of the linearisation's error.
  T bend;    ///< Its variance.
  T change;  ///< The second difference being summed.
  T weight;  ///< The inverse deviation of the noise and that error together.

  /// One of the two probes of an axis has found this second derivative along it, and this squared
  /// length of all that involve it.
  PFLOW_INLINE void take_probe(const T& along, const T& squares, const T& jump) {
    bias += along * ScalarOf<T>(0.25);
    bend += squares * ScalarOf<T>(0.25) + jump;
  }
};

/// The scratch space of one task.
template <class Model>
struct TaskScratch {
  List<Row<typename Model::MatrixBlock>> rows;
  List<typename Model::MatrixBlock> slopes;
  List<typename Model::Scalar> curvatures;
};

/// A climb to a peak, in the coordinates of its piece's `Frame`. Only their corners are used.
template <class Model>
struct Climb {
  Index piece;
  typename Model::State point;
  Matrix<typename Model::Scalar, Model::state_size> precision_root;
  double log_weight;  ///< By Laplace's approximation.
  double misfit;
  double steps;
  /// How many climbs ended at its peak.
  Index arrivals;
};

template <class Model>
struct Workspace {
  /// Splits leave up to twice the ceiling, beside one peak for each climb.
  static Index room_for(Index ceiling) {
    return is_small(Model::tangent_size) && ceiling > 0 ? 3 * ceiling + rule::most_starts : 0;
  }

  /// With a `ceiling` of 0 it reserves next to nothing, and grows as needed.
  explicit Workspace(Index ceiling)
      : splitter(room_for(ceiling)),
        reducer(room_for(ceiling)),
        climbs(room_for(ceiling)),
        order(room_for(ceiling)),
        between(room_for(ceiling)),
        gated(room_for(ceiling)),
        narrow(room_for(ceiling)),
        spare(room_for(ceiling)),
        screens(ceiling),
        summaries(is_small(Model::tangent_size) ? Model::tangent_size : 0),
        gains(ceiling) {
    tasks.resize(most_tasks);
    for (Index task = 0; task < most_tasks && ceiling > 0; ++task) {
      tasks[task].rows.reserve(128);
      tasks[task].slopes.reserve(512);
    }
  }

  Splitter<Model> splitter;
  Reducer<Model> reducer;
  List<Climb<Model>> climbs;
  List<Index> order;
  Mixture<Model> between;
  /// The components that one term of a scan updates.
  Mixture<Model> gated;
  /// A mixture whose wide angles are split, and one that is taken from a `MixtureList`.
  Mixture<Model> narrow;
  Mixture<Model> spare;
  /// Each component's screen and log-weight.
  List<std::pair<Screen, double>> screens;
  List<Summary<Model>> summaries;
  List<double> gains;
  List<typename Model::Scalar> slopes{512};
  List<TaskScratch<Model>> tasks;
};

template <class Model>
struct Posterior {
  /// The current mixture, whose moments are the filter's.
  Mixture<Model> mixture;
  MixtureList<Model> others;

  explicit Posterior(Index ceiling)
      : mixture(Workspace<Model>::room_for(ceiling)),
        others(is_small(Model::tangent_size) && Model::tangent_size > 1
                   ? rule::ceilings_in_all * ceiling
                   : 0,
               is_small(Model::tangent_size) && ceiling > 0 ? Model::tangent_size : 0) {}
};

/// The ceiling of one mixture, beside others with this many components in all.
inline Index ceiling_beside(Index ceiling, Index others) {
  return std::clamp<Index>(rule::ceilings_in_all * ceiling - others, 1, ceiling);
}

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

  double reduce(Mixture<Model>& mixture, Index wanted = most_particles) {
    return work.reducer.reduce(model, mixture, ceiling, wanted, fresh_key());
  }
};

}  // namespace pflow::detail::sum
