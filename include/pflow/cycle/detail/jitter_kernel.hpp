/// @file
/// Regularisation: the Gaussian that takes the place of each resampled particle.
///
/// For particles of mean m and covariance P, and a bandwidth h, x becomes x + N(0, h^2 P). The
/// automatic form first shrinks it to m + sqrt(1 - h^2) (x - m), which keeps m and P (Liu and West
/// 2001).
#pragma once

#include <pflow/cycle/detail/pending_view.hpp>

namespace pflow::detail {

/// The bandwidth that is best for a Gaussian cloud (Silverman 1986).
inline double automatic_bandwidth(Index particles, Index dimensions) {
  const auto d = static_cast<double>(dimensions);
  return std::min(1.0, std::pow(4 / (static_cast<double>(particles) * (d + 2)), 1 / (d + 4)));
}

template <class Model>
class JitterKernel {
  using S = typename Model::Scalar;
  using Block = typename Model::Block;
  using States = Vector<Block, Model::state_size>;
  template <class T>
  using Tangent = Vector<T, Model::tangent_size>;

 public:
  PFLOW_COLD JitterKernel(const Model& model, const Options& options,
                          const ParticlesOf<Model>& cloud)
      : model_(model),
        covariance_(zeros<typename Model::Covariance>(model.tangents(), model.tangents())),
        mean_(cloud.state(0)),
        kept_(zeros<Tangent<S>>(model.tangents())),
        shrinks_(options.regularisation.automatic) {
    const Regularisation& noise = options.regularisation;
    const double bandwidth =
        shrinks_ ? automatic_bandwidth(cloud.share().total, model.tangents()) : noise.bandwidth;
    if (bandwidth > 0) {
      const Belief<Model> belief = belief_of(model, options.executor, cloud);
      covariance_ = scaled(static_cast<S>(square(bandwidth)), belief.covariance);
      mean_ = belief.mean;
      // Shrinking takes away the variance that the noise adds (Liu and West 2001).
      for (Index i = 0; i < kept_.size() && shrinks_; ++i) {
        // The mean of a wide angle says little, and shrinking towards it would make up a heading.
        const bool wide =
            2.5 * std::sqrt(belief.covariance(i, i)) >= pi && is_angle(model.space(), mean_, i);
        kept_[i] = wide ? S(1) : static_cast<S>(std::sqrt(1 - square(bandwidth)));
      }
    }
    for (Index i = 0; i < noise.covariance.size(); ++i) {
      covariance_(i) += static_cast<S>(noise.covariance(i));
    }
  }

  const typename Model::Covariance& covariance() const { return covariance_; }

  /// Where `x` goes with this `noise`. The last move starts from `x`, which so keeps whatever has
  /// no tangent, such as a mode.
  PFLOW_NOINLINE States moved(const States& x, Tangent<Block> noise) const {
    const auto& space = model_.space();
    if (shrinks_) {
      const States mean = convert<Block>(mean_);
      const Tangent<Block> offset = space.minus(x, mean);
      for (Index i = 0; i < noise.size(); ++i) noise[i] += kept_[i] * offset[i];
      noise = space.minus(States(space.plus(mean, noise)), x);
    }
    return space.plus(x, noise);
  }

 private:
  const Model& model_;
  typename Model::Covariance covariance_;
  typename Model::State mean_;
  /// The share of a particle's offset from the mean that it keeps.
  Tangent<S> kept_;
  bool shrinks_;
};

}  // namespace pflow::detail
