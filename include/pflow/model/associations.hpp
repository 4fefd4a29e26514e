/// @file
/// Which detection of a scan was the target's.
#pragma once

#include <vector>

namespace pflow {

/// The association probabilities of one scan, which add up to 1.
struct Associations {
  double missed = 1;               ///< That no detection is the target's.
  std::vector<double> detections;  ///< That each is, in the scan's order.
};

}  // namespace pflow
