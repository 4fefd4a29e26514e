/// @file
/// Finished flow maps in state space, stored so that many particles can share each one.
///
/// A flow gives s -> end + M (s - start) in a frame's coordinates s = L^-1 y, where y is the offset
/// of the components that the likelihood reads. The state then moves by lift ((M - I) L^-1 y + end
/// - M start).
#pragma once

#include <pflow/flow/integrate.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/particles/detail/table.hpp>

namespace pflow::detail {

/// Each row displaces a state at the tangent offset y from the row's centre by A y + b.
template <class Model>
class MapTable {
  using Storage = Table<typename Model::MatrixBlock>;
  static constexpr bool flat = is_flat<typename Model::Space>;

 public:
  template <class Read>
  void resize(const Model& model, Index rows) {
    states_ = model.states();
    tangents_ = model.tangents();
    const Index inputs = flat && !Read::whole ? Read::template size<0> : tangents_;
    table_.resize(rows, matrix_field() + tangents_ * inputs);
  }

  /// Stores the map that a flow found from `start` in `frame`.
  template <class Read, class T, int R>
  void store(const Model& model, Index first, const Frame<Model, Read, T>& frame,
             const Vector<T, R>& start, FlowMap<T, R> map) {
    const Vector<T, R> shift = subtract(map.path.end, times(map.matrix, start));
    for (Index i = 0; i < start.size(); ++i) map.matrix(i, i) -= T(1);
    // A' = L'^-1 (matrix - I)' lift', whose columns are the rows that `Picks::times` reads.
    const auto rows = times_transposed(frame.root().backward(transposed(map.matrix)), frame.lift());
    table_.set(first, 0, map.log_determinant);
    table_.write(first, 1, frame.mean());
    table_.write(first, 1 + states_, times(frame.lift(), shift));
    if constexpr (flat) {
      table_.write(first, matrix_field(), rows);
    } else {
      table_.write(first, matrix_field(),
                   transposed_times(Read::read(plus_jacobian(model.space(), frame.mean())), rows));
    }
  }

  template <class T>
  using Picks = typename Storage::template Picks<T>;

  template <class T, class RowOf>
  Picks<T> pick(const RowOf& row_of) const {
    return table_.template pick<T>(row_of);
  }

  template <class T>
  static T log_determinant(const Picks<T>& maps) {
    return maps[0];
  }

  /// How far the maps move the point that lies at the tangent `offset` from `x`.
  template <class Read, class T>
  Vector<T, Model::tangent_size> displacement(const Model& model, const Picks<T>& maps,
                                              const Vector<T, Model::state_size>& x,
                                              const Vector<T, Model::tangent_size>& offset) const {
    using Tangent = Vector<T, Model::tangent_size>;
    using Input = std::conditional_t<flat, Read, Components<>>;
    const auto centre = maps.template read<Vector<T, Model::state_size>>(1, states_);
    const Tangent y = add(model.space().minus(x, centre), offset);
    return add(maps.template times<Tangent>(matrix_field(), tangents_, Input::read(y)),
               maps.template read<Tangent>(1 + states_, tangents_));
  }

 private:
  Index matrix_field() const { return 1 + states_ + tangents_; }

  Storage table_;
  Index states_ = 0;
  Index tangents_ = 0;
};

}  // namespace pflow::detail
