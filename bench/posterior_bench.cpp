// What is read from a particle filter, its checkpoints, and dynamic sizes: each against plain code
// that gives the same result. The filters have four states, and a linear model.
#include <zlib.h>

#include <pflow/filter/bootstrap.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/posterior/peaks.hpp>
#include <pflow/posterior/quantiles.hpp>
#include <sstream>
#include <unordered_map>

#include "plain_results.hpp"

namespace {

using Eigen::MatrixXd;
using Eigen::Vector4d;
using Eigen::VectorXd;
using pflow::Index;
using plain::any;

constexpr Index many = 100'000;
const Eigen::Vector2d reading(0.3, -0.2);

template <int N = 4>
auto settled_filter(Index count) {
  pflow::Options options;
  options.particles = count;
  options.resample_below = 1;
  pflow::Bootstrap filter{plain::random_linear < N, N == any ? any : 2 > (4, 2, 1).model(),
                          options};
  for (int k = 0; k < 5; ++k) filter.step(reading);
  return filter;
}

/// The particles as plain code keeps them.
struct Cloud {
  Eigen::Matrix4Xd states;
  VectorXd weights;

  template <class Set>
  explicit Cloud(const Set& set)
      : states(set.states()),
        weights(VectorXd::NullaryExpr(set.size(), [&](Index i) { return set.weight(i); })) {}

