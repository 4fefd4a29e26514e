/// @file
/// Sequential manifold Hamiltonian Monte Carlo (Septier and Peters 2016).
///
/// Generalised leapfrog steps follow the energy -log p(z | x) p(x | ancestor) + (log det G + p'
/// G^-1 p) / 2, for the momentum p ~ N(0, G) and the `Metric` G(x).
#pragma once

#include <pflow/filter/comparison/detail/metric.hpp>
#include <pflow/filter/comparison/detail/sequential_mcmc.hpp>

namespace pflow {

/// The settings of `SmHmc`. The defaults are those of the sensor grids in Li and Coates (2017).
struct SmHmcOptions : detail::SequentialMcmcOptions {
  SmHmcOptions() = default;
  SmHmcOptions(const Options& common) : SequentialMcmcOptions(common) {}

  int leapfrog_steps = 20;
  /// In deviations of the metric's Gaussian.
  double step_size = 0.5;
  /// For each implicit equation of a step. The move is exact only when these converge, so raise it,
  /// or shorten the steps, if the likelihood's curvature changes quickly.
  int fixed_point_iterations = 2;
};

namespace detail {

template <class Model>
class HamiltonianRefinement {
  using S = typename Model::Scalar;
  using State = typename Model::State;

 public:
  static constexpr const char* name = "SmHmc";

  explicit HamiltonianRefinement(const SmHmcOptions& options)
      : steps_(options.leapfrog_steps),
        half_step_(static_cast<S>(options.step_size / 2)),
        iterations_(options.fixed_point_iterations) {
    require(steps_ >= 1, "options.leapfrog_steps", steps_, "it must be at least 1");
    require_positive("options.step_size", options.step_size);
    require(iterations_ >= 1, "options.fixed_point_iterations", iterations_,
            "it must be at least 1");
  }

  template <class ChainType>
  class Move {
    using Observation = Plain<decltype(std::declval<ChainType>().observation())>;

   public:
    explicit Move(const HamiltonianRefinement& settings) : settings_(&settings) {}

    void adopt(const ChainType& chain) {
      precision_ = precision_of(chain.law());
      factored_ = false;
    }

    double refine(ChainType& chain) {
      const auto& law = chain.law();
      State noise = chain.point().noise;
      if (!locate(chain, noise)) return 0;
      metric_.differentiate();
      State momentum = times(metric_.factor().lower(),
                             chain.random().template normals<Model::state_size>(noise.size()));
      const auto minus_energy = [&](double log_likelihood) -> double {
        return log_likelihood + law.log_density(noise) - metric_.factor().log_determinant() -
               squared_norm(metric_.factor().forward(momentum)) / 2;
      };
      const double before = minus_energy(chain.point().log_likelihood);
      State score = law.score(noise);
      for (int step = 0; step < settings_->steps_; ++step) {
        momentum = kick(momentum, score, iterations());
        if (!drift(chain, momentum, noise)) return 0;
        metric_.differentiate();
        score = law.score(noise);
        momentum = kick(momentum, score, 1);
      }
      const double log_likelihood = chain.log_likelihood(noise);
      if (!is_finite(log_likelihood) || !chain.accepts(minus_energy(log_likelihood) - before)) {
        return 0;
      }
      chain.move_to(noise, log_likelihood);
      return 1;
    }

   private:
    /// With a constant metric nothing is implicit.
    int iterations() const { return Observation::is_linear ? 1 : settings_->iterations_; }

    bool locate(const ChainType& chain, const State& noise) {
      if (!all_finite(noise)) return false;
      metric_.locate(chain.observation(), precision_, chain.state_at(noise), factored_);
      factored_ = Observation::is_linear;
      return metric_.valid();
    }

    /// Solves p' = p + (epsilon / 2) F(x, p'). A single iteration is the explicit half step.
    State kick(const State& momentum, const State& score, int count) const {
      State next = momentum;
      for (int i = 0; i < count; ++i) {
        next = add(momentum, scaled(settings_->half_step_, add(score, metric_.force(next))));
      }
      return next;
    }

    /// Solves x' = x + (epsilon / 2) (G(x)^-1 + G(x')^-1) p, and leaves the metric at x'.
    bool drift(const ChainType& chain, const State& momentum, State& noise) {
      const auto half_move = [&] {
        return scaled(settings_->half_step_, metric_.factor().solve(momentum));
      };
      State half = half_move();
      const State middle = add(noise, half);
      for (int i = 0; i < iterations(); ++i) {
        if (i > 0) half = half_move();
        noise = add(middle, half);
        if (!locate(chain, noise)) return false;
      }
      return true;
    }

    const HamiltonianRefinement* settings_;
    typename Model::Covariance precision_;
    Metric<Model, Observation> metric_;
    bool factored_ = false;
  };

 private:
  int steps_;
  S half_step_;
  int iterations_;
};

}  // namespace detail

/// The MCMC particle filter with a Hamiltonian move of the whole state, whose metric follows the
/// likelihood's curvature. It needs additive process noise of full rank. Unless the likelihood is
/// linear, every leapfrog step costs a few factorisations. `Report::acceptance` is that of the
/// Hamiltonian moves.
template <class Model>
class SmHmc
    : public ParticleFilter<Model,
                            detail::ChainProposal<Model, detail::HamiltonianRefinement<Model>>> {
 public:
  explicit SmHmc(Model model, const SmHmcOptions& options = {})
      : SmHmc::ParticleFilter(std::move(model),
                              {detail::HamiltonianRefinement<Model>(options), options}, options) {}
};

}  // namespace pflow
