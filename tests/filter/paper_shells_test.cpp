// The auxiliary filters, GPFIS, NZDDH and clustered LEDH in the suite that every shell must pass.
//
// Each filter type costs seconds of compiling, so policies of one kind are chosen at run time.
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/filter/flow/pfapf.hpp>
#include <pflow/flow/nzddh.hpp>
#include <pflow/kalman/unscented.hpp>

#include "support/shell_suite.hpp"

namespace {

using pflow::Grid;
using pflow::Options;
using suite::Model;

enum class Recursion : std::uint8_t { extended, compat, unscented };

struct AnyRecursion : pflow::CovarianceHelper {
  Recursion kind = Recursion::extended;

  template <class... Args>
  auto predict(const Args&... args) const {
    if (kind == Recursion::unscented) return pflow::UkfCovariance{}.predict(args...);
    if (kind == Recursion::compat) return pflow::CompatCovariance{}.predict(args...);
    return pflow::EkfCovariance{}.predict(args...);
  }

  template <class... Args>
  auto update(const Args&... args) const {
    if (kind == Recursion::unscented) return pflow::UkfCovariance{}.update(args...);
    return pflow::EkfCovariance{}.update(args...);
  }
};

struct AnyNzddh : pflow::Nzddh<> {
  AnyNzddh(pflow::Hessian hessian, bool diffusion)
      : Nzddh(Grid::uniform(4), diffusion), full(Grid::uniform(4), diffusion), kind(hessian) {}

  template <class... Args>
  auto move(Args&&... args) const {
    return kind == pflow::Hessian::full ? full.move(args...) : Nzddh::move(args...);
  }

  pflow::Nzddh<pflow::Hessian::full> full;
  pflow::Hessian kind;
};

enum class Guess : std::uint8_t { prediction, kalman, draw, sometimes };

struct AnyLookAhead {
  Guess kind;

  template <class Ancestor, class T = typename Ancestor::Number>
  T operator()(const Ancestor& ancestor) const {
    // At full power these guesses would give weights of infinite variance on the suite's model.
    if (kind == Guess::prediction) return pflow::AtPrediction{0.4}(ancestor);
    if (kind == Guess::draw) return 0.2 * ancestor.log_likelihood(ancestor.drawn());
    const T guess = pflow::KalmanLookAhead{}(ancestor);
    const auto withheld = ancestor.state()[1] > T(kind == Guess::sometimes ? 0 : 1e300);
    return pflow::select(withheld, T(suite::missing), guess);
  }
};

pflow::ClusteredLedh few_clusters(pflow::MedoidSearch search = pflow::MedoidSearch::alternate) {
  pflow::Clustering clustering;
  clustering.clusters = 4;
  clustering.sample_limit = 24;
  clustering.search = search;
  return pflow::ClusteredLedh{clustering};
}

template <class Flow, class Helper>
suite::Shell pfapf(const Flow& flow, Helper helper, const Eigen::MatrixXd& spread = {}) {
  return [=](const Model& model, const Options& common) {
    pflow::PfApfOptions options = common;
    options.proposal_covariance = spread;
    return pflow::PfApf{model, flow, options, helper};
  };
}

template <class Flow, class Helper>
suite::Shell daum_huang(const Flow& flow, Helper helper) {
  return [=](const Model& model, const Options& options) {
    return pflow::DaumHuang{model, flow, options, helper};
  };
}

template <class Helper>
suite::Shell clustered_pfpf(Helper helper, pflow::MedoidSearch search) {
  return [=](const Model& model, const Options& options) {
    return pflow::PfPf{model, few_clusters(search), options, helper};
  };
}

/// N(centre, 4 I), for a centre between the ancestor and the measurement.
struct Wide {
  template <class Ancestor>
  static auto centre(const Ancestor& ancestor) {
    const auto x = ancestor.predicted();
    return pflow::vector(0.7 * x[0] + 0.3 * std::tanh(ancestor.measured()[0]), x[1]);
  }

