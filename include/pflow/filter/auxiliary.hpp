/// @file
/// The auxiliary particle filter (Pitt and Shephard 1999).
///
/// Ancestors are drawn in proportion to their weight times a guess g at p(z | ancestor). A child is
/// then drawn from the transition, and weighted by p(z | x) / g.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/look_ahead.hpp>

namespace pflow {
namespace detail {

template <class Model, class LookAhead>
class AuxiliaryProposal : public Proposal {
 public:
  static constexpr const char* name = "Auxiliary";

  explicit AuxiliaryProposal(LookAhead look_ahead) : look_ahead_(std::move(look_ahead)) {}

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) const {
    choose_ancestors(step, *look_ahead_);
    step.draw([](const auto& from, auto& /*random*/) {
      const auto x = from.drawn();
      return Weighted{x, from.log_likelihood(x)};
    });
  }

 private:
  Box<LookAhead> look_ahead_;
};

}  // namespace detail

/// A bootstrap filter that favours the ancestors which `LookAhead` expects to explain the
/// measurement. It takes any model, and helps most when the process noise is small.
/// `options.resample_below` applies to the weights with the look-ahead in them.
template <class Model, class LookAhead = AtPrediction>
class Auxiliary : public ParticleFilter<Model, detail::AuxiliaryProposal<Model, LookAhead>> {
 public:
  explicit Auxiliary(Model model, const Options& options = {}, LookAhead look_ahead = {})
      : Auxiliary::ParticleFilter(
            std::move(model), detail::AuxiliaryProposal<Model, LookAhead>(std::move(look_ahead)),
            options) {}
};

}  // namespace pflow

#include <pflow/core/detail/restore_warnings.hpp>
