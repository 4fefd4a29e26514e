/// @file
/// Finds the few links that may have led to a later component, without weighing all of them.
///
/// A squared distance under N(a, A) is at least (u_i - a_i)^2 / A_ii for any component i. That
/// bounds a link's weight from above, at a small part of the distance's cost. A link that is left
/// out would have got no chance anyway, so the result is the same.
#pragma once

#include <algorithm>
#include <pflow/smoothing/detail/link.hpp>
#include <vector>

namespace pflow::detail {

template <class Model>
class LinkScreen {
  using State = typename Model::State;
  using Numbers = Eigen::ArrayXd;

 public:
  /// Each of `links` has its prediction `after`, a `forecast`, and its weight and determinant.
  template <class Links>
  void prepare([[maybe_unused]] const Model& model, const Links& links) {
    const auto count = static_cast<Index>(links.size());
    for (Index k = 0; k < count; ++k) passed_.push_back(k);
    // Elsewhere an offset is no difference of components.
    if constexpr (is_flat<typename Model::Space>) {
      if (count < least_links) return;
      const auto each = [&](const auto& value) -> Numbers {
        return tabulate<Numbers>(count, [&](Index k) { return value(links[k]); });
      };
      peaks_ = each([](const auto& link) { return link.log_weight - link.log_determinant; });
      for (Index i = 0; i < model.tangents(); ++i) {
        if (is_angle(model.space(), links[0].after.mean, i)) continue;
        Axis axis{i, each([&](const auto& link) { return link.after.mean[i]; }),
                  each([&](const auto& link) {
                    // A singular forecast measures distances only on its range.
                    if (!link.forecast->root.regular()) return 0.0;
                    return 0.5 / double{link.after.covariance(i, i) + link.forecast->pad[i]};
                  })};
        axis.power = ((axis.means - axis.means.mean()).square() * axis.half_precisions).sum();
        if (is_finite(axis.power)) axes_.push_back(std::move(axis));
      }
      std::stable_sort(axes_.begin(), axes_.end(),
                       [](const Axis& a, const Axis& b) { return a.power > b.power; });
      axes_.resize(std::min(axes_.size(), most_axes));
    }
  }

  /// In order, the links whose log-weight at `mean` may come within `depth` of the best one's.
  /// `log_weight(k)` is the true one.
  template <class LogWeight>
  const std::vector<Index>& passed(const State& mean, double depth, const LogWeight& log_weight) {
    if (axes_.empty()) return passed_;
    bounds_ = peaks_;
    for (const Axis& axis : axes_) {
      bounds_ = bounds_.min(peaks_ - (axis.means - double{mean[axis.component]}).square() *
                                         axis.half_precisions);
    }
    Index likeliest = 0;
    bounds_.maxCoeff(&likeliest);
    const double least = log_weight(likeliest) - depth;
    passed_.clear();
    for (Index k = 0; k < bounds_.size(); ++k) {
      if (!(bounds_[k] < least)) passed_.push_back(k);
    }
    return passed_;
  }

 private:
  /// Fewer are weighed sooner than they are screened.
  static constexpr Index least_links = 16;
  /// The axes along which the links lie furthest apart. More would rule out few others.
  static constexpr std::size_t most_axes = 4;

  struct Axis {
    Index component = 0;
    Numbers means;
    Numbers half_precisions;
    double power = 0;
  };

  std::vector<Axis> axes_;
  Numbers peaks_;
  Numbers bounds_;
  std::vector<Index> passed_;
};

}  // namespace pflow::detail
