/// @file
/// Lists of components, their moments, and loops over them.
#pragma once

#include <pflow/exec/executor.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/posterior/component.hpp>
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

template <class Model>
using Mixture = List<WeightedGaussian<Model>>;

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

template <class Component>
const Component& heaviest(const std::vector<Component>& components) {
  return *std::max_element(components.begin(), components.end(),
                           [](const auto& a, const auto& b) { return a.weight < b.weight; });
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

/// A wide angle has several points from which the offsets average zero, and its circular mean lies
/// near the best.
template <class Model, class State>
void start_wide_angles(const void* /*space*/, const Mixture<Model>& /*mixture*/,
                       State& /*centre*/) {}

template <class Model, class State, int First, int... Rest>
void start_wide_angles(const Angles<First, Rest...>* /*space*/, const Mixture<Model>& mixture,
                       State& centre) {
  for (const Index i : {First, Rest...}) {
    const auto is_close = [&](const auto& c) {
      return std::abs(wrap_angle(c.mean[i] - centre[i])) < 1.5;
    };
    if (std::all_of(mixture.begin(), mixture.end(), is_close)) continue;
    double sine = 0;
    double cosine = 0;
    for (const auto& component : mixture) {
      sine += component.weight * std::sin(component.mean[i]);
      cosine += component.weight * std::cos(component.mean[i]);
    }
    centre[i] = static_cast<typename Model::Scalar>(std::atan2(sine, cosine));
  }
}

/// The point from which the components' offsets average zero.
template <class Model>
typename Model::State mean_of(const Model& model, const Mixture<Model>& mixture) {
  using S = typename Model::Scalar;
  typename Model::State centre = heaviest(mixture).mean;
  if (mixture.size() == 1) return centre;
  start_wide_angles<Model>(&model.space(), mixture, centre);
  const int passes = std::is_same_v<typename Model::Space, Euclidean> ? 1
                     : is_flat<typename Model::Space>                 ? 2
                                                                      : 4;
  for (int pass = 0; pass < passes; ++pass) {
    auto shift = zeros<Tangent<Model>>(model.tangents());
    for (const auto& component : mixture) {
      shift = add(shift, scaled(S(component.weight), model.space().minus(component.mean, centre)));
    }
    centre = model.space().plus(centre, shift);
  }
  return centre;
}

template <class Model>
typename Model::Covariance covariance_of(const Model& model, const Mixture<Model>& mixture) {
  using S = typename Model::Scalar;
  if (mixture.size() == 1) return mixture[0].covariance;
  const typename Model::State centre = mean_of(model, mixture);
  auto result = zeros<typename Model::Covariance>(model.tangents(), model.tangents());
  for (const auto& component : mixture) {
    result = add(result, scaled(S(component.weight), component.covariance));
    add_square(result, S(component.weight), model.space().minus(component.mean, centre));
  }
  return result;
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
