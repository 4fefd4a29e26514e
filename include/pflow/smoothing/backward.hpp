/// @file
/// Forward filtering and backward sampling, at a cost linear in the number of particles.
///
/// Given a path's later state x', its state at this step is particle i with a probability in
/// proportion to w_i p(x' | x_i). The path starts from the true parent, proposes particles by w,
/// and accepts by the ratio of p (Bunch and Godsill 2013). Unlike rejection sampling, this needs no
/// bound on the density, and its time does not vary.
#pragma once

#include <pflow/smoothing/detail/alias_table.hpp>
#include <pflow/smoothing/detail/ancestry.hpp>
#include <pflow/smoothing/detail/path_density.hpp>

namespace pflow {

/// The settings of `BackwardSmoother::sample`.
struct BackwardOptions {
  /// How many paths to draw. Zero draws as many as the filter has particles.
  Index paths = 0;
  /// Metropolis-Hastings moves for each path and step. Raise it if few are accepted.
  int moves = 4;
  /// Different seeds give different paths through the same particles.
  std::uint64_t seed = 0;
};

/// Equally weighted draws of the whole track. Step k is the state after k predictions.
template <class Model>
class SmoothedPaths {
 public:
  using Particles = detail::ParticlesOf<Model>;

  /// The last step.
  Index steps() const { return static_cast<Index>(slices_.size()) - 1; }

  /// The paths at one step: particle i lies on path i.
  const Particles& particles(Index step) const {
    if (step < 0 || step > steps()) {
      detail::refuse("step", step, "it must lie between 0 and " + detail::to_text(steps()));
    }
    return slices_[step];
  }

  typename Model::State mean(Index step) const {
    return detail::weighted_mean(particles(step), space_, Executor{});
  }

  typename Model::Covariance covariance(Index step) const {
    return detail::weighted_covariance(particles(step), space_, mean(step), Executor{});
  }

  /// The share of moves that were accepted. Near zero, the paths are only the filter's ancestry.
  double acceptance() const { return acceptance_; }

 private:
  template <class>
  friend class BackwardSmoother;

  SmoothedPaths(typename Model::Space space, Index steps)
      : space_(std::move(space)),
        slices_(std::vector<Particles>(static_cast<std::size_t>(steps + 1))) {}

  typename Model::Space space_;
  std::vector<Particles> slices_;
  double acceptance_ = 0;
};

/// Runs a particle filter and keeps all its particles, to draw whole tracks given all measurements.
/// It needs the transition's density. Across a step without noise, such as one of no time, a path
/// follows its particle's parent.
template <class Filter>
class BackwardSmoother : public detail::Ancestry<Filter> {
 public:
  using Model = typename Filter::Model;

  static_assert(Model::has_density,
                "pflow: backward sampling needs the transition's density, which a noise-driven "
                "transition lacks, and one on_components too. FixedLagSmoother takes any model.");

  explicit BackwardSmoother(Filter filter)
      : detail::Ancestry<Filter>(std::move(filter), std::numeric_limits<Index>::max()) {
    if constexpr (Model::Transition::has_constant_noise) {
      if (!model().transition().noise().regular()) refuse_singular("the process covariance");
    }
  }

  /// Draws paths given all measurements so far. The filter can go on afterwards. Throws
  /// `InvalidArgument` if a step's noise is singular but not zero, or if no step has any.
  SmoothedPaths<Model> sample(const BackwardOptions& options = {}) const {
    detail::require(options.paths >= 0 && options.paths <= detail::most_particles, "options.paths",
                    options.paths, "it must lie between 0 and 2^30");
    detail::require(options.moves >= 1, "options.moves", options.moves, "it must be at least 1");
    const Index last = this->steps();
    require_density();
    const Index count = options.paths > 0 ? options.paths : this->particles_at(last).size();
    const auto key = [&](Index step) {
      return RandomKey{this->filter().options().seed, static_cast<std::uint64_t>(step),
                       Purpose::smoothing}
          .in_round(options.seed);
    };

    SmoothedPaths<Model> paths(model().space(), last);
    std::vector<ParticleIndex> picks(static_cast<std::size_t>(detail::padded(count)));
    RandomStream<double> random(key(last));
    Systematic{}(this->particles_at(last).weights().relative(), random, {picks.data(), count});
    copy_picks(last, picks, count, paths.slices_[last]);

    detail::AliasTable proposal;
    std::atomic<Index> accepted{0};
    for (Index step = last; step-- > 0;) {
      proposal.assign(this->particles_at(step).weights().relative());
      for_each_path_block(count, [&](Index first) {
        accepted += step_back(step, paths.slices_[step + 1], proposal, key(step), options.moves,
                              first, picks.data() + first);
      });
      copy_picks(step, picks, count, paths.slices_[step]);
    }
    const double tried = static_cast<double>(count) * static_cast<double>(last) * options.moves;
    paths.acceptance_ = last > 0 ? static_cast<double>(accepted) / tried : 0;
    return paths;
  }

