/// @file
/// The conformance suite's models and their exact posterior, under a short name.
#pragma once

#include <pflow/testing/detail/posterior.hpp>

namespace suite {

using namespace pflow::detail::suite;
using pflow::Index;

}  // namespace suite
