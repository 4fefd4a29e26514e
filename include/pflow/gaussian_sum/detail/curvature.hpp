/// @file
/// The second-order terms of a transition across one component.
///
/// In coordinates s ~ N(0, I) for the component and the noise, f is about its tangent plus
/// sum H_jk s_j s_k / 2. That adds sum H_jj / 2 to the prediction's mean, and sum H_jk H_jk' / 2 to
/// its covariance. The H are second differences. Each side has
/// its own, since a central difference misses an inflection.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>
#include <pflow/model/motion.hpp>

namespace pflow::detail::sum {

/// The next state without heavy-tailed noise, and with any other at its mean.
template <class Model, class Transition>
typename Model::State centre_after(const Model& model, const Transition& transition,
                                   const typename Model::State& x,
                                   const typename Model::Input& input) {
  if constexpr (Transition::has_scale) {
    return transition.centre(x, input);
  } else {
    return transition.mean(model.space(), x, input);
  }
}

template <class Model, class Transition>
class Curvature {
  using S = typename Model::Scalar;
  using Covariance = typename Model::Covariance;
  using Step = Tangent<Model>;

 public:
  /// Noise that depends on the state, or passes through the function, is probed with it.
  static Index probed_size(Index tangents, const Transition& transition) {
    return tangents + (Transition::has_constant_noise ? 0 : transition.noise_size(tangents));
  }

  static Index column_count(Index tangents, const Transition& transition) {
    return columns_for(probed_size(tangents, transition));
  }

  /// `piece.after.mean` must be the image of its mean. `table` is scratch space.
  template <class Jacobian>
  Curvature(const Model& model, const Transition& transition, const typename Model::Input& input,
            const Piece<Model>& piece, const Jacobian& jacobian, List<S>& table)
      : d_(model.tangents()),
        root_(Cholesky<S, Model::tangent_size>(piece.before.covariance).lower()),
        n_(has_even_noise(model, transition, input, piece.before.mean)
               ? d_
               : probed_size(d_, transition)),
        table_(table_in(table)) {
    const auto& space = model.space();
    take_differences([&](Index j, Index k, S length) -> Step {
      return space.minus(
          moved(model, transition, input, piece.before.mean, {j, k == j ? -1 : k}, length),
          piece.after.mean);
    });
    const Covariance slopes = apply_to_lower(jacobian, root_);
    for (Index j = 0; j < d_; ++j) subtract_slope(j, slopes.col(j));
    if constexpr (!Transition::has_constant_noise && !is_sampled<Transition>) {
      const auto by_noise = transition.noise_jacobian(space, piece.before.mean, S(1), input);
      for (Index j = d_; j < n_; ++j) subtract_slope(j, by_noise.col(j - d_));
    }
    for (Index i = 0; i < table_.cols(); ++i) {
      if (!is_finite(table_.col(i).sum())) table_.col(i).setZero();
    }
  }

  Step mean() const {
    auto sum = zeros<Step>(d_);
    for (Index i = 0; i < 2 * n_; ++i) sum += table_.col(i);
    return scaled(S(0.25), sum);
  }

  Covariance covariance() const {
    const Strided<const S> all{table_.data(), d_, table_.cols(), 1, d_};
    Covariance sum;
    add_outer_square(sum, nullptr, all.block(0, 0, d_, 2 * n_), S(0.25));
    add_outer_square(sum, sum.data(), all.block(0, 2 * n_, d_, all.cols - 2 * n_), S(0.5));
    return sum;
  }

  /// Has the piece split where the terms are largest beside the prediction, whose root is `spread`.
  /// Call it last.
  void aim_split(Piece<Model>& piece, const Cholesky<S, Model::tangent_size>& spread) {
    for (Index i = 0; i < table_.cols(); ++i) table_.col(i) = spread.forward(Step(table_.col(i)));
    const auto axes = axes_of(tabulate<Covariance>(d_, d_, [&](Index j, Index k) {
      S total = 0;
      for (Index l = 0; l < n_ && j >= k; ++l) {
        if (n_ > rule::most_crossed && (l != j || l != k)) continue;
        for (const Index side : {0, 1})
          total += dot(table_.col(place_of(l, j) + side), table_.col(place_of(l, k) + side));
      }
      return total / 2;
    }));
    aim(piece, times(root_, axes.vectors), axes.values, 0);
  }

