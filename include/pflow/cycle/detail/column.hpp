/// @file
/// Data that follows a particle through resampling, and so from rank to rank.
#pragma once

#include <pflow/cycle/detail/lineage.hpp>

namespace pflow::detail {

/// Numbers for each parent, which its children can read wherever it went.
template <class Block>
class Column : public Table<Block> {
 public:
  struct Itself {
    Index operator()(Index parent) const { return parent; }
  };

  /// Call it once the ancestors are chosen. Parents may share rows, by `row_of(parent)`.
  template <class Model, class RowOf = Itself>
  void follow(const Lineage<Model>& lineage, const RowOf& row_of = {}) const {
    if (lineage.migrated()) lineage.migrate(*this, row_of, arrived_);
  }

  /// The rows of the ancestors of the children `child_of(l)`.
  template <class T, class Model, class ChildOf, class RowOf = Itself>
  auto of_ancestors(const Lineage<Model>& lineage, const ChildOf& child_of,
                    const RowOf& row_of = {}) const {
    const bool migrated = lineage.migrated();
    const Table<Block>& own = *this;
    return (migrated ? arrived_ : own).template pick<T>([&](int l) -> Index {
      const Index ancestor = lineage.ancestor(child_of(l));
      return migrated ? ancestor : row_of(ancestor);
    });
  }

  /// The same for the children from `first` on.
  template <class T, class Model>
  auto inherited(const Lineage<Model>& lineage, Index first) const {
    return of_ancestors<T>(lineage, [first](int l) { return first + l; });
  }

  /// Fills `children` with a copy of each one's ancestor's row.
  template <class Model>
  void copy_to_children(const Lineage<Model>& lineage, Table<Block>& children) const {
    children.resize(lineage.count(), this->fields());
    if (this->fields() == 0) return;
    follow(lineage);
    lineage.for_each_child_block([&](Index first) {
      const auto rows = inherited<Block>(lineage, first);
      for (Index k = 0; k < this->fields(); ++k) children.set(first, k, rows[k]);
    });
  }

 private:
  mutable Table<Block> arrived_;
};

}  // namespace pflow::detail