  template <class Ancestor, class T>
  auto operator()(const Ancestor& ancestor, pflow::RandomStream<T>& random) const {
    const auto normals = random.template normals<2>();
    return pflow::vector(centre(ancestor)[0] + 2 * normals[0],
                         centre(ancestor)[1] + 2 * normals[1]);
  }

  template <class Ancestor, class T>
  T operator()(const Ancestor& ancestor, const pflow::Vector<T, 2>& x) const {
    return -(pflow::square(x[0] - centre(ancestor)[0]) +
             pflow::square(x[1] - centre(ancestor)[1])) /
               8 -
           std::log(8 * std::acos(-1.0));
  }
};

suite::Shell mis(pflow::MisWeights weights, const std::vector<double>& shares) {
  return [=](const Model& model, const Options& common) {
    pflow::MisAuxiliaryOptions options = common;
    options.weights = weights;
    options.shares = shares;
    return pflow::MisAuxiliary{
        model,
        std::tuple{pflow::TransitionProposal{}, pflow::proposal(Wide{}, Wide{}),
                   pflow::scalar_proposal(Wide{}, Wide{}), pflow::FlowProposal<pflow::Edh>{},
                   pflow::FlowProposal<pflow::Ledh>{}, pflow::FlowProposal{few_clusters()}},
        options, AnyLookAhead{Guess::kalman}};
  };
}

suite::Shell gpfis(const pflow::detail::GaussianFlowOptions& flow) {
  return [=](const Model& model, const Options& common) {
    pflow::GpfisOptions options = common;
    static_cast<pflow::detail::GaussianFlowOptions&>(options) = flow;
    return pflow::Gpfis{model, options};
  };
}

/// On which models a filter should find the posterior.
enum class Right : std::uint8_t { as_its_kind, if_linear, never };

struct Entry {
  std::string name;
  suite::Shell shell;
  suite::Settings settings = {};
  Right right = Right::as_its_kind;
};

using Entries = std::vector<Entry>;

template <class Make>
void add_with_each_helper(Entries& entries, const std::string& name, const Make& make,
                          const suite::Settings& settings = {}) {
  const suite::Shell compat = make(AnyRecursion{{}, Recursion::compat});
  // With no weights to mend it, a wrong covariance gives a wrong posterior.
  entries.push_back({name + ", compat", compat, settings,
                     compat.is_weighted() ? Right::as_its_kind : Right::never});
  entries.push_back({name + ", EKF", make(AnyRecursion{}), settings});
  entries.push_back({name + ", UKF", make(AnyRecursion{{}, Recursion::unscented}), settings});
  entries.push_back({name + ", sample covariance", make(pflow::SampleCovariance{}), settings});
}

void add_auxiliary_filters(Entries& entries) {
  for (const Guess guess : {Guess::prediction, Guess::kalman, Guess::draw, Guess::sometimes}) {
    entries.push_back({"APF with guess " + std::to_string(static_cast<int>(guess)),
                       [=](const Model& model, const Options& options) {
                         return pflow::Auxiliary{model, options, AnyLookAhead{guess}};
                       }});
  }
  const std::vector<double> uneven{3, 1, 1, 2, 4, 2};
  entries.push_back({"MIS, balance", mis(pflow::MisWeights::balance, {})});
  entries.push_back({"MIS, uniform", mis(pflow::MisWeights::uniform, uneven)});
  entries.push_back({"MIS, power", mis(pflow::MisWeights::power, uneven)});
  entries.push_back({"MIS, random mixture", mis(pflow::MisWeights::random_mixture, uneven)});
}

void add_pfapf(Entries& entries) {
  // Its proposal is only shifted, so a sharp sensor would give weights too wild to test.
  suite::Settings settings;
  settings.model.measurement_noise *= 3;
  settings.runs *= 2;
  const auto add = [&](const std::string& name, const auto& flow) {
    add_with_each_helper(
        entries, "PF-APF, " + name, [&](const auto& helper) { return pfapf(flow, helper); },
        settings);
  };
  add("EDH", pflow::Edh{});
  add("LEDH", pflow::Ledh{});
  add("clusters", few_clusters());
  add("NZDDH", AnyNzddh(pflow::Hessian::gauss_newton, false));
  const Eigen::MatrixXd spread = suite::Matrix{{2.0, 0.3}, {0.3, 1.8}};
  const pflow::TransitionCovariance own;
  entries.push_back({"PF-APF by default, clusters", pfapf(few_clusters(), own)});
  entries.push_back(
      {"PF-APF by default, NZDDH", pfapf(AnyNzddh(pflow::Hessian::gauss_newton, true), own)});
  entries.push_back(
      {"PF-APF by default, own spread", pfapf(few_clusters(), own, spread), settings});
  entries.push_back({"PF-APF, own spread", pfapf(pflow::Ledh{}, AnyRecursion{}, spread), settings});
  entries.push_back({"PF-APF, full NZDDH with diffusion",
                     pfapf(AnyNzddh(pflow::Hessian::full, true), AnyRecursion{}, spread),
                     settings});
}

void add_clustered_pfpf(Entries& entries) {
  // Its weights have a long tail, so the standard errors need more runs.
  suite::Settings settings;
  settings.runs *= 3;
  add_with_each_helper(
      entries, "PF-PF, clusters",
      [](const auto& helper) { return clustered_pfpf(helper, pflow::MedoidSearch::alternate); },
      settings);
  entries.push_back({"PF-PF by default, clusters", clustered_pfpf(pflow::TransitionCovariance{},
                                                                  pflow::MedoidSearch::alternate)});
  entries.push_back(
      {"PF-PF, clusters by swaps, one covariance",
       clustered_pfpf(pflow::SharedCovariance<AnyRecursion>{}, pflow::MedoidSearch::swap)});
}

void add_daum_huang(Entries& entries) {
  // Its moments and its Kalman likelihood carry a bias of the order of 1 / N.
  suite::Settings settings;
  settings.slack = 4.0 / static_cast<double>(settings.particles);
  const auto add = [&](const std::string& name, const auto& flow) {
    add_with_each_helper(
        entries, "Daum-Huang, " + name,
        [&](const auto& helper) { return daum_huang(flow, helper); }, settings);
  };
  add("clusters", few_clusters());
  add("NZDDH", AnyNzddh(pflow::Hessian::gauss_newton, true));
  entries.push_back({"Daum-Huang, full NZDDH",
                     daum_huang(AnyNzddh(pflow::Hessian::full, true), AnyRecursion{}), settings});
}

void add_gpfis(Entries& entries) {
  const Grid grid = Grid::geometric(6, 1.3);
  entries.push_back({"GPFIS", gpfis({grid})});
  entries.push_back({"GPFIS, diffusion", gpfis({grid, 0.7})});
  entries.push_back(
      {"GPFIS, frozen", gpfis({grid, 0.7, pflow::GpfisWeight::frozen}), {}, Right::if_linear});
  entries.push_back(
      {"GPFIS, step control", gpfis({pflow::StepControl{}, 0.7}), {}, Right::if_linear});
}

Entries all_entries() {
  Entries entries;
  for (const auto add :
       {add_auxiliary_filters, add_pfapf, add_clustered_pfpf, add_daum_huang, add_gpfis}) {
    add(entries);
  }
  return entries;
}

}  // namespace

TEST_CASE("The papers' shells behave as every shell must") {
  for (const Entry& entry : all_entries()) {
    INFO(entry.name);
    suite::check_behaviour(entry.shell, entry.settings);
  }
}

TEST_CASE("The papers' shells find the posterior", "[slow]") {
  for (const Entry& entry : all_entries()) {
    INFO(entry.name);
    CHECK(entry.shell.is_weighted() == (entry.name.rfind("Daum-Huang", 0) != 0));
    if (entry.right == Right::as_its_kind) suite::check_accuracy(entry.shell, entry.settings);
    if (entry.right == Right::if_linear) suite::check_linear(entry.shell, entry.settings);
  }
}
