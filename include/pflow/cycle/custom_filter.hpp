/// @file
/// A particle filter from a shell of your own.
#pragma once

#include <pflow/cycle/particle_filter.hpp>

namespace pflow {
namespace detail {

/// For the members that a shell leaves out.
struct ShellDefaults {
  static constexpr int columns = 0;
  static constexpr bool is_weighted = true;
  static constexpr bool needs_density = false;
  static constexpr bool steers_without_prediction = false;
};

template <class Shell>
using HasColumns = decltype(Shell::columns);
template <class Shell>
using SaysIfWeighted = decltype(Shell::is_weighted);
template <class Shell>
using SaysIfNeedsDensity = decltype(Shell::needs_density);
template <class Shell>
using SaysIfSteers = decltype(Shell::steers_without_prediction);

template <class Model, class Shell>
class CustomProposal : public Proposal {
  using Block = typename Model::Block;

  template <template <class...> class Declares>
  using Settings = std::conditional_t<detected<Declares, Shell>, Shell, ShellDefaults>;

  static constexpr Index columns = Settings<HasColumns>::columns;
  static_assert(Shell::name[0] != 0, "pflow: a shell needs a name, which goes into checkpoints.");

 public:
  static constexpr const char* name = Shell::name;
  static constexpr bool is_weighted = Settings<SaysIfWeighted>::is_weighted;
  static constexpr bool has_paths = is_weighted;
  static constexpr bool needs_density =
      Settings<SaysIfNeedsDensity>::needs_density && Model::Transition::is_additive;
  static constexpr bool steers_without_prediction =
      Settings<SaysIfSteers>::steers_without_prediction;
  static constexpr bool runs_across_ranks = true;

  struct Carry {
    Column<Block> rows;

    auto members() { return std::tie(static_cast<Table<Block>&>(rows)); }
    bool fits(const Model& /*model*/, Index particles) const {
      return rows.fields() == columns && rows.rows() == particles;
    }
  };

  CustomProposal(Shell shell) : shell_(std::move(shell)) {}

  void start(const Model& /*model*/, const Options& /*options*/, const ParticlesOf<Model>& cloud,
             bool /*from_prior*/, Carry& carry) const {
    carry.rows.resize(cloud.size(), columns);
    for (Index first = 0; first < cloud.size(); first += width_of<Block>) {
      for (Index k = 0; k < columns; ++k) carry.rows.set(first, k, Block(0));
    }
  }

  template <class Step>
  void propose(Step& step, const Carry& carried, Carry& next) const {
    step.use_columns(columns) = carried.rows;
    shell_->propose(step);
    static_cast<Table<Block>&>(next.rows) = step.child_rows();
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) const {
    carried.rows.copy_to_children(generation, next.rows);
  }

 private:
  Box<Shell> shell_;
};

}  // namespace detail

/// Has the interface of every particle filter, and updates by `shell.propose(step)`, where `step`
/// is a `Step`. `Shell` also has a `static constexpr const char* name`, which goes into
/// checkpoints.
template <class Model, class Shell>
class CustomFilter : public ParticleFilter<Model, detail::CustomProposal<Model, Shell>> {
 public:
  CustomFilter(Model model, Shell shell, const Options& options = {})
      : CustomFilter::ParticleFilter(std::move(model), {std::move(shell)}, options) {}
};

}  // namespace pflow
