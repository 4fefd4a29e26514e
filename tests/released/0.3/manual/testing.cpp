#include <iostream>
#include <pflow/pflow.hpp>
#include <iostream>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/testing/conformance.hpp>

namespace page_testing {




void main() {
  const auto make = [](const auto& model, pflow::Options options) {
    options.resampler = pflow::Residual{};
    return pflow::Bootstrap{model, options};  // or a filter of your own
  };
  const std::vector<std::string> failures = pflow::conformance_failures(make);
  for (const std::string& failure : failures) std::cerr << failure << '\n';
  std::cout << failures.size() << " failures\n";
}
void blocks() {
}
}
