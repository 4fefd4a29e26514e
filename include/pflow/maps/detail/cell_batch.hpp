/// @file
/// Reads many cells of a table in two passes. Finding a cell and loading it is one long chain, and
/// the processor overlaps far more of them when it is cut in two.
#pragma once

#include <pflow/math/lookup.hpp>

namespace pflow::detail {

template <class V>
class CellBatch {
  static constexpr int width = width_of<V>;
  /// Adding 2^52 to a double rounds it, and leaves the whole number in its low bits.
  static constexpr bool rounds_by_adding = std::is_same_v<ScalarOf<V>, double> && !PFLOW_FAST_MATH;

 public:
  static constexpr int capacity = 64;

  CellBatch(Span<const float> table, Index middle, Index stride)
      : wide_middle_(0x1p52 + static_cast<double>(middle)),
        wide_stride_(stride),
        table_(table),
        middle_(middle),
        stride_(stride) {}

  /// Entry k is the cell `middle + up * stride + round(across)` where `inside`, and elsewhere the
  /// first. `up` is a whole number.
  PFLOW_INLINE void set(int k, const V& across, const V& up, const MaskOf<V>& inside) {
    if constexpr (rounds_by_adding) {
      store(select(inside, V(up * wide_stride_ + (across + wide_middle_)), V(0)),
            &places_[k * width]);
    } else {
      const auto i = to_array(select(inside, V(floor(across + V(0.5))), V(0)));
      const auto j = to_array(select(inside, up, V(0)));
      const auto kept = to_array(select(inside, V(1), V(0)));
      for (int l = 0; l < width; ++l) {
        const Index place = middle_ + static_cast<Index>(j[l]) * stride_ + static_cast<Index>(i[l]);
        places_[k * width + l] = kept[l] > 0 ? std::clamp<Index>(place, 0, table_.size() - 1) : 0;
      }
    }
  }

  /// The sum of the squares of the first `count` entries.
  PFLOW_INLINE V squares(int count) const {
    V total(0);
    for (int k = 0; k < count; ++k) {
      total += square(generate<V>([&](int l) {
        std::uint64_t bits = 0;
        std::memcpy(&bits, &places_[k * width + l], sizeof bits);
        return table_[static_cast<std::uint32_t>(bits)];
      }));
    }
    return total;
  }

 private:
  V wide_middle_;
  V wide_stride_;
  Span<const float> table_;
  Index middle_;
  Index stride_;
  std::array<std::conditional_t<rounds_by_adding, double, std::int64_t>, capacity * width> places_;
};

}  // namespace pflow::detail
