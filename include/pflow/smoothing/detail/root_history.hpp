/// @file
/// The Kalman smoother, in coordinates in which it inverts nothing.
///
/// Write the filtered state of step k as m + L s, with s ~ N(0, I). A square-root filter's
/// prediction and update (Bierman 1977) only turn such coordinates, and fix some of them. Applied
/// to an identity below L, the same reflections give
///
///     s = d + T s+ + W u,
///
/// where s+ is the next step's s, and u ~ N(0, I) is independent of all later measurements. So if
/// s+ is N(a, C C') given all measurements, s is N(d + T a, T C C' T' + W W'). This is the smoother
/// of Rauch, Tung and Striebel (1965). But their gain P F' (F P F' + Q)^-1 magnifies rounding
/// errors where the prediction is nearly singular, and T, a part of an orthogonal matrix, never
/// does.
#pragma once

#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <vector>

namespace pflow::detail {

template <class Model>
class RootHistory {
  using S = typename Model::Scalar;
  static constexpr int size = Model::tangent_size;
  static constexpr int twice = sum_of_sizes(size, size);
  using State = typename Model::State;
  using Tangent = Vector<S, size>;
  using Square = typename Model::Covariance;
  using Tall = Matrix<S, twice, size>;
  using Joint = Matrix<S, twice>;

 public:
  /// m and the lower-triangular L of one step, with d, T and W for the step before.
  struct Step {
    State mean;
    Square root;
    Tangent shift;
    Square tie;
    Square rest;
  };

  /// Empty, and then of no use.
  RootHistory() = default;

  explicit RootHistory(const PreciseBelief<Model>& start) {
    const Index n = start.covariance.rows();
    steps_.push_back(
        {start.mean, root_of(start), zeros<Tangent>(n), zeros<Square>(n, n), zeros<Square>(n, n)});
  }

  /// The step after the last, for `push`. `Helper` is `EkfCovariance` or `UkfCovariance`.
  template <class Helper>
  Step predicted(const Model& model, const Helper& helper,
                 const typename Model::Input& input) const {
    const Step& now = steps_.back();
    const Index n = model.tangents();
    auto step = Precise<Helper>(helper).linear_step(model, now.mean, now.root, input);
    Joint joint = joint_root(step);
    return {std::move(step.mean), joint.template topLeftCorner<size, size>(n, n), zeros<Tangent>(n),
            joint.template bottomLeftCorner<size, size>(n, n),
            joint.template bottomRightCorner<size, size>(n, n)};
  }

  void push(Step step) { steps_.push_back(std::move(step)); }
  void pop() { steps_.pop_back(); }

  /// Takes in a Gaussian measurement, linearised at the last mean, that led the filter to `mean`.
  template <class Observation>
  void measure(const Model& model, const Observation& observation, const State& mean) {
    Step& now = steps_.back();
    ConditionedRoot<S, twice, size> both(stacked(now.root, now.tie));
    for_each_state_row(model, observation, now.mean, [&](const StateRow<Model>& row) {
      both.condition(row.slopes, row.residual, row.noise);
    });
    // Linearisations must be at the filter's means. Without any, its own mean is the more precise.
    if constexpr (has_linear_noise<Model> && Observation::is_linear) {
      now.mean += both.shift().head(model.tangents());
    } else {
      now.mean = mean;
    }
    now.root = both.root().topRows(model.tangents());
    now.tie = both.root().bottomRows(model.tangents());
    now.shift += both.shift().tail(model.tangents());
  }

  /// Takes in any other update, of which only the result is known. That takes a division by L. So
  /// directions in which L is too short for the result's digits count as not measured.
  void revise(const Model& model, const PreciseBelief<Model>& result) {
    Step& now = steps_.back();
    const Index n = model.tangents();
    const Square root = root_of(result);
    // The errors of dividing and of leaving out meet at about 0.7 of the digits. A covariance has
    // half the digits of a root.
    const bool has_all_digits = result.root || holds_precision(result.covariance);
    const S shortest = std::pow(epsilon<S>, S(has_all_digits ? 0.7 : 0.35));
    const Tangent offset = model.space().minus(result.mean, now.mean);
    const Tangent lengths = row_lengths(now.root);
    Tall both = stacked(now.root, now.tie);
    // Column n is for the mean.
    auto solved = zeros<Matrix<S, size, sum_of_sizes(size, 1)>>(n, n + 1);
    Index rank = 0;
    for (; rank < n; ++rank) {
      const Index i = least_explained(both, lengths, rank, shortest);
      if (i < 0) break;
      clear_row_beyond(strided(both), i, rank, 0);
      for (Index c = 0; c <= n; ++c) {
        S value = c < n ? root(i, c) : offset[i];
        for (Index k = 0; k < rank; ++k) value -= both(i, k) * solved(k, c);
        solved(rank, c) = value / both(i, rank);
      }
    }
    Square tie = both.bottomRows(n);
    const auto moved = times(tie, solved);
    tie.leftCols(rank).setZero();
    if (rank < n) now.rest = root_of_sum(now.rest, tie);
    now.mean = result.mean;
    now.root = root;
    now.tie = moved.leftCols(n);
    now.shift += moved.col(n);
  }

  bool empty() const { return steps_.empty(); }

  /// The number of steps, with the first.
  std::size_t count() const { return steps_.size(); }

