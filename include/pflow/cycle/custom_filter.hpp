/// @file
/// A particle filter from a shell of your own.
#pragma once

#include <pflow/cycle/particle_filter.hpp>

namespace pflow {
namespace detail {

template <class Shell>
using ColumnCount = decltype(Shell::columns);
template <class Shell>
using IsUnweighted = std::enable_if_t<!Shell::is_weighted>;
template <class Shell>
using WantsDensity = std::enable_if_t<Shell::needs_density>;
template <class Shell>
using SteersWithoutPrediction = std::enable_if_t<Shell::steers_without_prediction>;

template <class Model, class Shell>
class CustomProposal : public Proposal {
  using Block = typename Model::Block;

 public:
  static constexpr const char* name = Shell::name;
  static constexpr bool is_weighted = !detected<IsUnweighted, Shell>;
  static constexpr bool has_paths = is_weighted;
  static constexpr bool needs_density =
      detected<WantsDensity, Shell> && Model::Transition::is_additive;
  static constexpr bool steers_without_prediction = detected<SteersWithoutPrediction, Shell>;
  static constexpr bool runs_across_ranks = true;

  struct Carry {
    Column<Block> rows;

    auto members() { return std::tie(static_cast<Table<Block>&>(rows)); }
    bool fits(const Model& /*model*/, Index particles) const {
      return rows.fields() == columns() && rows.rows() == particles;
    }
  };

  CustomProposal(Shell shell) : shell_(std::move(shell)) {}

  void start(const Model& /*model*/, const Options& /*options*/, const ParticlesOf<Model>& cloud,
             bool /*from_prior*/, Carry& carry) const {
    carry.rows.resize(cloud.size(), columns());
    for (Index first = 0; first < cloud.size(); first += width_of<Block>) {
      for (Index k = 0; k < columns(); ++k) carry.rows.set(first, k, Block(0));
    }
  }

  template <class Step>
  void propose(Step& step, const Carry& carried, Carry& next) const {
    step.use_columns(columns()) = carried.rows;
    shell_->propose(step);
    static_cast<Table<Block>&>(next.rows) = step.child_rows();
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) const {
    carried.rows.hand_down(generation, next.rows);
  }

 private:
  static constexpr Index columns() {
    if constexpr (detected<ColumnCount, Shell>) return Shell::columns;
    return 0;
  }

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
