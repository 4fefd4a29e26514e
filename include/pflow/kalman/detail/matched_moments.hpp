/// @file
/// The Gaussian with the moments of a mixture, taken in one term at a time.
#pragma once

#include <pflow/kalman/detail/least_squares/square_root.hpp>

namespace pflow::detail {

template <class Model>
class MatchedMoments {
 public:
  explicit MatchedMoments(const Model& model) : model_(&model) {}

  /// A term without weight is not looked at. A weight of NaN makes `log_total` NaN.
  void add(double log_weight, const PreciseBelief<Model>& term) {
    if (is_nan(log_weight)) failed_ = true;
    if (!is_finite(log_weight)) return;
    if (total_ == 0) {
      belief_ = term;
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

  void mix(S kept, S added, const PreciseBelief<Model>& term) {
    const auto& space = model_->space();
    const Tangent offset = space.minus(term.mean, belief_.mean);
    // A step from the heavier one is short, so that it loses no digits to a distant light one.
    belief_.mean = kept < added ? space.plus(term.mean, scaled(-kept, offset))
                                : space.plus(belief_.mean, scaled(added, offset));
    if (belief_.root || term.root) return mix_roots(kept, added, term, offset);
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
      return scaled(std::sqrt(share),
                    of.root ? *of.root : Cholesky<S, Model::tangent_size>(of.covariance).lower());
    };
    Covariance root = root_of_sum(part(kept, belief_), part(added, term));
    fold_column(root, Tangent(scaled(std::sqrt(kept * added), offset)), [](Index, const auto&) {});
    belief_.covariance = outer_square(root);
    belief_.root.reset();
    if (!holds_precision(belief_.covariance)) belief_.root = root;
  }

  const Model* model_;
  PreciseBelief<Model> belief_;
  double log_unit_ = 0;
  double total_ = 0;
  bool failed_ = false;
};

}  // namespace pflow::detail
