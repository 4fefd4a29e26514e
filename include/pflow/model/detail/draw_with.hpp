/// @file
/// Calls a user's function that draws from a stream.
#pragma once

#include <pflow/model/detail/call.hpp>

namespace pflow::detail {

/// f(x, random, rest...). The first `call` of a function that returns an Eigen expression runs it
/// twice, which must not move the stream.
template <class F, class X, class Stream, class... Rest>
PFLOW_INLINE auto draw_with(const F& f, const X& x, Stream& random, const Rest&... rest) {
  using Result = std::invoke_result_t<const F&, const X&, Stream&, const Rest&...>;
  if constexpr (!std::is_same_v<Evaluated<Result>, Result>) {
    [[maybe_unused]] static const bool checked = [&](Stream copy) {
      call(f, x, copy, rest...);
      return true;
    }(random);
  }
  return call(f, x, random, rest...);
}

}  // namespace pflow::detail
