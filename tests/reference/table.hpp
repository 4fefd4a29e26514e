/// @file
/// Prints the scores of some filters on the zoo, as a command line asks.
#pragma once

#include <iostream>
#include <regex>

#include "score.hpp"
#include "zoo.hpp"

namespace reference {

/// A filter runs on the kinds of case for which it has a maker.
struct Entry {
  std::string name;
  Maker general;
  Maker radar;
};

template <class Make>
Entry on_every_case(const std::string& name, Make make) {
  return {name, on_general_models(make), on_radars(make)};
}

struct Selection {
  std::regex rows{""};
  /// If 0, each case's own number.
  int runs = 0;
  int first_run = 0;
};

inline Selection selection_of(const std::vector<std::string>& arguments) {
  const std::regex form("--(benchmark_filter)=(.*)|--(runs|first_run)=([0-9]{1,6})|--benchmark_.*");
  Selection chosen;
  for (const std::string& argument : arguments) {
    std::smatch parts;
    if (!std::regex_match(argument, parts, form)) {
      throw std::invalid_argument("cannot read " + argument +
                                  "; give --benchmark_filter=REGEX, --runs=N or --first_run=N");
    }
    if (parts[1].matched) chosen.rows = parts.str(2);
    if (parts[3].matched)
      (parts[3] == "runs" ? chosen.runs : chosen.first_run) = stoi(parts.str(4));
  }
  return chosen;
}

inline void print_rows(const Case& c, const std::vector<Entry>& entries, const Selection& chosen) {
  std::vector<Trial> trials;
  for (const Entry& entry : entries) {
    const Maker& make = c.is_radar() ? entry.radar : entry.general;
    if (!make || !std::regex_search(c.name + "/" + entry.name, chosen.rows)) continue;
    if (trials.empty()) {
      trials = trials_of(c, chosen.runs > 0 ? chosen.runs : c.runs, chosen.first_run);
    }
    try {
      std::cout << table_row(c, entry.name, score(make, c, trials)) << std::endl;
    } catch (const pflow::InvalidArgument& refusal) {
      std::cout << c.name << ' ' << entry.name << " refuses: " << refusal.what() << std::endl;
    }
  }
}

/// A whole `main`. `--benchmark_filter` is sought in `<case>/<filter>`.
inline int print_table(const std::vector<Entry>& entries, int argc, char** argv) {
  try {
    const Selection chosen = selection_of({argv + 1, argv + argc});
    std::cout << table_head << '\n';
    for (const Case& c : zoo()) print_rows(c, entries, chosen);
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 2;
  }
}

}  // namespace reference
