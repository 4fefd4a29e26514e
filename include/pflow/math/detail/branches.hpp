/// @file
/// Lets a function of lanes branch, although its particles may take different sides.
///
/// At each branch the function follows the first slot that is still active, and the slots that
/// disagree become inactive, as in a GPU's divergent threads. It is then called again for those,
/// until each slot has had its own path. That is one call for each distinct path, after the one
/// that found them. Where a function has no branch, the compiler sees that no slot can diverge.
#pragma once

#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

/// While this lives, branches on numbers of type `T` may send their slots different ways.
template <class T, bool InLanes = width_of<T> != 1>
class Path {
 public:
  static constexpr SlotSet every_slot = ~(~SlotSet{0} << width_of<T>);

  PFLOW_INLINE Path() : outer_(slots_on_path) { slots_on_path = every_slot; }
  PFLOW_INLINE ~Path() { slots_on_path = outer_; }
  Path(const Path&) = delete;
  Path(Path&&) = delete;
  Path& operator=(const Path&) = delete;
  Path& operator=(Path&&) = delete;

  /// Whether some slot has become inactive.
  PFLOW_INLINE bool diverged() const { return slots_on_path != every_slot; }

 private:
  SlotSet outer_;
};

template <class T>
struct Path<T, false> {
  bool diverged() const { return false; }
};

/// Slot l, or one on the path if l has left it: a branch may be there to keep its value from scalar
/// code.
inline int stand_in(int l) {
  const auto on_path = [](int slot) { return ((slots_on_path >> slot) & 1U) != 0; };
  if (slots_on_path == 0 || on_path(l)) return l;
  int first = 0;
  while (!on_path(first)) ++first;
  return first;
}

/// `call()` once for each path, and in each slot the result of its own.
template <class T, class Call>
PFLOW_COLD auto every_path(const Call& call) {
  using Flags = LaneOf<ScalarOf<T>, width_of<T>>;
  const Path<T> path;
  decltype(call()) result;
  for (SlotSet left = Path<T>::every_slot; left != 0; left &= ~slots_on_path) {
    slots_on_path = left;
    const auto own = call();
    const auto taken = generate<Flags>([](int l) { return (slots_on_path >> l) & 1U; }) > Flags(0);
    if (left == Path<T>::every_slot) {
      result = own;
    } else if constexpr (is_number<decltype(result)>) {
      result = select(taken, own, result);
    } else {
      result = blend(taken, own, result);
    }
  }
  return result;
}

/// `call()`, which returns a `T` or a plain matrix of them, and may branch on numbers of that type.
/// It must do the same each time, so it makes its own random stream if it needs one.
template <class T, class Call>
PFLOW_INLINE auto on_every_path(const Call& call) {
  [[maybe_unused]] const Path<T> path;
  auto result = call();
  if constexpr (width_of<T> != 1) {
    if (path.diverged()) result = every_path<T>(call);
  }
  return result;
}

}  // namespace pflow::detail
