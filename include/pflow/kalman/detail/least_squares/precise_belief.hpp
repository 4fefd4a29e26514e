/// @file
/// A Gaussian that carries its covariance's square root while that holds more than the covariance.
#pragma once

#include <optional>
#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/kalman/detail/least_squares/holds_precision.hpp>

namespace pflow::detail {

template <class Model>
struct PreciseBelief : Belief<Model> {
  /// Lower triangular. Only while the covariance is nearly singular, or after a sharp measurement.
  std::optional<typename Model::Covariance> root;
  /// A bound on the covariance's `pivot_growth`. It only spares tests that are sure to pass, so no
  /// result depends on it, and checkpoints leave it out.
  typename Model::Scalar growth = unknown_growth<typename Model::Scalar>;

  bool needs_root() const {
    return root && !keeps_half_the_digits(pivot_growth(this->covariance, *root));
  }

  /// The root comes last in a checkpoint, and only if there is one.
  void write_root(ArchiveWriter& out) const {
    if (root) out.write(*root);
  }

  void read_root(ArchiveReader& in) {
    if (in.remaining() == 0) return;
    in.read(root.emplace());
    require_sound(root->rows() == this->covariance.rows() && root->cols() == root->rows() &&
                      all_finite(*root),
                  "its covariance's root is malformed");
  }
};

template <class Model>
typename Model::Covariance root_of(const PreciseBelief<Model>& belief) {
  if (belief.root) return *belief.root;
  return Cholesky<typename Model::Scalar, Model::tangent_size>(belief.covariance).lower();
}

template <class Model>
struct PreciseUpdate : UpdatedBelief<Model> {
  std::optional<typename Model::Covariance> root;
};

}  // namespace pflow::detail
