/// @file
/// An estimate for targets that the likelihood cannot tell apart.
///
/// Each term's targets are permuted to lie closest to those of a reference, by the least sum of
/// squared distances, and the terms are then averaged. That mean is the reference of a second pass.
#pragma once

#include <numeric>
#include <pflow/math/detail/assignment.hpp>
#include <pflow/model/detail/modal_parts.hpp>
#include <pflow/particles/detail/moments.hpp>
#include <pflow/posterior/detail/terms.hpp>

namespace pflow {
namespace detail {

/// Permutes the targets of a state to match those of a reference.
template <class State>
class Relabeller {
  static constexpr int size = State::RowsAtCompileTime;

 public:
  Relabeller(Index states, Index targets, Index positions)
      : targets_(targets), positions_(positions) {
    require(targets >= 1 && states % targets == 0, "targets", targets,
            "it must divide the state's size");
    stride_ = states / targets;
    require(positions >= 1 && positions <= stride_, "positions", positions,
            "it must lie between 1 and the size of one target");
    order_.resize(targets);
    std::iota(order_.begin(), order_.end(), 0);
  }

  void aim_at(const State& reference) {
    reference_ = x_ = reference;
    // Within half the reference's closest spacing, a target's nearest match is its own.
    safe_ = infinity<double>;
    for (Index j = 0; j < targets_; ++j) {
      for (Index i = 0; i < j; ++i) safe_ = std::min(safe_, (*this)(i, j) / 4);
    }
  }

  State matched(const State& x) {
    x_ = x;
    // Neighbouring particles are kin, so the last one's order often holds.
    bool settled = true;
    for (Index i = 0; i < targets_ && settled; ++i) settled = (*this)(i, order_[i]) < safe_;
    if (!settled) assignment_.solve(*this);
    State result = x;
    for (Index i = 0; i < targets_; ++i) {
      if (!settled) order_[i] = assignment_.column_of(i);
      for (Index c = 0; c < stride_; ++c) result[i * stride_ + c] = x[order_[i] * stride_ + c];
    }
    return result;
  }

  /// The costs, as `Assignment` reads them.
  Index rows() const { return targets_; }
  Index cols() const { return targets_; }
  double operator()(Index i, Index j) const {
    double sum = 0;
    for (Index c = 0; c < positions_; ++c)
      sum += square(reference_[i * stride_ + c] - x_[j * stride_ + c]);
    return sum;
  }

