/// @file
/// The Gaussian with the moments of a mixture, taken in one term at a time, for the IMM's mixing
/// and the PDAF. Unlike `mixture_moments` it stores no terms, and carries their covariances' square
/// roots.
///
/// A term (m', P') with the share b of the weight, at the offset d = m' - m, turns (m, P) into
/// (m + b d, a P + b P' + a b d d'), where a = 1 - b.
#pragma once

#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/particles/detail/intrinsic_mean.hpp>

namespace pflow::detail {

template <class Model>
class MatchedMoments {
 public:
  explicit MatchedMoments(const Model& model) : model_(&model) {}

  /// A term without weight is not looked at. A weight of NaN makes `log_total` NaN.
  void add(double log_weight, const PreciseBelief<Model>& term) {
    if (is_nan(log_weight)) failed_ = true;
    if (!is_finite(log_weight)) return;
    if constexpr (is_curved) {
      if (recut_) count_angle(log_weight, term);
    }
    if (total_ == 0) {
      belief_ = term;
      belief_.growth = unknown_growth<S>;
      log_unit_ = log_weight;
      total_ = 1;
      return;
    }
    const double lesser = std::exp(-std::abs(log_weight - log_unit_));
    const bool leads = log_weight > log_unit_;
    const double kept = leads ? total_ * lesser : total_;
    const double added = leads ? 1 : lesser;
    log_unit_ = std::max(log_unit_, log_weight);
    total_ = kept + added;
    mix(static_cast<S>(kept / total_), static_cast<S>(added / total_), term);
  }

  /// Call it after the last term. If it is true, add all the terms again.
  ///
  /// The running mean of a wide angle depends on the order of the terms. So each such angle gets a
  /// pass that finds its mean, and a last pass measures all offsets from there.
  bool starts_again() {
    if constexpr (is_curved) {
      if (failed_ || total_ == 0 || (recut_ && !recut_->bins)) return false;
      const auto is_wide = [&](Index i) {
        return belief_.covariance(i, i) > wide_angle && is_angle(model_->space(), belief_.mean, i);
      };
      Index axis = recut_ ? recut_->axis + 1 : 0;
      while (axis < model_->tangents() && !is_wide(axis)) ++axis;
      if (!recut_ && axis == model_->tangents()) return false;
      restart(axis);
      return true;
    }
    return false;
  }

  bool is_first_pass() const { return !is_curved || !recut_; }

  double log_total() const {
    if (failed_) return std::numeric_limits<double>::quiet_NaN();
    return total_ > 0 ? log_unit_ + std::log(total_) : -infinity<double>;
  }

  /// Only where `log_total` is finite.
  const PreciseBelief<Model>& belief() const { return belief_; }

 private:
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;
  using Tangent = Vector<S, Model::tangent_size>;

  static constexpr bool is_curved = !std::is_same_v<typename Model::Space, Euclidean>;

  /// The point from which offsets are measured, and the angle whose mean this pass finds, if any.
  struct Recut {
    typename Model::State origin;
    double log_total = 0;
    Index axis = 0;
    std::optional<AngleBins> bins;
  };

  PFLOW_COLD void restart(Index axis) {
    if (recut_) {
      auto shift = zeros<Tangent>(model_->tangents());
      shift[recut_->axis] = static_cast<S>(recut_->bins->mean());
      recut_->origin = model_->space().plus(recut_->origin, shift);
    } else {
      recut_ = Recut{belief_.mean, log_total(), 0, {}};
    }
    recut_->axis = axis;
    recut_->bins.reset();
    if (axis < model_->tangents()) recut_->bins.emplace();
    total_ = 0;
  }

  PFLOW_COLD void count_angle(double log_weight, const Belief<Model>& term) {
    if (!recut_->bins) return;
    recut_->bins->add(std::exp(log_weight - recut_->log_total),
                      model_->space().minus(term.mean, recut_->origin)[recut_->axis]);
  }

  Tangent offset_of(const Belief<Model>& term) const {
    const auto& space = model_->space();
    if (is_first_pass()) return space.minus(term.mean, belief_.mean);
    return subtract(space.minus(term.mean, recut_->origin),
                    space.minus(belief_.mean, recut_->origin));
  }

  void mix(S kept, S added, const PreciseBelief<Model>& term) {
    const auto& space = model_->space();
    const Tangent offset = offset_of(term);
    // A step from the heavier one is short, so that it loses no digits to a distant light one.
    belief_.mean = kept < added ? space.plus(term.mean, scaled(-kept, offset))
                                : space.plus(belief_.mean, scaled(added, offset));
    if (belief_.needs_root() || term.needs_root()) return mix_roots(kept, added, term, offset);
    belief_.root.reset();
    Covariance& own = belief_.covariance;
    for (Index j = 0; j < own.cols(); ++j) {
      for (Index i = 0; i < own.rows(); ++i) {
        own(i, j) =
            kept * own(i, j) + added * (term.covariance(i, j) + kept * (offset[i] * offset[j]));
      }
    }
  }

  PFLOW_COLD void mix_roots(S kept, S added, const PreciseBelief<Model>& term,
                            const Tangent& offset) {
    const auto part = [](S share, const PreciseBelief<Model>& of) -> Covariance {
      return scaled(std::sqrt(share), root_of(of));
    };
    Covariance root = root_of_sum(part(kept, belief_), part(added, term));
    fold_column(root, Tangent(scaled(std::sqrt(kept * added), offset)), [](Index, const auto&) {});
    belief_.covariance = outer_square(root, Shape::lower);
    belief_.root = root;
    if (!belief_.needs_root()) belief_.root.reset();
  }

  const Model* model_;
  PreciseBelief<Model> belief_;
  double log_unit_ = 0;
  double total_ = 0;
  bool failed_ = false;
  std::optional<Recut> recut_;
};

}  // namespace pflow::detail