  Index heaviest() const {
    return std::max_element(weights.begin(), weights.end()) - weights.begin();
  }
};

/// Buckets are weighed, and only those that hold a quantile are sorted.
Eigen::Vector3d plain_quantiles(const Cloud& cloud, const Eigen::Vector3d& probabilities) {
  const Index buckets = cloud.weights.size() / 25;
  const auto values = cloud.states.row(1);
  const double low = values.minCoeff();
  const double scale = static_cast<double>(buckets - 1) / (values.maxCoeff() - low);
  const auto bucket_of = [&](Index i) { return static_cast<int>((values[i] - low) * scale); };
  std::vector<double> below(buckets + 1);
  for (Index i = 0; i < values.size(); ++i) below[bucket_of(i) + 1] += cloud.weights[i];
  std::partial_sum(below.begin(), below.end(), below.begin());
  std::array<Index, 3> wanted{};
  for (int q = 0; q < 3; ++q)
    wanted[q] = std::lower_bound(below.begin(), below.end(), probabilities[q]) - below.begin() - 1;
  std::array<std::vector<std::pair<double, double>>, 3> held;
  for (Index i = 0; i < values.size(); ++i) {
    for (int q = 0; q < 3; ++q) {
      if (bucket_of(i) == wanted[q]) held[q].emplace_back(values[i], cloud.weights[i]);
    }
  }
  return Eigen::Vector3d::NullaryExpr([&](Index q) {
    std::sort(held[q].begin(), held[q].end());
    double sum = below[wanted[q]];
    return std::find_if(
               held[q].begin(), held[q].end() - 1,
               [&](const auto& entry) { return (sum += entry.second) >= probabilities[q]; })
        ->first;
  });
}

void quantiles_against_buckets(benchmark::State& state) {
  const auto filter = settled_filter(state.range(0));
  const Cloud cloud(filter.particles());
  const Eigen::Vector3d probabilities(0.05, 0.5, 0.95);
  plain::race_results(
      state, 0, [&] { return plain_quantiles(cloud, probabilities); },
      [&] {
        const pflow::Quantiles quantiles(filter, 1);
        return Eigen::Vector3d(probabilities.unaryExpr(std::cref(quantiles)));
      });
}

/// The baseline only fills a histogram, and finds no peaks. Both must keep the mean.
void peaks_against_binning(benchmark::State& state) {
  constexpr double width = 0.25;
  const auto filter = settled_filter(state.range(0));
  const Cloud cloud(filter.particles());
  const auto binned = [&] {
    std::unordered_map<std::uint64_t, double> bins;
    Vector4d mean = Vector4d::Zero();
    for (Index i = 0; i < cloud.weights.size(); ++i) {
      std::uint64_t key = 0;
      for (const double x : cloud.states.col(i))
        key = key << 16U | static_cast<std::uint64_t>(x / width + 0x8000);
      bins[key] += cloud.weights[i];
      mean += cloud.weights[i] * cloud.states.col(i);
    }
    benchmark::DoNotOptimize(bins);
    return mean;
  };
  plain::race_results(state, 1e-12, binned, [&] {
    Vector4d mean = Vector4d::Zero();
    for (const auto& peak : pflow::posterior_peaks(filter, {width, width, width, width}))
      mean += peak.weight * peak.mean;
    return mean;
  });
}

void aligned_mean_against_both_orders(benchmark::State& state) {
  const auto filter = settled_filter(state.range(0));
  const Cloud cloud(filter.particles());
  const auto by_both_orders = [&] {
    Vector4d reference = cloud.states.col(cloud.heaviest());
    for (int pass = 0; pass < 2; ++pass) {
      Vector4d sum = Vector4d::Zero();
      for (Index i = 0; i < cloud.weights.size(); ++i) {
        const Vector4d x = cloud.states.col(i);
        const Vector4d swapped(x[2], x[3], x[0], x[1]);
        const bool swaps = (swapped - reference).squaredNorm() < (x - reference).squaredNorm();
        sum += cloud.weights[i] * (swaps ? swapped : x);
      }
      reference = sum;
    }
    return reference;
  };
  plain::race_results(state, 1e-12, by_both_orders,
                      [&] { return pflow::aligned_mean(filter, 2, 2); });
}

/// Passes the states and weights to `move(bytes, count)`, and gives zlib's CRC-32 of them.
template <class Move>
uLong with_checksum(Cloud& cloud, const Move& move) {
  uLong crc = 0;
  for (const auto& [values, count] : {std::pair(cloud.states.data(), cloud.states.size()),
                                      std::pair(cloud.weights.data(), cloud.weights.size())}) {
    move(reinterpret_cast<char*>(values), 8 * count);
    crc = crc32_z(crc, reinterpret_cast<const Bytef*>(values), 8 * count);
  }
  return crc;
}

/// Both go through a stream in memory. The argument says whether it times the load or the save.
void checkpoint_against_write(benchmark::State& state) {
  const auto filter = settled_filter(many);
  auto restored = settled_filter(100);
  Cloud cloud(filter.particles());
  Cloud copy = cloud;
  copy.states.setZero();
  std::stringstream raw;
  std::stringstream framed;
  std::array<timing::Laps, 2> baseline;
  std::array<timing::Laps, 2> ours;
  std::array<uLong, 2> crc{};
  for ([[maybe_unused]] auto iteration : state) {
    for (std::stringstream* stream : {&raw, &framed}) stream->seekp(0), stream->seekg(0);
    baseline[0].measure([&] {
      crc[0] = with_checksum(cloud, [&](char* bytes, Index count) { raw.write(bytes, count); });
    });
    baseline[1].measure([&] {
      crc[1] = with_checksum(copy, [&](char* bytes, Index count) { raw.read(bytes, count); });
    });
    ours[0].measure([&] { filter.save(framed); });
    ours[1].measure([&] { restored.load(framed); });
  }
  const Cloud loaded(restored.particles());
  const double apart =
      plain::gap(copy.states, loaded.states) + plain::gap(copy.weights, loaded.weights);
  plain::report(state, baseline[state.range(0)], ours[state.range(0)], 1,
                crc[0] == crc[1] ? apart : 1, 0);
}

void dynamic_step_against_fixed(benchmark::State& state) {
  auto fixed = settled_filter(state.range(0));
  auto dynamic = settled_filter<any>(state.range(0));
  const auto step = [](auto& filter) {
    filter.step(reading);
    return filter.mean();
  };
  plain::race_results(
      state, 1e-9, [&] { return step(fixed); }, [&] { return step(dynamic); });
}

void dynamic_covariance_against_fixed(benchmark::State& state) {
  const auto fixed = settled_filter(state.range(0));
  const auto dynamic = settled_filter<any>(state.range(0));
  plain::race_results(
      state, 1e-9, [&] { return fixed.covariance(); }, [&] { return dynamic.covariance(); });
}

/// Builds a likelihood from a dense R that is diagonal, and gives its greatest log-density.
void diagonal_noise_against_scan(benchmark::State& state) {
  const Index rows = state.range(0);
  const MatrixXd h = MatrixXd::Ones(rows, 4);
  const MatrixXd r = VectorXd::LinSpaced(rows, 1, 2).asDiagonal();
  const auto by_scan = [&] {
    const bool is_diagonal = (r.array() != 0).count() == rows;
    const VectorXd scales = (2 * pflow::detail::pi * r.diagonal().array()).rsqrt();
    return VectorXd{{is_diagonal ? scales.array().log().sum() : 0}};
  };
  plain::race_results(state, 1e-12, by_scan, [&] {
    return VectorXd{{pflow::gaussian_likelihood(pflow::linear(h), r).law().log_peak()}};
  });
}

}  // namespace

BENCHMARK(quantiles_against_buckets)->Arg(3000)->Arg(many);
BENCHMARK(peaks_against_binning)->Arg(1000)->Arg(many);
BENCHMARK(aligned_mean_against_both_orders)->Arg(3000)->Arg(many);
BENCHMARK(checkpoint_against_write)->ArgName("load")->Arg(0)->Arg(1);
// The motion is unstable, so over more steps it would magnify the two filters' rounding.
BENCHMARK(dynamic_step_against_fixed)->Arg(3000)->Arg(many)->Iterations(100);
BENCHMARK(dynamic_covariance_against_fixed)->Arg(many);
BENCHMARK(diagonal_noise_against_scan)->Arg(2000);
