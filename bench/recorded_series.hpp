/// @file
/// Public time series, which are not part of pflow. PFLOW_SERIES may name a folder with these
/// files, as R's `write.csv` gives them without row names:
///
/// - Nile.csv and AirPassengers.csv, with the column `value`, and Seatbelts.csv, of R's `datasets`;
/// - Polio.csv, of the R package `glarma`;
/// - macrodata.csv, of statsmodels.
#pragma once

#include <Eigen/Core>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <string>
#include <vector>

namespace recorded {

inline constexpr const char* absent = "PFLOW_SERIES names no folder with this series";

/// It is empty if there is no such file or column.
inline Eigen::ArrayXd column(const std::string& name, const std::string& heading = "value") {
  const char* const folder = std::getenv("PFLOW_SERIES");  // NOLINT(concurrency-mt-unsafe)
  std::ifstream file(folder != nullptr ? std::string(folder) + '/' + name + ".csv" : "");
  std::string header;
  std::getline(file, header);
  std::vector<double> values;
  for (std::string line; std::getline(file, line);) {
    std::istringstream headings(header);
    std::istringstream cells(line);
    for (std::string own, cell;
         std::getline(headings, own, ',') && std::getline(cells, cell, ',');) {
      if (own == '"' + heading + '"') values.push_back(std::stod(cell));
    }
  }
  return Eigen::ArrayXd::Map(values.data(), static_cast<Eigen::Index>(values.size()));
}

}  // namespace recorded
