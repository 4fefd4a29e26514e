/// @file
/// A member that `x = std::move(x)` leaves as it was. The standard's containers would be emptied.
#pragma once

#include <utility>

namespace pflow::detail {

template <class Base>
struct SelfMoveSafe : Base {
  SelfMoveSafe() = default;
  explicit SelfMoveSafe(Base value) : Base(std::move(value)) {}
  SelfMoveSafe(const SelfMoveSafe&) = default;
  SelfMoveSafe(SelfMoveSafe&&) noexcept = default;
  ~SelfMoveSafe() = default;
  SelfMoveSafe& operator=(const SelfMoveSafe&) = default;

  SelfMoveSafe& operator=(SelfMoveSafe&& other) noexcept {
    if (this != &other) Base::operator=(std::move(other));
    return *this;
  }
};

}  // namespace pflow::detail
