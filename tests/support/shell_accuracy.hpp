/// @file
/// The conformance suite's statistical checks, with their claims going to Catch2.
#pragma once

#include <pflow/testing/detail/accuracy.hpp>

#include "support/catch.hpp"
#include "support/shell_model.hpp"

namespace suite {

inline const Listener to_catch([](bool holds, const std::string& claim) {
  INFO(claim);
  CHECK(holds);
});

}  // namespace suite
