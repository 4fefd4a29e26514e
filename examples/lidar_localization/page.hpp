/// @file
/// The HTML report.
#pragma once

#include "localise.hpp"
#include "support/results.hpp"

namespace lidar {

/// The first run of a filter.
struct Shown {
  std::string filter;
  Outcome outcome;
};

std::string html_report(const std::string& summary, const std::vector<examples::Column>& columns,
                        const std::vector<examples::Row>& rows, const Drive& drive,
                        const std::vector<Shown>& shown);

}  // namespace lidar
