/// @file
/// Components, and lists of them.
#pragma once

#include <pflow/gaussian_sum/detail/rules.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/posterior/detail/moments.hpp>
#include <vector>

namespace pflow::detail::sum {

/// A vector whose new copies have its capacity, so that a copied filter allocates no more than its
/// original.
template <class Item>
class List : public std::vector<Item> {
 public:
  List() = default;
  /// Room for `most` items, as far as that is modest. Untouched room costs only addresses.
  explicit List(Index most) {
    this->reserve(std::min(static_cast<std::size_t>(most), (std::size_t{1} << 26U) / sizeof(Item)));
  }
  List(const List& other) : std::vector<Item>() {
    this->reserve(other.capacity());
    *this = other;
  }
  List(List&&) noexcept = default;
  ~List() = default;

  List& operator=(const List&) = default;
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

/// What the linearised predictions of a component have got wrong, and when that is next measured.
struct MotionError {
  std::int32_t left = 0;  ///< Predictions until the next probe.
  std::int32_t wait = 0;  ///< The length of the last wait.
  float total = 0;        ///< Since the last split, in standard deviations.
  float rate = 0;         ///< What one prediction adds to it.
  float decay = 0;        ///< The share of it that one prediction's noise leaves.
};

/// A `WeightedGaussian`, with what the filter keeps to itself.
template <class Model>
struct Component : WeightedGaussian<Model> {
  MotionError error;
  std::int32_t mode = 0;  ///< Of a switching transition.

  Component() = default;
  Component(double share, const typename Model::State& centre,
            const typename Model::Covariance& spread, MotionError so_far = {},
            std::int32_t in_mode = 0)
      : WeightedGaussian<Model>{share, centre, spread}, error(so_far), mode(in_mode) {}
};

template <class Model>
using Mixture = List<Component<Model>>;

template <class Model>
using Tangent = Vector<typename Model::Scalar, Model::tangent_size>;

/// Whole mixtures, one after another in one list.
template <class Model>
class MixtureList {
 public:
  MixtureList(Index components, Index mixtures) : components_(components), ends_(mixtures) {}

  Index count() const { return ends_.count(); }
  bool empty() const { return ends_.empty(); }
  /// The number of components in all.
  Index total() const { return components_.count(); }

  Span<const Component<Model>> operator[](Index b) const {
    return {components_.data() + begin(b), ends_[b] - begin(b)};
  }

  void clear() {
    components_.clear();
    ends_.clear();
  }

  void push_back(const Mixture<Model>& mixture) {
    components_.insert(components_.end(), mixture.begin(), mixture.end());
    ends_.push_back(components_.count());
  }

  void copy(Index b, Mixture<Model>& to) const { to.assign((*this)[b].begin(), (*this)[b].end()); }

  void erase(Index b) {
    const Index size = ends_[b] - begin(b);
    components_.erase(components_.begin() + begin(b), components_.begin() + ends_[b]);
    for (auto end = ends_.erase(ends_.begin() + b); end != ends_.end(); ++end) *end -= size;
  }

 private:
  Index begin(Index b) const { return b == 0 ? 0 : ends_[b - 1]; }

  Mixture<Model> components_;
  List<Index> ends_;
};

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

/// One systematic pass over a list: each item is picked as often as expected, to within one.
class Comb {
 public:
  explicit Comb(double uniform) : reached_(uniform) {}

  Index picks(double expected) {
    const auto count = static_cast<Index>(reached_ += expected);
    reached_ -= static_cast<double>(count);
    return count;
  }

 private:
  double reached_;
};

}  // namespace pflow::detail::sum
