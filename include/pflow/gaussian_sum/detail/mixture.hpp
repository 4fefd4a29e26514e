/// @file
/// Lists of components, and loops over them.
#pragma once

#include <pflow/exec/executor.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/posterior/detail/moments.hpp>
#include <vector>

namespace pflow::detail::sum {

/// A vector whose copies keep its capacity, so that a copied filter allocates no more than its
/// original.
template <class Item>
class List : public std::vector<Item> {
 public:
  List() = default;
  /// Room for `most` items, as far as that is modest. Untouched room costs only addresses.
  explicit List(Index most) {
    this->reserve(std::min(static_cast<std::size_t>(most), (std::size_t{1} << 26U) / sizeof(Item)));
  }
  List(const List& other) : std::vector<Item>() { *this = other; }
  List(List&&) noexcept = default;
  ~List() = default;

  List& operator=(const List& other) {
    if (this == &other) return *this;
    this->reserve(other.capacity());
    this->assign(other.begin(), other.end());
    return *this;
  }
  List& operator=(List&& other) noexcept {
    this->swap(other);
    return *this;
  }

  Index count() const { return static_cast<Index>(this->size()); }

  template <class Unwanted>
  void drop(const Unwanted& unwanted) {
    this->erase(std::remove_if(this->begin(), this->end(), unwanted), this->end());
  }
};

/// When the transition is next tested for nonlinearity.
struct ProbeClock {
  std::int32_t left = 0;  ///< Predictions to go.
  std::int32_t wait = 0;  ///< The length of the last wait.
};

/// A `WeightedGaussian`, with what the filter keeps to itself.
template <class Model>
struct Component : WeightedGaussian<Model> {
  ProbeClock clock;
  std::int32_t mode = 0;  ///< Of a switching transition.

  Component() = default;
  Component(double share, const typename Model::State& centre,
            const typename Model::Covariance& spread, ProbeClock probe = {},
            std::int32_t in_mode = 0)
      : WeightedGaussian<Model>{share, centre, spread}, clock(probe), mode(in_mode) {}
};

template <class Model>
using Mixture = List<Component<Model>>;

template <class Model>
using Tangent = Vector<typename Model::Scalar, Model::tangent_size>;

/// Scales the weights to add up to 1, and returns their sum before.
template <class Model>
double normalise(Mixture<Model>& mixture) {
  double total = 0;
  for (const auto& component : mixture) total += component.weight;
  for (auto& component : mixture) component.weight /= total;
  return total;
}

/// a += factor v v'.
template <class M, class T, class V>
PFLOW_INLINE void add_square(M& a, const T& factor, const V& v) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) a(i, j) += factor * (v[i] * v[j]);
  }
}

/// Turns `mean` and `covariance` into the moments of a mixture in which another Gaussian has
/// `share`.
template <class T, class V, class M>
void mix_in(V& mean, M& covariance, const T& share, const V& other_mean, const M& other) {
  const V offset = subtract(other_mean, mean);
  const T rest = 1 - share;
  for (Index j = 0; j < mean.size(); ++j) {
    mean[j] += share * offset[j];
    for (Index i = 0; i < mean.size(); ++i) {
      covariance(i, j) =
          rest * covariance(i, j) + share * (other(i, j) + rest * (offset[i] * offset[j]));
    }
  }
}

/// A loop has at most this many tasks, each with scratch space of its own.
inline constexpr Index most_tasks = 16;

/// Calls `body(task, first)` for each block of `Width` items from `begin` to `end`.
template <int Width, class Body>
void for_each_job(const Executor& executor, Index begin, Index end, Index grain, const Body& body) {
  const Index size =
      Width * task_count(std::max(grain, task_count(end - begin, most_tasks)), Width);
  for_each_range(executor, end - begin, size, [&](Index from, Index to) {
    for (Index first = from; first < to; first += Width) body(from / size, begin + first);
  });
}

/// The matrix of lanes whose slot l holds the top left corner of `item(l)`.
template <class M, class Item>
M gathered(Index rows, Index cols, const Item& item) {
  using T = EntryOf<M>;
  std::array<const Plain<decltype(item(0))>*, width_of<T>> items;
  for (int l = 0; l < width_of<T>; ++l) items[l] = &item(l);
  return tabulate<M>(rows, cols, [&](Index i, Index j) {
    return generate<T>([&](int l) { return (*items[l])(i, j); });
  });
}

template <class T>
PFLOW_INLINE ScalarOf<T> slot(const T& value, int l) {
  return to_array(value)[l];
}

template <class T>
PFLOW_INLINE bool holds(const MaskOf<T>& mask, int l) {
  return slot(select(mask, T(1), T(0)), l) > 0;
}

/// Writes slot l of `a` to the top left corner of `to`.
template <class M, class To>
PFLOW_INLINE void scatter(const M& a, int l, To& to) {
  if constexpr (rows_of<To> == Eigen::Dynamic) to.resize(a.rows(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) to(i, j) = slot(a(i, j), l);
  }
}

}  // namespace pflow::detail::sum
