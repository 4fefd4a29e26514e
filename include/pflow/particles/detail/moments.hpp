/// @file
/// The weighted mean and covariance of a particle set.
///
/// Sums are of offsets from a nearby point, so large coordinates cost no precision. They run in
/// double and in a fixed order, so the executor cannot change their bits.
#pragma once

#include <pflow/particles/detail/intrinsic_mean.hpp>
#include <pflow/particles/particle_set.hpp>

namespace pflow::detail {

/// A sum of lanes, kept in double.
template <class T, bool = std::is_same_v<ScalarOf<T>, double>>
struct Sum {
  T sums = T(0);
  PFLOW_INLINE void add(const T& value) { sums += value; }
  double total() const { return sum_of_lanes(sums); }
};

template <class T>
struct Sum<T, false> {
  std::array<double, width_of<T>> sums{};
  PFLOW_INLINE void add(const T& value) {
    const auto values = to_array(value);
    for (int l = 0; l < width_of<T>; ++l) sums[l] += values[l];
  }
  double total() const {
    double sum = 0;
    for (const double slot : sums) sum += slot;
    return sum;
  }
};

template <class T, int Count>
auto make_sums([[maybe_unused]] Index count) {
  if constexpr (Count == Eigen::Dynamic) {
    return std::vector<Sum<T>>(static_cast<std::size_t>(count));
  } else {
    return std::array<Sum<T>, Count>{};
  }
}

/// The weighted means of `count` terms. `add_range(begin, end, sums)` adds those of some particles.
template <int Count, class Set, class AddRange>
Vector<double, Count> means_by_ranges(const Set& set, const Executor& executor, Index count,
                                      const AddRange& add_range) {
  using T = typename Set::Block;
  // Each round's partial sums fit on the stack, however many particles there are. Few rounds
  // leave each thread with the particles that it has in its cache.
  constexpr int round = Count == Eigen::Dynamic ? 32 : std::max(32, 2048 / Count);
  auto partials = sized<Storable<double, Count, round>>(count, round);
  auto result = zeros<Vector<double, Count>>(count);
  for (Index start = 0; start < set.size(); start += round * light_grain) {
    const Index length = std::min(set.size() - start, round * light_grain);
    for_each_range(executor, length, light_grain, [&](Index begin, Index end) {
      auto sums = make_sums<T, Count>(count);
      add_range(start + begin, start + end, sums);
      for (Index i = 0; i < count; ++i) partials(i, begin / light_grain) = sums[i].total();
    });
    for (Index task = 0; task < task_count(length, light_grain); ++task) {
      for (Index i = 0; i < count; ++i) result[i] += partials(i, task);
    }
  }
  executor.sum_over_ranks(result);
  return scaled(1 / set.weights().relative_total(), result);
}

/// A sharp measurement leaves few weights that rounding would not lose, and large states are slow
/// to fetch.
template <class T>
PFLOW_INLINE bool is_lost_in_rounding(const T& weight) {
  return !any(weight > T(0x1p-120));
}

/// The same, where `add_terms(x, weight, sums)` adds one block's, and may overwrite x.
template <int Count, class Set, class AddTerms>
Vector<double, Count> weighted_means(const Set& set, const Executor& executor, Index count,
                                     const AddTerms& add_terms) {
  using T = typename Set::Block;
  const double* weights = set.weights().relative().data();
  return means_by_ranges<Count>(set, executor, count, [&](Index begin, Index end, auto& sums) {
    auto x = sized<Vector<T, Set::state_size>>(set.state_components());
    for (Index first = begin; first < end; first += width_of<T>) {
      const T weight = generate<T>([&](int l) { return weights[first + l]; });
      if (set.state_components() > 4 && is_lost_in_rounding(weight)) continue;
      set.read_block(first, x);
      add_terms(x, weight, sums);
    }
  });
}

/// The state of particle `own` on the rank where that particle is heaviest.
template <class Set>
typename Set::State common_anchor(const Set& set, Index own, const Executor& executor) {
  if (executor.ranks() == nullptr) return set.state(own);
  const double weight = set.weight(own);
  const Span<const double> all = executor.gather({&weight, 1});
  const bool chosen =
      std::max_element(all.begin(), all.end()) - all.begin() == executor.ranks()->rank();
  auto anchor = scaled(chosen ? 1.0 : 0.0, convert<double>(set.state(own)));
  executor.sum_over_ranks(anchor);
  return convert<typename Set::Scalar>(anchor);
}

template <class Set, class Space>
typename Set::State curved_mean(const Set& set, const Space& space, const Executor& executor) {
  using T = typename Set::Block;
  constexpr int size = tangent_size_of<Space, Set::state_size>();
  const Index count = is_flat<Space> ? set.state_components() : size;
  const auto moments_at = [&](const typename Set::State& mean) {
    const auto origin = convert<T>(mean);
    return weighted_means<sum_of_sizes(size, size)>(
        set, executor, 2 * count, [&](const auto& x, const auto& weight, auto& sums) {
          const auto offset = space.minus(x, origin);
          for (Index i = 0; i < offset.size(); ++i) {
            sums[i].add(weight * offset[i]);
            sums[offset.size() + i].add(weight * offset[i] * offset[i]);
          }
        });
  };
  const auto bins_at = [&](const typename Set::State& mean, Index i) {
    const auto origin = convert<T>(mean);
    const Span<const double> weights = set.weights().relative();
    AngleBins bins;
    for (Index first = 0; first < set.size(); first += width_of<T>) {
      const auto angles = to_array(space.minus(set.template block<T>(first), origin)[i]);
      for (Index l = 0; l < width_of<T> && first + l < set.size(); ++l) {
        bins.add(weights[first + l], angles[l]);
      }
    }
    executor.sum_over_ranks(bins.sums);
    return bins;
  };
  return intrinsic_mean(space, common_anchor(set, set.heaviest(), executor), moments_at, bins_at);
}

template <class Set, class Space>
typename Set::State weighted_mean(const Set& set, const Space& space, const Executor& executor) {
  if constexpr (std::is_same_v<Space, Euclidean>) {
    Index anchor = 0;
    while (anchor + 1 < set.size() && set.weights().relative()[anchor] < 1e-9) ++anchor;
    const typename Set::State start = common_anchor(set, anchor, executor);
    const auto origin = convert<typename Set::Block>(start);
    const auto shift = weighted_means<Set::state_size>(
        set, executor, start.size(), [&](const auto& x, const auto& weight, auto& sums) {
          for (Index i = 0; i < x.size(); ++i) sums[i].add(weight * (x[i] - origin[i]));
        });
    return add(start, convert<typename Set::Scalar>(shift));
  } else {
    return curved_mean(set, space, executor);
  }
}

/// Large covariances come from matrix products over batches of particles.
template <class Set, class Space>
Eigen::MatrixXd batched_covariance(const Set& set, const Space& space,
                                   const typename Set::State& mean, Index count) {
  using T = typename Set::Block;
  constexpr Index batch = 256;
  const auto origin = convert<T>(mean);
  Eigen::MatrixXd sum = Eigen::MatrixXd::Zero(count, count);
  for (Index start = 0; start < set.size(); start += batch) {
    Eigen::MatrixXd offsets(count, std::min(batch, set.size() - start));
    for (Index first = 0; first < offsets.cols(); first += width_of<T>) {
      const auto offset = space.minus(set.template block<T>(start + first), origin);
      for (Index j = first; j < std::min(first + width_of<T>, offsets.cols()); ++j) {
        const double factor = std::sqrt(set.weight(start + j));
        for (Index i = 0; i < count; ++i) offsets(i, j) = factor * to_array(offset[i])[j - first];
      }
    }
    sum += outer_square(offsets);
  }
  return sum;
}

/// Up to this size, a sum of lanes for each entry of a covariance fits the cache.
inline constexpr Index most_states_by_entries = 64;

/// The lower triangle of the covariance of plain vectors, by rows. Sums that do not fit the
/// registers are fetched once for several blocks.
template <class Set>
Eigen::VectorXd triangle_by_tiles(const Set& set, const typename Set::State& mean,
                                  const Executor& executor) {
  using T = typename Set::Block;
  constexpr int tile = 8;
  const Index n = mean.size();
  const double* weights = set.weights().relative().data();
  const auto add_range = [&](Index begin, Index end, auto& sums) {
    std::array<std::array<T, tile>, most_states_by_entries> offsets;
    std::array<T, tile> shares;
    for (Index first = begin; first < end;) {
      int filled = 0;
      for (; filled < tile && first < end; first += width_of<T>) {
        shares[filled] = generate<T>([&](int l) { return weights[first + l]; });
        if (is_lost_in_rounding(shares[filled])) continue;
        const auto* const x = set.table().row_data(first);
        for (Index i = 0; i < n; ++i) offsets[i][filled] = load<T>(x + i * width_of<T>) - mean[i];
        ++filled;
      }
      for (; filled < tile; ++filled) {
        shares[filled] = T(0);
        for (Index i = 0; i < n; ++i) offsets[i][filled] = T(0);
      }
      Sum<T>* sum = sums.data();
      for (Index i = 0; i < n; ++i) {
        std::array<T, tile> weighted;
        for (int b = 0; b < tile; ++b) weighted[b] = shares[b] * offsets[i][b];
        for (Index j = 0; j <= i; ++j) {
          T products = weighted[0] * offsets[j][0];
          for (int b = 1; b < tile; ++b) products += weighted[b] * offsets[j][b];
          sum++->add(products);
        }
      }
    }
  };
  return means_by_ranges<Eigen::Dynamic>(set, executor, n * (n + 1) / 2, add_range);
}

template <class Set, class Space, int Size = tangent_size_of<Space, Set::state_size>()>
Matrix<typename Set::Scalar, Size> weighted_covariance(const Set& set, const Space& space,
                                                       const typename Set::State& mean,
                                                       const Executor& executor) {
  using T = typename Set::Block;
  using S = typename Set::Scalar;
  const Index count = is_flat<Space> ? mean.size() : Size;
  const auto from_triangle = [&](const auto& means) {
    return tabulate<Matrix<S, Size>>(count, count, [&](Index i, Index j) {
      return static_cast<S>(means[std::max(i, j) * (std::max(i, j) + 1) / 2 + std::min(i, j)]);
    });
  };
  if constexpr (is_small(Size)) {
    constexpr int pairs = Size * (Size + 1) / 2;
    const auto origin = convert<T>(mean);
    const auto add_terms = [&](const auto& x, const T& weight, auto& sums) {
      const auto offset = space.minus(x, origin);
      for (Index i = 0, pair = 0; i < Size; ++i) {
        const T weighted = weight * offset[i];
        for (Index j = 0; j <= i; ++j) sums[pair++].add(weighted * offset[j]);
      }
    };
    return from_triangle(weighted_means<pairs>(set, executor, pairs, add_terms));
  } else {
    if constexpr (std::is_same_v<Space, Euclidean>) {
      if (count <= most_states_by_entries)
        return from_triangle(triangle_by_tiles(set, mean, executor));
    }
    Eigen::MatrixXd sum = batched_covariance(set, space, mean, count);
    executor.sum_over_ranks(sum);
    return convert<S>(sum);
  }
}

}  // namespace pflow::detail
