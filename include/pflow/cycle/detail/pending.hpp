/// @file
/// The predictions that wait for an update, since a flow needs the measurement before their noise
/// is drawn.
///
/// Steps x' = F x + c + N(0, Q) add up to one of the same form, with (A, b, P) becoming
/// (F A, F b + c, F P F' + Q). So any number of them can wait, in constant memory.
#pragma once

#include <optional>
#include <pflow/kalman/belief.hpp>
#include <pflow/model/detail/traits.hpp>
#include <pflow/model/transition/additive.hpp>
#include <pflow/random/stream.hpp>
#include <vector>

namespace pflow::detail {

/// A call of `predict` whose noise has not been drawn yet.
template <class Model>
struct PendingPrediction {
  typename Model::Input input;
  std::uint64_t event;  ///< Its place among the filter's predictions and updates: its random key.
  /// One particle's state after it, without noise. The next inputs are tested there.
  typename Model::State test_state;
};

/// Old predictions of a linear transition as one: x -> `matrix` x + `shift` + N(0, `covariance`).
template <class Model>
struct Backlog {
  std::uint64_t event = 0;  ///< Of the newest.
  typename Model::Covariance matrix;
  typename Model::State shift;
  typename Model::Covariance covariance;
  Cholesky<typename Model::Scalar, Model::tangent_size> root;

  template <class X>
  X drawn(const X& x, RandomKey key, Index first) const {
    key.step = event;
    RandomStream<EntryOf<X>> random(key.with(Purpose::transition), first);
    return add(add(times(matrix, x), shift),
               times(root.lower(), random.template normals<rows_of<X>>(x.size())));
  }
};

template <class Model>
struct Pending {
  using Covariance = typename Model::Covariance;

  /// It comes before the queue, which is then not empty.
  std::optional<Backlog<Model>> backlog;
  /// Oldest first.
  std::vector<PendingPrediction<Model>> queue;

  Index size() const { return static_cast<Index>(queue.size()); }
  bool empty() const { return queue.empty(); }
  const PendingPrediction<Model>& operator[](Index k) const { return queue[k]; }
  auto begin() const { return queue.begin(); }
  auto end() const { return queue.end(); }

  void clear() {
    backlog.reset();
    queue.clear();
  }

  /// Moves the oldest prediction into the backlog.
  PFLOW_COLD void fold_oldest(const Model& model) {
    backlog = summed(model, 1);
    queue.erase(queue.begin());
  }

  /// The backlog and the first `count` predictions as one.
  PFLOW_NOINLINE Backlog<Model> summed(const Model& model, Index count) const {
    const Index n = model.states();
    Backlog<Model> next = backlog.value_or(
        Backlog<Model>{0, identity<Covariance>(n), zeros<typename Model::State>(n),
                       zeros<Covariance>(n, n), decltype(next.root)(identity<Covariance>(n))});
    for (Index k = 0; k < count; ++k) {
      const auto& input = queue[k].input;
      next.event = queue[k].event;
      next.matrix =
          apply(model.transition().state_jacobian(model.space(), next.shift, input), next.matrix);
      next.covariance = widened(model, next.covariance, input);
      next.shift = model.transition().centre(next.shift, input);
    }
    require_finite("the predicted covariance", next.covariance);
    require_finite("the product of the transition matrices", next.matrix);
    next.root = decltype(next.root)(next.covariance);
    return next;
  }

  /// Draws the predictions from `start` up to `count` for the particles from `first` on. Their
  /// events replace the step of `key`.
  template <class X>
  PFLOW_INLINE X drawn(const Model& model, X x, RandomKey key, Index first, Index count,
                       Index start = 0) const {
    if constexpr (has_linear_noise<Model>) {
      if (backlog) x = backlog->drawn(x, key, first);
    }
    for (Index k = start; k < count; ++k) {
      key.step = queue[k].event;
      x = model.propagate(x, queue[k].input, key, first);
    }
    return x;
  }

  /// Where all the predictions of an additive transition take `x` without noise.
  template <class X>
  X centre(const Model& model, X x) const {
    if (backlog) x = add(times(backlog->matrix, x), backlog->shift);
    for (const auto& prediction : queue) x = model.transition().centre(x, prediction.input);
    return x;
  }

  /// What all the predictions of a linear transition make of `covariance`.
  Covariance spread(const Model& model, Covariance covariance) const {
    if (backlog) covariance = add(sandwich(backlog->matrix, covariance), backlog->covariance);
    for (const auto& prediction : queue) covariance = widened(model, covariance, prediction.input);
    return covariance;
  }

 private:
  static Covariance widened(const Model& model, const Covariance& covariance,
                            const typename Model::Input& input) {
    return model.motion(zeros<typename Model::State>(model.states()), input).propagated(covariance);
  }
};

}  // namespace pflow::detail