  /// Calls `visit(k, mean, root, later)` from the last step but one to the first. The smoothed
  /// covariance is root root' for a lower-triangular root, and `later()` gives Cov(step k + 1, step
  /// k).
  template <class Visit>
  void go_back(const Model& model, const Visit& visit) const {
    auto mean = zeros<Tangent>(model.tangents());
    auto root = identity<Square>(model.tangents());
    Square later = steps_.back().root;
    bool is_round = true;
    for (std::size_t k = steps_.size() - 1; k-- > 0;) {
      const Step& step = steps_[k];
      const Step& next = steps_[k + 1];
      const Square tied = times_lower(next.tie, root);
      mean = add(next.shift, times(next.tie, mean));
      root = root_after(tied, next.rest, is_round);
      Square own = times_lower(step.root, root, Shape::lower);
      visit(k, model.space().plus(step.mean, times(step.root, mean)), own,
            [&]() -> Square { return times_transposed(later, times(step.root, tied)); });
      later = std::move(own);
    }
  }

  void write(ArchiveWriter& out) const {
    out.write(std::uint64_t{steps_.size()});
    for (const Step& step : steps_)
      out.write(step.mean, step.root, step.shift, step.tie, step.rest);
  }

  /// Into an empty history.
  void read(ArchiveReader& in, const Model& model) {
    const Index n = model.tangents();
    const auto fits = [](const auto& a, Index rows, Index cols) {
      return a.rows() == rows && a.cols() == cols && all_finite(a);
    };
    for (auto left = in.next<std::uint64_t>(); left > 0; --left) {
      Step& step = steps_.emplace_back();
      in.read(step.mean, step.root, step.shift, step.tie, step.rest);
      require_sound(fits(step.mean, model.states(), 1) && fits(step.root, n, n) &&
                        fits(step.shift, n, 1) && fits(step.tie, n, n) && fits(step.rest, n, n),
                    "one of its steps is malformed");
    }
  }

  /// Format 2 has only the filter's estimates, each with the inputs that led on from it. `last` is
  /// the one that it does not list.
  template <class Helper>
  void read_estimates(ArchiveReader& in, const Model& model, const Helper& helper,
                      const PreciseBelief<Model>& last) {
    std::optional<typename Model::Input> input;
    const auto append = [&](const PreciseBelief<Model>& belief) {
      if (input) {
        push(predicted(model, helper, *input));
        revise(model, belief);
      } else {
        *this = RootHistory(belief);
      }
    };
    for (auto left = in.next<std::uint64_t>(); left > 0; --left) {
      PreciseBelief<Model> belief;
      read_gaussian(in, model, belief);
      ArchiveReader root(in.next<std::string>());
      belief.read_root(root);
      root.require_end();
      append(belief);
      in.read(input.emplace());
    }
    append(last);
  }

 private:
  static Tall stacked(const Square& top, const Square& bottom) {
    auto both = sized<Tall>(2 * top.rows(), top.cols());
    both.topRows(top.rows()) = top;
    both.bottomRows(top.rows()) = bottom;
    return both;
  }

  /// [L+, 0; T, W], the root of the covariance of the next state's error and s. Where the noise is
  /// no small part of the prediction, that covariance can be factored, which is faster.
  static Joint joint_root(const LinearStep<Model>& step) {
    const Index n = step.slopes.rows();
    const Tangent carried = row_lengths(step.slopes);
    bool is_noisy = !step.known_noise || step.known_noise->regular();
    for (Index i = 0; i < n && is_noisy; ++i)
      is_noisy = keeps_most_digits(square(carried[i]) / step.noise()(i, i));
    if (is_noisy) {
      const Square predicted = step.covariance();
      Cholesky<S, twice> factor(2 * n, [&](Index i, Index j) {
        if (j >= n) return S(i == j);
        return i < n ? predicted(i, j) : step.slopes(j, i - n);
      });
      if (keeps_most_digits(1 / factor.kept())) return std::move(factor).lower();
    }
    auto array = zeros<Joint>(2 * n, 2 * n);
    array.topLeftCorner(n, n) = step.slopes;
    array.bottomLeftCorner(n, n).diagonal().setOnes();
    step.with_noise_root([&](const Square& noise) { array.topRightCorner(n, n) = noise; });
    triangularise(array, n);
    return array;
  }

  /// The lower-triangular root of a a' + b b'. It factors that sum if it `is_round`, or far from
  /// singular, as the last one was.
  static Square root_after(const Square& a, const Square& b, bool& is_round) {
    if (is_round) {
      Cholesky<S, size> factor(plus_outer_square(outer_square(a), b));
      if (keeps_most_digits(1 / factor.kept())) return std::move(factor).lower();
    }
    Square root = root_of_sum(a, b);
    const Tangent lengths = row_lengths(root);
    is_round = true;
    for (Index i = 0; i < root.rows(); ++i)
      is_round = is_round && keeps_most_digits(square(lengths[i] / root(i, i)));
    return root;
  }

  /// The row with the largest share of its length in the columns from `first` on, or -1 if no share
  /// exceeds `least`.
  static Index least_explained(const Tall& array, const Tangent& lengths, Index first, S least) {
    Index found = -1;
    for (Index i = 0; i < lengths.size(); ++i) {
      S squares = 0;
      for (Index c = first; c < array.cols(); ++c) squares += square(array(i, c));
      if (std::sqrt(squares) <= least * lengths[i]) continue;
      least = std::sqrt(squares) / lengths[i];
      found = i;
    }
    return found;
  }

  std::vector<Step> steps_;
};

}  // namespace pflow::detail