 private:
  /// One second difference in each column.
  using Table = Eigen::Map<Matrix<S, Model::tangent_size, Eigen::Dynamic>>;

  static Index columns_for(Index n) { return n <= rule::most_crossed ? n * (n + 1) : 2 * n; }

  Table table_in(List<S>& room) const {
    room.resize(static_cast<std::size_t>(d_ * columns_for(n_)));
    return Table(room.data(), d_, columns_for(n_));
  }

  static S reach() { return S(rule::probe_distance); }

  /// Whether the noise is added, and the same to either side, as when it depends on inputs alone.
  bool has_even_noise([[maybe_unused]] const Model& model,
                      [[maybe_unused]] const Transition& transition,
                      [[maybe_unused]] const typename Model::Input& input,
                      [[maybe_unused]] const typename Model::State& mean) const {
    if constexpr (Transition::is_additive && !Transition::has_constant_noise) {
      const Covariance usual = transition.noise_covariance(model.space(), mean, input);
      const Step step = times(root_, tabulate<Step>(d_, [](Index j) { return S(stride(j)); }));
      for (const S length : {reach(), -reach()}) {
        const typename Model::State x = model.space().plus(mean, scaled(length, step));
        if (Covariance(transition.noise_covariance(model.space(), x, input)) != usual) return false;
      }
    }
    return Transition::is_additive;
  }

  /// Each pair of coordinates has two places in the table, and those with j = k come first.
  Index place_of(Index j, Index k) const {
    return j == k ? 2 * j : 2 * (n_ + std::min(j, k)) + std::max(j, k) * (std::max(j, k) - 1);
  }

  /// The next state from `length` along each of two coordinates, of which -1 is none.
  typename Model::State moved(const Model& model, const Transition& transition,
                              const typename Model::Input& input, const typename Model::State& mean,
                              const std::array<Index, 2>& along, S length) const {
    constexpr int noise_size = Transition::template noise_size_for<Model::tangent_size>;
    auto step = zeros<Step>(d_);
    auto w = zeros<Vector<S, noise_size>>(
        Transition::has_constant_noise && noise_size < 0 ? 0 : transition.noise_size(d_));
    for (const Index i : along) {
      if (i >= d_) w[i - d_] = length;
      if (i >= 0 && i < d_) step += length * root_.col(i);
    }
    const typename Model::State x = model.space().plus(mean, step);
    if constexpr (!Transition::has_constant_noise) {
      if (n_ > d_) return transition.advance(model.space(), x, w, S(1), input);
    }
    return centre_after(model, transition, x, input);
  }

  template <class Change>
  void take_differences(const Change& change) {
    Index next = 0;
    for (; next < 2 * n_; ++next)
      table_.col(next) = change(next / 2, next / 2, next % 2 == 0 ? reach() : -reach());
    for (Index j = 0; j < n_ && n_ <= rule::most_crossed; ++j) {
      for (Index i = 0; i < 2 * j; ++i) {
        const Step both = change(j, i / 2, i % 2 == 0 ? reach() : -reach());
        table_.col(next++) =
            1 / square(reach()) * (both - (table_.col(2 * j + i % 2) + table_.col(i)));
      }
    }
  }

  template <class Column>
  void subtract_slope(Index j, const Column& slope) {
    const S factor = 2 / square(reach());
    table_.col(2 * j) = factor * (table_.col(2 * j) - reach() * slope);
    table_.col(2 * j + 1) = factor * (table_.col(2 * j + 1) + reach() * slope);
  }

  Index d_;
  Covariance root_;
  Index n_;
  Table table_;
};

}  // namespace pflow::detail::sum
