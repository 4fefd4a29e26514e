/// @file
/// A prior that is given by a way to draw from it. The Gaussian one is `pflow::Gaussian`.
#pragma once

#include <pflow/model/function.hpp>
#include <pflow/random/gaussian.hpp>

namespace pflow {
namespace detail {

/// Stands in for a function that cannot draw a state, so that there is only one error.
template <class F>
struct RefusedDraw {
  Eigen::VectorXd operator()(RandomStream<double>& /*random*/) const {
    static_assert(never<F>,
                  "pflow: a sampled prior's function takes a RandomStream<double>& and returns one "
                  "state.");
    return {};
  }
};

template <class F>
using NumericDraw =
    std::enable_if_t<is_numeric<Plain<std::invoke_result_t<const F&, RandomStream<double>&>>>>;

template <class F>
using CheckedDraw = std::conditional_t<detected<NumericDraw, F>, F, RefusedDraw<F>>;

}  // namespace detail

/// @cond INTERNAL
/// See `sampled_prior`.
template <class F>
class SampledPrior {
  using Draw = detail::AsMatrix<std::invoke_result_t<const F&, RandomStream<double>&>>;

 public:
  using Scalar = detail::EntryOf<Draw>;
  static constexpr int size_at_compile_time = detail::rows_of<Draw>;
  static constexpr bool is_gaussian = false;

  explicit SampledPrior(F draw) : draw_(std::move(draw)), size_(one({}, 0).size()) {}

  Index size() const { return size_; }

  /// Draws the states of the particles from `first` on.
  template <class T, class Space>
  Vector<T, size_at_compile_time> sample(const Space& /*space*/, const RandomKey& key,
                                         Index first) const {
    std::array<Draw, detail::width_of<T>> states;
    for (int l = 0; l < detail::width_of<T>; ++l) {
      const Draw state = one(key, first + l);
      detail::require_size("the size of a draw from the prior", state.size(), size_);
      states[l] = state;
    }
    return detail::tabulate<Vector<T, size_at_compile_time>>(
        size_, [&](Index i) { return detail::generate<T>([&](int l) { return states[l][i]; }); });
  }

 private:
  Draw one(const RandomKey& key, Index particle) const {
    RandomStream<double> random(key, particle);
    Draw state = detail::as_matrix(detail::call(*draw_, random));
    detail::require_finite("a draw from the prior", state);
    return state;
  }

  detail::Box<F> draw_;
  Index size_;
};
/// @endcond

namespace detail {

template <class Prior>
inline constexpr bool is_refused = false;
template <class F>
inline constexpr bool is_refused<SampledPrior<RefusedDraw<F>>> = true;

}  // namespace detail

/// A prior from a function that takes a `RandomStream<double>&` and returns one state.
template <class F>
SampledPrior<detail::CheckedDraw<F>> sampled_prior(F draw) {
  if constexpr (std::is_same_v<detail::CheckedDraw<F>, F>) {
    return SampledPrior<F>(std::move(draw));
  } else {
    return SampledPrior<detail::RefusedDraw<F>>({});
  }
}

}  // namespace pflow
