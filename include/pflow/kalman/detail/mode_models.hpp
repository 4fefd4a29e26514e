/// @file
/// The ordinary model of each mode of a switching transition, and the chances between them.
#pragma once

#include <pflow/kalman/detail/modeless.hpp>

namespace pflow::detail {

/// What the mixing of modes needs of a model. Without modes that is nothing.
template <class Model, bool = has_modes<Model>>
struct ModeModels {
  static constexpr int count = 1;

  explicit ModeModels(const Model& /*model*/) {}
};

template <class Model>
struct ModeModels<Model, true> {
  static constexpr int count = Model::Transition::modes;

  explicit ModeModels(const Model& model) : models(mode_models(model)) {
    for (int k = 0; k < count * count; ++k)
      log_given(k) = std::log(std::max(model.transition().given_chain()(k), 0.0));
  }

  /// The logs of this prediction's chain.
  Matrix<double, count> log_chain(const Model& model, const typename Model::Input& input) const {
    const Matrix<double, count> chain = model.transition().chain(input);
    if (chain == model.transition().given_chain()) return log_given;
    return tabulate<Matrix<double, count>>(count, count,
                                           [&](Index i, Index j) { return std::log(chain(i, j)); });
  }

  decltype(mode_models(std::declval<const Model&>())) models;
  Matrix<double, count> log_given;
};

}  // namespace pflow::detail
