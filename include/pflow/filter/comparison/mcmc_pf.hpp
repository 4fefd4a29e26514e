/// @file
/// The MCMC particle filter (Septier, Pang, Carmi and Godsill 2009), which refines the state a
/// block at a time.
///
/// A block's whitened offset v from its conditional prior mean has the proposal sqrt(1 - h^2) v + h
/// N(0, I), for the step size h. That leaves the prior unchanged, so the acceptance ratio is the
/// likelihood's.
#pragma once

#include <pflow/filter/comparison/detail/sequential_mcmc.hpp>
#include <pflow/filter/comparison/partition.hpp>

namespace pflow {

/// The settings of `McmcPf`.
struct McmcPfOptions : detail::SequentialMcmcOptions {
  McmcPfOptions() = default;
  McmcPfOptions(const Options& common) : SequentialMcmcOptions(common) {}

  /// The components that move together, such as those of one target. If it is empty, each component
  /// moves alone.
  Partition blocks;
  /// A proposal's length, in deviations of the block's conditional prior. 1 is a fresh draw from
  /// that prior; sharp measurements want less.
  double step_size = 1;
};

namespace detail {

/// Each proposal leaves the block's conditional law unchanged, under the Gaussian that has the
/// noise's mean and covariance. For Gaussian noise only the likelihood enters the test.
template <class Model>
class BlockRefinement {
  using S = typename Model::Scalar;
  using State = typename Model::State;

 public:
  static constexpr const char* name = "McmcPf";

  BlockRefinement(const Model& model, const McmcPfOptions& options)
      : blocks_(options.blocks.empty() ? consecutive_blocks(model.states(), 1) : options.blocks),
        block_of_(block_of_each("options.blocks", blocks_, model.states())),
        step_(static_cast<S>(options.step_size)) {
    require(is_finite(options.step_size) && step_ > 0 && step_ <= 1, "options.step_size",
            options.step_size, "it must lie in (0, 1]");
    for (auto& block : blocks_) {
      require(!block.empty(), "a block", "empty", "it needs a component");
      std::sort(block.begin(), block.end());
    }
  }

  template <class ChainType>
  class Move {
   public:
    explicit Move(const BlockRefinement& settings) : settings_(&settings) {}

    void adopt(const ChainType& chain) {
      const auto& law = chain.law();
      precision_ = precision_of(law);
      mean_ = zeros<State>(precision_.rows());
      if constexpr (detected<HasMean, decltype(law)>) mean_ = law.mean();
      const auto& block_of = settings_->block_of_;
      root_ = Cholesky<S, Model::state_size>(precision_.rows(), [&](Index i, Index j) {
        return block_of[i] == block_of[j] ? precision_(i, j) : S(0);
      });
    }

    double refine(ChainType& chain) const {
      double accepted = 0;
      double log_prior = heavy_tailed_log_density(chain, chain.point().noise);
      for (const auto& block : settings_->blocks_) {
        State noise = chain.point().noise;
        const double log_gaussian_ratio = propose(block, chain.random(), noise);
        const double log_likelihood = chain.log_likelihood(noise);
        const double new_log_prior = heavy_tailed_log_density(chain, noise);
        const double excess =
            Model::Transition::has_scale ? new_log_prior - log_prior - log_gaussian_ratio : 0;
        if (is_finite(log_likelihood) &&
            chain.accepts(log_likelihood - chain.point().log_likelihood + excess)) {
          chain.move_to(noise, log_likelihood);
          log_prior = new_log_prior;
          ++accepted;
        }
      }
      return accepted / static_cast<double>(settings_->blocks_.size());
    }

   private:
    static double heavy_tailed_log_density([[maybe_unused]] const ChainType& chain,
                                           [[maybe_unused]] const State& noise) {
      if constexpr (Model::Transition::has_scale) {
        return chain.law().log_density(noise);
      } else {
        return 0;
      }
    }

    /// Moves the block's whitened offset from its conditional mean, and returns the log of the
    /// Gaussian's density after, over that before.
    double propose(const std::vector<Index>& block, RandomStream<S>& random, State& noise) const {
      const S step = settings_->step_;
      const S kept = std::sqrt(1 - step * step);
      const auto& lower = root_.lower();
      auto white = sized<State>(noise.size());
      for (auto i = block.begin(); i != block.end(); ++i) {
        S pull = 0;
        for (Index k = 0; k < noise.size(); ++k) pull += precision_(k, *i) * (noise[k] - mean_[k]);
        for (auto j = block.begin(); j != i; ++j) pull -= lower(*i, *j) * white[*j];
        white[*i] = pull * root_.inverse_diagonal()[*i];
      }
      double log_ratio = 0;
      auto change = sized<State>(noise.size());
      for (auto i = block.rbegin(); i != block.rend(); ++i) {
        const S drawn = kept * white[*i] + step * random.normal();
        log_ratio += (square(white[*i]) - square(drawn)) / 2;
        S rest = drawn - white[*i];
        for (auto j = block.rbegin(); j != i; ++j) rest -= lower(*j, *i) * change[*j];
        noise[*i] += change[*i] = rest * root_.inverse_diagonal()[*i];
      }
      return log_ratio;
    }

    const BlockRefinement* settings_;
    typename Model::Covariance precision_;
    State mean_;
    /// Of the precision without its entries between blocks, and so of every block's own.
    Cholesky<S, Model::state_size> root_;
  };

 private:
  Partition blocks_;
  std::vector<Index> block_of_;
  S step_;
};

}  // namespace detail

/// Replaces weights and resampling by a Markov chain, whose states are the particles. It needs
/// additive process noise of full rank, and no derivatives. `Report::acceptance` is that of the
/// blocks' moves.
template <class Model>
class McmcPf
    : public ParticleFilter<Model, detail::ChainProposal<Model, detail::BlockRefinement<Model>>> {
 public:
  explicit McmcPf(const Model& model, const McmcPfOptions& options = {})
      : McmcPf::ParticleFilter(model, {detail::BlockRefinement<Model>(model, options), options},
                               options) {}
};

}  // namespace pflow