  /// Writes the filter and all its past particles to a binary stream. Throws `CheckpointError` if
  /// the stream fails.
  void save(std::ostream& stream) const { this->save_as("BackwardSmoother", stream); }

  /// Continues from a checkpoint of such a smoother over the same filter and model. Throws
  /// `CheckpointError`, and changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) { this->load_as("BackwardSmoother", stream); }

 private:
  using T = typename Model::Block;
  using Particles = detail::ParticlesOf<Model>;
  static constexpr int width = detail::width_of<T>;

  const Model& model() const { return this->filter().model(); }

  [[noreturn]] static void refuse_singular(const std::string& field) {
    throw InvalidArgument(field, "singular",
                          "backward sampling needs a density. FixedLagSmoother takes any model");
  }

  /// Without a density no move is accepted, and the paths would collapse onto one ancestor.
  void require_density() const {
    // Noise that depends on the state may be singular at some, so several stand for a step.
    constexpr Index probes = 16;
    Index still_steps = 0;
    for (Index step = 1; step <= this->steps(); ++step) {
      const Particles& children = this->particles_at(step);
      bool has_density = false;
      bool has_noise = false;
      for (Index k = 0; k < probes && !has_density; ++k) {
        const Index i = k * children.size() / probes;
        const auto motion = model().motion(
            this->particles_at(step - 1).state(this->parent_at(step, i)), this->input_at(step));
        has_density = !detail::is_nan(motion.log_density(children.state(i)));
        has_noise = has_noise || (!has_density && !motion.noise_jacobian().isZero(0));
      }
      if (has_density) continue;
      if (has_noise) refuse_singular("the process covariance of step " + detail::to_text(step));
      ++still_steps;
    }
    if (still_steps > 1 && still_steps == this->steps())
      refuse_singular("every step's process covariance");
  }

  template <class Body>
  void for_each_path_block(Index count, const Body& body) const {
    detail::for_each_block<width>(this->filter().options().executor, count, detail::light_grain / 8,
                                  body);
  }

  void copy_picks(Index step, const std::vector<ParticleIndex>& picks, Index count,
                  Particles& slice) const {
    const Particles& source = this->particles_at(step);
    slice.resize(detail::Share::of(count), model().states());
    for_each_path_block(count, [&](Index first) {
      slice.set_block(first, source.template gather<T>([&](int l) { return picks[first + l]; }));
    });
    slice.weights().assign_equal(Executor{});
  }

  /// Moves one block's `picks` from the particles of `step` + 1 to those of `step`. Returns how
  /// many moves were accepted.
  Index step_back(Index step, const Particles& later, const detail::AliasTable& proposal,
                  const RandomKey& key, int moves, Index first, ParticleIndex* picks) const {
    const Particles& candidates = this->particles_at(step);
    const auto next = later.template block<T>(first);
    const auto log_density = [&](const ParticleIndex* chosen) {
      const auto x = candidates.template gather<T>([&](int l) { return chosen[l]; });
      return detail::to_array(detail::log_transition(model(), x, next, this->input_at(step + 1)));
    };
    for (int l = 0; l < width; ++l) {
      picks[l] = static_cast<ParticleIndex>(this->parent_at(step + 1, picks[l]));
    }
    auto held = log_density(picks);
    RandomStream<T> random(key, first);
    Index accepted = 0;
    for (int move = 0; move < moves; ++move) {
      const auto across = detail::to_array(random.uniform());
      const auto up = detail::to_array(random.uniform());
      const auto threshold = detail::to_array(log(random.uniform()));
      std::array<ParticleIndex, width> proposed;
      for (int l = 0; l < width; ++l) proposed[l] = proposal(across[l], up[l]);
      const auto offered = log_density(proposed.data());
      for (int l = 0; l < width && first + l < later.size(); ++l) {
        const double gain = offered[l] - held[l];
        if (detail::is_nan(gain) || gain <= threshold[l]) continue;
        picks[l] = proposed[l];
        held[l] = offered[l];
        ++accepted;
      }
    }
    return accepted;
  }
};

}  // namespace pflow