 private:
  Index targets_;
  Index positions_;
  Index stride_ = 0;
  State reference_;
  State x_;
  double safe_ = 0;
  std::vector<Index> order_;  ///< The target of the last state that each of the reference's took.
  Assignment<is_small(size) ? size : Eigen::Dynamic> assignment_;
};

/// Up to so many targets, trying every order in lanes is cheaper than an assignment for each slot.
inline constexpr int most_targets_in_lanes = 4;

/// A lighter term does not pay for its matching.
inline constexpr double negligible_weight = 1e-18;

constexpr std::size_t factorial(std::size_t n) { return n == 0 ? 1 : n * factorial(n - 1); }

/// Every permutation, from the identity on. The digits of k in the factorial base are its swaps.
template <std::size_t Count>
constexpr std::array<std::array<int, Count>, factorial(Count)> all_orders() {
  std::array<std::array<int, Count>, factorial(Count)> orders{};
  for (std::size_t k = 0; k < orders.size(); ++k) {
    for (std::size_t i = 0; i < Count; ++i) {
      const std::size_t other = i - k / factorial(i) % (i + 1);
      orders[k][i] = orders[k][other];
      orders[k][other] = static_cast<int>(i);
    }
  }
  return orders;
}

/// `Relabeller::matched` for a block of states with few targets, in place.
template <int Targets, class X, class State>
PFLOW_INLINE void match_in_lanes(X& x, const State& reference, Index stride, Index positions) {
  using T = EntryOf<X>;
  std::array<std::array<T, Targets>, Targets> costs;
  for (auto& row : costs) row.fill(T(0));
  for (Index c = 0; c < positions; ++c) {
    PFLOW_UNROLL
    for (int i = 0; i < Targets; ++i) {
      PFLOW_UNROLL
      for (int j = 0; j < Targets; ++j)
        costs[i][j] += square(T(x[j * stride + c] - reference[i * stride + c]));
    }
  }
  static constexpr auto orders = all_orders<Targets>();
  std::array<T, Targets> taken;
  T least(0);
  for (int i = 0; i < Targets; ++i) {
    taken[i] = T(i);
    least += costs[i][i];
  }
  for (std::size_t k = 1; k < orders.size(); ++k) {
    T cost = costs[0][orders[k][0]];
    for (int i = 1; i < Targets; ++i) cost += costs[i][orders[k][i]];
    const auto cheaper = cost < least;
    least = select(cheaper, cost, least);
    for (int i = 0; i < Targets; ++i) taken[i] = select(cheaper, T(orders[k][i]), taken[i]);
  }
  for (Index c = 0; c < stride; ++c) {
    std::array<T, Targets> before;
    for (int j = 0; j < Targets; ++j) before[j] = x[j * stride + c];
    for (int i = 0; i < Targets; ++i) {
      T own = before[0];
      for (int j = 1; j < Targets; ++j) own = select(taken[i] >= T(j), before[j], own);
      x[i * stride + c] = own;
    }
  }
}

/// The mean offset from `reference` of the matched particles, which have few targets.
template <class Filter, class Model = typename Filter::Model>
Vector<double, Model::tangent_size> matched_shift_in_lanes(const Filter& filter,
                                                           const typename Model::State& reference,
                                                           Index targets, Index positions) {
  using T = typename Model::Block;
  const Index states = filter.model().tangents();
  const Index stride = states / targets;
  const auto origin = convert<T>(reference);
  const auto add_block = [&](auto& x, const T& weight, auto& sums) {
    if (!any(weight > T(negligible_weight))) return;
    if (targets == 2) match_in_lanes<2>(x, reference, stride, positions);
    if (targets == 3) match_in_lanes<3>(x, reference, stride, positions);
    if (targets == 4) match_in_lanes<4>(x, reference, stride, positions);
    const auto offset = filter.model().space().minus(x, origin);
    for (Index c = 0; c < offset.size(); ++c) sums[c].add(weight * offset[c]);
  };
  return weighted_means<Model::tangent_size>(filter.particles(), filter.options().executor, states,
                                             add_block);
}

/// The same of any filter's terms.
template <class Filter, class Model = typename Filter::Model, class State = typename Model::State>
Vector<double, Model::tangent_size> matched_shift(const Filter& filter, const State& reference,
                                                  Relabeller<State>& relabeller) {
  const Index states = filter.model().tangents();
  relabeller.aim_at(reference);
  auto shift = zeros<Vector<double, Model::tangent_size>>(states);
  for_each_term(filter, [&](double weight, const State& x, const auto* /*covariance*/) {
    if (weight < negligible_weight) return;
    const auto offset = filter.model().space().minus(relabeller.matched(x), reference);
    for (Index c = 0; c < states; ++c) shift[c] += weight * offset[c];
  });
  if constexpr (!has_components<Filter>) filter.options().executor.sum_over_ranks(shift);
  return shift;
}

template <class Filter>
typename Filter::State heaviest_state(const Filter& filter) {
  if constexpr (has_components<Filter>) {
    return heaviest(filter.components()).mean;
  } else {
    const auto& particles = filter.particles();
    return common_anchor(particles, particles.heaviest(), filter.options().executor);
  }
}

}  // namespace detail

/// The mean after each particle's targets are permuted to match each other.
///
/// A good filter keeps several labellings alive, and its plain mean then falls between targets. The
/// state must be `targets` equal runs of components, of which the first `positions` are compared.
/// The labels are those of the heaviest particle, so they can change from step to step.
template <class Source, class Model = typename Source::Model>
typename Model::State aligned_mean(const Source& source, Index targets, Index positions) {
  const auto& filter = detail::filter_in(source);
  using Filter = detail::Plain<decltype(filter)>;
  using State = typename Model::State;
  static_assert(detail::adds_by_component<typename Model::Space>,
                "pflow: aligned_mean permutes components, so it needs a space of plain vectors.");
  const auto& space = filter.model().space();
  const Index states = filter.model().tangents();  // without a mode's number
  detail::Relabeller<State> relabeller(states, targets, positions);

  State reference = detail::heaviest_state(filter);
  const auto shift = [&] {
    if constexpr (!detail::has_components<Filter>) {
      if (targets <= detail::most_targets_in_lanes)
        return detail::matched_shift_in_lanes(filter, reference, targets, positions);
    }
    return detail::matched_shift(filter, reference, relabeller);
  };
  for (int pass = 0; pass < 2; ++pass) {
    reference = space.plus(reference, detail::convert<typename Model::Scalar>(shift()));
  }
  if (reference.size() > states) reference[states] = filter.mean()[states];
  return reference;
}

/// The same with the labels of `previous`, the last step's estimate, so that tracks stay whole.
template <class Source>
typename Source::Model::State aligned_mean(const Source& source, Index targets, Index positions,
                                           const typename Source::Model::State& previous) {
  const auto& filter = detail::filter_in(source);
  detail::require_size("the previous estimate's size", previous.size(), filter.model().states());
  detail::require_finite("the previous estimate", previous);
  detail::Relabeller<typename Source::Model::State> relabeller(filter.model().tangents(), targets,
                                                               positions);
  relabeller.aim_at(previous);
  return relabeller.matched(aligned_mean(filter, targets, positions));
}

}  // namespace pflow
