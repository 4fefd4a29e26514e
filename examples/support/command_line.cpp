#include "support/command_line.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <charconv>
#include <iostream>
#include <stdexcept>

#include "support/text.hpp"

namespace examples {
namespace {

constexpr int most_runs = 10'000'000;
constexpr int most_threads = 1024;

/// Runs before CLI11's conversions, which read "010" as eight, accept "nan", and let integers wrap.
template <class Number>
CLI::Validator decimal() {
  const auto check = [](std::string& text) -> std::string {
    if constexpr (std::is_integral_v<Number>) {
      Number value = 0;
      const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
      if (error != std::errc() || *end != '\0')
        return excerpt(text) + " is not a whole number in range";
      text = std::to_string(value);
    } else if (!parse_real(text)) {
      return excerpt(text) + " is not a finite number";
    }
    return "";
  };
  return {check, ""};
}

/// With its value forgotten, a flag would swallow the next one.
std::string refuse_flag(const std::string& text) {
  return text.empty() || text.rfind("--", 0) == 0 ? "a value must follow, not " + excerpt(text)
                                                  : "";
}

std::string with_default(const std::string& help, const std::string& value) {
  return value.empty() ? help : fmt::format("{} (default: {})", help, value);
}

}  // namespace

class CommandLine::Parser {
 public:
  Parser(const Arguments& arguments, const std::string& description)
      : app(description, arguments.front()), reversed(arguments.rbegin(), arguments.rend() - 1) {}

  template <class Number>
  CLI::Option* add_number(const std::string& flag, Number& value, const std::string& help,
                          Number least, Number most) {
    // A default outside the range stands for "not given", and the help text explains it.
    const bool has_default = value >= least && value <= most;
    return app
        .add_option(flag, value, with_default(help, has_default ? fmt::to_string(value) : ""))
        ->transform(decimal<Number>());
  }

  template <class Integer>
  void add_integer(const std::string& flag, Integer& value, const std::string& help, Integer least,
                   Integer most = std::numeric_limits<Integer>::max()) {
    add_number(flag, value, help, least, most)
        ->type_name("N")
        ->check(CLI::Range(least, most).description(""));
  }

  /// Values between commas, each of which `check` sees without the spaces around it.
  template <class Value>
  CLI::Option* add_list(const std::string& flag, const std::string& help,
                        const CLI::Validator& check,
                        const std::function<void(const std::vector<Value>&)>& take) {
    return app.add_option_function(flag, take, help)
        ->delimiter(',')
        ->allow_extra_args(false)
        ->transform([](const std::string& text) { return std::string(trim(text)); })
        ->check(check.description(""));
  }

  CLI::App app;
  std::vector<std::string> reversed;  ///< CLI11 takes the arguments from the back.
};

CommandLine::CommandLine(const Arguments& arguments, const std::string& description,
                         const std::vector<std::string>& known_filters, CommonOptions& common)
    : parser_(std::make_unique<Parser>(arguments, description)) {
  const auto take_filters = [&filters = common.filters](const std::vector<std::string>& names) {
    filters.clear();
    for (const std::string& name : names) {
      if (std::count(filters.begin(), filters.end(), name) == 0) filters.push_back(name);
    }
  };
  const std::string help = with_default(
      fmt::format("A filter to run; repeat for more. One of {}", fmt::join(known_filters, ", ")),
      fmt::format("{}", fmt::join(common.filters, ", ")));
  parser_->add_list<std::string>("--filter", help, CLI::IsMember(known_filters), take_filters)
      ->type_name("NAME");
  parser_->add_integer<std::int64_t>("--particles", common.particles, "The number of particles", 1);
  add_integer("--runs", common.runs, "The number of independent runs", 1, most_runs);
  parser_->add_integer<std::uint64_t>("--seed", common.seed, "The seed of all random numbers", 0);
  add_integer("--threads", common.threads, "The number of threads", 1, most_threads);
  add_switch("--json", common.json, "Print one JSON object a line instead of a table");
}

CommandLine::~CommandLine() = default;

void CommandLine::add_integer(const std::string& flag, int& value, const std::string& help,
                              int least, int most) {
  parser_->add_integer(flag, value, help, least, most);
}

void CommandLine::add_real(const std::string& flag, double& value, const std::string& help,
                           double least, double most) {
  // CLI11's own message would show a limit of 1e-9 as 0.000000.
  const auto in_range = [least, most](const std::string& text) {
    if (CLI::Range(least, most)(text).empty()) return std::string();
    return fmt::format("Value {} not in range {:g} to {:g}", text, least, most);
  };
  parser_->add_number(flag, value, help, least, most)->type_name("X")->check(in_range);
}

void CommandLine::add_choice(const std::string& flag, std::string& value, const std::string& help,
                             const std::vector<std::string>& choices) {
  parser_->app.add_option(flag, value, with_default(help, value))
      ->type_name("NAME")
      ->check(CLI::IsMember(choices));
}

void CommandLine::add_path(const std::string& flag, std::string& value, const std::string& help) {
  parser_->app.add_option(flag, value, with_default(help, value))
      ->type_name("PATH")
      ->check(refuse_flag);
}

void CommandLine::add_text(const std::string& flag, std::string& value, const std::string& help) {
  parser_->app.add_option(flag, value, with_default(help, value))
      ->type_name("NAME")
      ->check(refuse_flag);
}

void CommandLine::add_switch(const std::string& flag, bool& value, const std::string& help) {
  parser_->app.add_flag(flag, value, help);
}

void CommandLine::add_numbers(const std::string& flag, std::vector<double>& values,
                              const std::string& help, std::size_t count) {
  const auto take = [flag, count, &values](const std::vector<double>& given) {
    if (count != 0 && given.size() != count) {
      throw std::runtime_error(
          fmt::format("{} needs {} numbers, but has {}", flag, count, given.size()));
    }
    values = given;
  };
  parser_
      ->add_list<double>(flag, with_default(help, fmt::format("{}", fmt::join(values, ","))),
                         decimal<double>(), take)
      ->type_name("X,Y");
}

void CommandLine::parse() {
  try {
    parser_->app.parse(parser_->reversed);
  } catch (const CLI::CallForHelp&) {
    std::cout << parser_->app.help();
    throw Finished{};
  } catch (const CLI::ParseError& error) {
    throw std::runtime_error(std::string(error.what()) + " (see --help)");
  }
}

bool CommandLine::given(const std::string& flag) const { return parser_->app.count(flag) > 0; }

}  // namespace examples
