/// @file
/// An estimate for targets that the likelihood cannot tell apart.
///
/// Each term's targets are permuted to lie closest to those of a reference, by the least sum of
/// squared distances, and the terms are then averaged. That mean is the reference of a second pass.
#pragma once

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
    bool settled = true;
    for (Index i = 0; i < targets_ && settled; ++i) settled = (*this)(i, i) < safe_;
    if (settled) return x;
    assignment_.solve(*this);
    State result = x;
    for (Index i = 0; i < targets_; ++i) {
      result.segment(i * stride_, stride_) = x.segment(assignment_.column_of(i) * stride_, stride_);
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
  Assignment<is_small(size) ? size : Eigen::Dynamic> assignment_;
};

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
  for (int pass = 0; pass < 2; ++pass) {
    relabeller.aim_at(reference);
    auto shift = detail::zeros<Vector<double, Model::tangent_size>>(states);
    detail::for_each_term(filter, [&](double weight, const State& x, const auto* /*covariance*/) {
      if (weight < 1e-18) return;  // too light to pay for an assignment
      const auto offset = space.minus(relabeller.matched(x), reference);
      for (Index c = 0; c < states; ++c) shift[c] += weight * offset[c];
    });
    if constexpr (!detail::has_components<Filter>) filter.options().executor.sum_over_ranks(shift);
    reference = space.plus(reference, detail::convert<typename Model::Scalar>(shift));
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
