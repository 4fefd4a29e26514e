/// @file
/// Guided sequential Monte Carlo (Reich 2013): an ensemble square-root update as an importance
/// proposal, in the form that Li and Coates (2017) compare against.
///
/// The update's affine map A takes the transition's draw x0 to x, whose weight is
/// p(z | x) p(x | parent) |det A| / p(x0 | parent).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/shared_prior.hpp>
#include <pflow/filter/detail/transition_density.hpp>
#include <pflow/math/detail/spectrum.hpp>

namespace pflow {
namespace detail {

/// The square-root update of an ensemble with the moments `prior`, linearised at its mean. It takes
/// an offset y from that mean to (I + P M)^(-1/2) y, plus the Kalman filter's shift.
template <class Model, class Read>
class SquareRootMap {
  using S = typename Model::Scalar;
  static constexpr int size = Read::template size<Model::state_size>;

 public:
  template <class Observation>
  SquareRootMap(const Model& model, const Observation& observation, const Belief<Model>& prior)
      : space_(&model.space()), mean_(prior.mean) {
    const Frame<Model, Read, S> frame(model, prior);
    const auto problem = frame.problem(observation);
    const LocalModel<S, size> local = problem.linearise(problem.origin());
    const Tempered<S, size> posterior = problem.temper(local, S(1));
    const Spectrum<S, size> spectrum = spectrum_of(posterior.precision);
    NormalEquations<S, size> rows(problem.size());
    if (local.valid) observation.linearise(as_matrix(Read::read(mean_)), rows);

    // (1 + w)^(-1/2) - 1 has the factor w, so P is never inverted: an ensemble's may be singular.
    const auto shrinks = tabulate<Vector<S, size>>(problem.size(), [&](Index i) {
      return -1 / (spectrum.values[i] + std::sqrt(spectrum.values[i]));
    });
    const Matrix<S, size> pull = transposed_times(frame.root().lower(), rows.information());
    gain_ = transposed(times(frame.lift(), spectrum.apply(shrinks, pull)));
    shift_ = times(frame.lift(), posterior.mean);
    log_determinant_ = -posterior.precision.log_determinant();
    valid_ = local.valid;
  }

  /// If not, the map moves nothing.
  bool valid() const { return valid_; }
  S log_determinant() const { return log_determinant_; }

  /// Where the map takes the point at the tangent `offset` from `x`, as another offset from `x`.
  template <class X, class Tangent>
  Tangent operator()(const X& x, const Tangent& offset) const {
    if (!valid_) return offset;
    const Tangent y = add(space_->minus(x, convert<EntryOf<X>>(mean_)), offset);
    return add(add(offset, shift_),
               transposed_times(gain_, read_tangents<Read>(*space_, mean_, y)));
  }

 private:
  const typename Model::Space* space_;
  typename Model::State mean_;
  Matrix<S, size, Model::tangent_size> gain_;  ///< Transposed, so that products read it in order.
  Vector<S, Model::tangent_size> shift_;
  S log_determinant_;
  bool valid_;
};

struct GsmcProposal : Proposal {
  static constexpr const char* name = "Gsmc";
  static constexpr bool needs_density = true;

  template <class Model, class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) const {
    step.choose_ancestors();
    const SquareRootMap<Model, typename Observation::Read> map(
        step.model, step.observation, predict_shared(step, SampleCovariance{}, {}));
    if (!map.valid()) ++step.tally.unflowed;
    step.draw([&](const auto& from, auto& /*random*/) {
      const TransitionDraw own(step, from, step.model.transition());
      return own.mapped_child(map(own.centre, own.drawn), map.log_determinant());
    });
  }
};

}  // namespace detail

/// Draws from the transition, moves the draws by the affine map of an ensemble square-root update,
/// and weights them. It needs additive process noise of full rank, and many more particles than
/// states.
///
/// The map is built from a second, independent draw of the ensemble, and its determinant is kept.
/// So the weights are exact at any particle count.
template <class Model>
class Gsmc : public ParticleFilter<Model, detail::GsmcProposal> {
 public:
  explicit Gsmc(Model model, const Options& options = {})
      : Gsmc::ParticleFilter(std::move(model), {}, options) {}
};

}  // namespace pflow
