// The fast flows against the papers' equations as printed, on the acoustic model.
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/model/check_jacobian.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "support/catch.hpp"
#include "support/paper_acoustic.hpp"

namespace {

namespace acoustic = pflow::acoustic;
using reference::Acoustic;
using reference::Recursion;
using Cloud = reference::Cloud<Acoustic>;

constexpr int widest = pflow::Lanes<>::width<double>;
const acoustic::Settings settings;
const Acoustic paper;
const reference::Grid grid = reference::geometric_grid();
const pflow::Schedule euler = pflow::Schedule::euler();

const acoustic::Run& track() {
  static const acoustic::Run run = acoustic::simulate(settings, 3);
  return run;
}

/// No multiple of any lane width, and no resampling to shuffle the comparison.
pflow::Options options() {
  pflow::Options result;
  result.particles = 19;
  result.seed = 5;
  result.resample_below = 0;
  return result;
}

template <class Filter>
reference::Particles<Acoustic> particles_of(const Filter& filter) {
  reference::Particles<Acoustic> result;
  for (pflow::Index i = 0; i < filter.particles().size(); ++i) {
    result.states.push_back(filter.particles().state(i));
    result.log_weights.push_back(filter.particles().log_weight(i));
  }
  return result;
}

/// The draws that the filter makes in step `k`. Predictions and updates take turns at the keys.
Cloud predicted(Cloud cloud, std::size_t k) {
  const acoustic::Covariance root = paper.q.covariance().llt().matrixL();
  for (std::size_t i = 0; i < cloud.size(); ++i) {
    pflow::RandomStream<> random({options().seed, 2 * k + 1, pflow::Purpose::transition},
                                 static_cast<pflow::Index>(i));
    cloud[i] = paper.f * cloud[i] + root * random.normals<16>();
  }
  return cloud;
}

double largest_gap(const Cloud& a, const Cloud& b) {
  double gap = 0;
  for (std::size_t i = 0; i < a.size(); ++i) gap = std::max(gap, (a[i] - b[i]).norm());
  return gap;
}

/// The second step checks the covariances that the first left behind.
template <class Flow, class Helper = pflow::EkfCovariance, class Model>
void compare_pfpf(const Model& model, Recursion recursion = Recursion::textbook) {
  pflow::PfPf filter{model, Flow{euler}, options(), Helper{}};
  std::vector<acoustic::Covariance> covariances(19, settings.prior_covariance);
  acoustic::State estimate = track().prior_mean;
  for (std::size_t k = 0; k < 2; ++k) {
    reference::Particles<Acoustic> before = particles_of(filter);
    before.covariances = covariances;
    const Cloud drawn = predicted(before.states, k);
    const acoustic::Measurement& z = track().measurements[k];
    const auto expected =
        std::is_same_v<Flow, pflow::Ledh>
            ? reference::pfpf_ledh_update(paper, grid, recursion, before, drawn, z)
            : reference::pfpf_edh_update(paper, grid, recursion, estimate, before, drawn, z);
    const double log_sum = filter.step(z).log_likelihood;
    const auto found = particles_of(filter);

    INFO("step " << k);
    CHECK(largest_gap(found.states, expected.states) < 1e-9);
    for (std::size_t i = 0; i < drawn.size(); ++i) {
      CHECK_THAT(found.log_weights[i] + log_sum, WithinAbs(expected.log_weights[i], 1e-7));
    }
    covariances = expected.covariances;
    estimate = filter.mean();
  }
}

auto model() { return acoustic::make_model(settings, track().prior_mean); }

template <class Flow>
void compare_unweighted() {
  pflow::DaumHuang filter{model(), Flow{euler}, options()};
  const Cloud drawn = predicted(particles_of(filter).states, 0);
  const acoustic::State m = reference::plain_mean(drawn);
  const auto p =
      reference::predict_covariance(paper, settings.prior_covariance, Recursion::textbook);
  const acoustic::Measurement& z = track().measurements[0];
  filter.step(z);
  const auto flow = std::is_same_v<Flow, pflow::Ledh> ? reference::ledh_flow<Acoustic>
                                                      : reference::edh_flow<Acoustic>;
  const Cloud expected = flow(paper, grid, m, p, drawn, z);
  // A path that grazes a sensor magnifies rounding, as the transcription itself shows.
  Cloud nudged = drawn;
  for (acoustic::State& x : nudged) x *= 1 + 1e-15;
  nudged = flow(paper, grid, m, p, nudged, z);
  for (std::size_t i = 0; i < drawn.size(); ++i) {
    const double gap =
        (filter.particles().state(static_cast<pflow::Index>(i)) - expected[i]).norm();
    CHECK(gap < 1e-9 + 10 * (nudged[i] - expected[i]).norm());
  }
}

template <int Width>
void compare_narrower() {
  if constexpr (Width < widest) {
    INFO(Width << " lanes");
    compare_pfpf<pflow::Ledh>(pflow::with_lanes<Width>(model()));
    compare_narrower<2 * Width>();
  }
}

}  // namespace

TEST_CASE("PF-PF (LEDH) equals the transcription at every lane width") {
  compare_pfpf<pflow::Ledh>(model());
  compare_narrower<1>();
}

TEST_CASE("PF-PF (EDH) equals the transcription with either covariance recursion") {
  compare_pfpf<pflow::Edh>(model());
  compare_pfpf<pflow::Edh, pflow::CompatCovariance>(model(), Recursion::compat);
}

TEST_CASE("The unweighted flows equal the transcription") {
  compare_unweighted<pflow::Edh>();
  compare_unweighted<pflow::Ledh>();
}

TEST_CASE("The acoustic model and its tracks are those of the papers") {
  const acoustic::State& x = track().states[7];
  const Eigen::Matrix<double, 8, 1> places = acoustic::positions(x).reshaped();
  CHECK((acoustic::Amplitudes{}(places)-Acoustic::h(x)).norm() < 1e-12);
  const auto both =
      pflow::with_jacobian(acoustic::Amplitudes{}, acoustic::AmplitudesWithJacobian{});
  CHECK(pflow::check_jacobian(both, places).error < 1e-6);
  CHECK(pflow::check_jacobian(acoustic::Amplitudes{}, places).error < 1e-6);

  double squares = 0;
  for (std::size_t k = 0; k < 40; ++k) {
    CHECK((acoustic::positions(track().states[k]).array() - 20).abs().maxCoeff() <= 18);
    squares += (track().measurements[k] - Acoustic::h(track().states[k])).squaredNorm();
  }
  CHECK_THAT(squares / 1000, WithinRel(0.01, 4 * std::sqrt(2.0 / 1000)));
}
