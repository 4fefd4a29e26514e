/// @file
/// A mean and a covariance for each particle (Li and Coates 2017, Algorithm 1).
///
/// Children of one parent have the same, so they are stored once for each such family.
#pragma once

#include <pflow/filter/detail/families.hpp>
#include <pflow/filter/detail/pending_transition.hpp>

namespace pflow::detail {

template <class Model>
class FamilyBeliefs {
  using T = typename Model::MatrixBlock;
  using Picks = typename Table<T>::template Picks<T>;

 public:
  /// One belief for all of `count` particles.
  void start(const Belief<Model>& belief, Index count) {
    beliefs_.resize(1, belief.covariance.size() + belief.mean.size());
    store(0, belief);
    row_of_.assign(static_cast<std::size_t>(padded(count)), 0);
  }

  /// Gives each family the mean and covariance of its transition, and no past.
  template <class Transition>
  void take_from(Generation<Model>& generation, const Transition& transition,
                 const Families& families) {
    make_room(generation, families);
    generation.for_each_heavy_block(families.count(), [&](Index first) {
      const auto child_of = [&](int l) { return families.first_child(first + l); };
      store(first,
            child_prior(generation, transition, generation.template parents_of<T>(child_of)));
    });
  }

  /// Gives each family its parent's state and `carried` covariance, after the pending predictions.
  template <class Helper>
  void predict_from(const FamilyBeliefs& carried, Generation<Model>& generation,
                    const Helper& helper, const Families& families) {
    const Model& model = generation.model;
    const auto row_of = [&](Index parent) { return carried.row_of_[parent]; };
    carried.beliefs_.follow(generation, row_of);
    row_of_ = families.family_of();
    make_room(generation, families);
    generation.for_each_heavy_block(families.count(), [&](Index first) {
      const auto child_of = [&](int l) { return families.first_child(first + l); };
      const Picks rows = carried.beliefs_.template of_ancestors<T>(generation, child_of, row_of);
      Belief<Model, T> belief{generation.template parents_of<T>(child_of), covariance(model, rows)};
      for (const auto& prediction : generation.pending) {
        const Belief<Model, T> predicted = helper.predict(model, belief, prediction.input);
        // A Jacobian that is not finite would poison every descendant's flow.
        belief = {predicted.mean, blend(finite_entries(predicted.covariance), predicted.covariance,
                                        belief.covariance)};
      }
      store(first, belief);
    });
  }

  /// The beliefs of the families `family_of(l)`.
  template <class FamilyOf>
  Belief<Model, T> load(const Model& model, const FamilyOf& family_of) const {
    const Picks rows = beliefs_.template pick<T>(family_of);
    return {rows.template read<Vector<T, Model::state_size>>(model.tangents() * model.tangents(),
                                                             model.states()),
            covariance(model, rows)};
  }

  template <class U>
  void store(Index first, const Belief<Model, U>& belief) {
    beliefs_.write(first, 0, belief.covariance);
    beliefs_.write(first, belief.covariance.size(), belief.mean);
  }

  auto members() { return std::tie(static_cast<Table<T>&>(beliefs_), row_of_); }

 private:
  void make_room(const Generation<Model>& generation, const Families& families) {
    const Model& model = generation.model;
    const Index fields = model.tangents() * model.tangents() + model.states();
    // Room for the most that there can be spares later steps an allocation.
    if (is_small(Model::state_size)) beliefs_.reserve(generation.count(), fields);
    beliefs_.resize(families.count(), fields);
  }

  static Matrix<T, Model::tangent_size> covariance(const Model& model, const Picks& rows) {
    return rows.template read<Matrix<T, Model::tangent_size>>(0, model.tangents(),
                                                              model.tangents());
  }

  Column<T> beliefs_;  ///< A covariance, then a mean.
  std::vector<ParticleIndex> row_of_;
};

}  // namespace pflow::detail
