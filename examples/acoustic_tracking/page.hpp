/// @file
/// What people read: the tables, and the HTML report.
#pragma once

#include "acoustic_tracking/experiment.hpp"

namespace tracking {

/// One experiment's table, with a sentence on what was run and what the columns mean.
struct Results {
  std::string heading;
  std::string caption;
  std::vector<examples::Row> rows;
};

/// `recording` is the file that was tracked, if any.
Results results_of(const Experiment& experiment, const std::string& recording);

std::vector<examples::Column> table_columns();

/// The rows by rising error.
std::vector<examples::Row> ranked(std::vector<examples::Row> rows);

/// The figures are those of `experiment`, whose table is the first.
std::string html_page(const Experiment& experiment, const std::vector<Results>& tables);

}  // namespace tracking
