/// @file
/// The auxiliary filter as docs/extending.md writes it.
#pragma once

#include <pflow/cycle/custom_filter.hpp>

namespace manual {

struct MyAuxiliary {
  static constexpr const char* name = "MyAuxiliary";

  template <class Step>
  void propose(Step& step) const {
    step.choose_ancestors([](const auto& from) { return from.log_likelihood(from.predicted()); });
    step.draw([](const auto& from, auto& /*random*/) {
      const auto x = from.drawn();
      return pflow::Weighted{x, from.log_likelihood(x)};
    });
  }
};

}  // namespace manual
