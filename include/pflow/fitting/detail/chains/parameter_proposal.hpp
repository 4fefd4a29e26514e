/// @file
/// How `Pmmh` proposes: by a random walk, and from a Student-t that is fitted to the posterior.
///
/// For d parameters the walk's covariance is 2.38^2 / d times the chain's own (Gelman, Roberts and
/// Gilks 1996; Haario, Saksman and Tamminen 2001). Both start from a quadratic at the
/// posterior's peak, learn during the warm-up, and are fixed after it.
#pragma once

#include <array>
#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/math/special.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

class ParameterProposal {
 public:
  struct Move {
    Eigen::VectorXd point;
    double log_ratio = 0;  ///< log q(from) - log q(point).
    bool is_fitted = false;
  };

  /// A walk with these `steps`.
  ParameterProposal(const Eigen::VectorXd& start, const Eigen::VectorXd& steps, bool may_fit)
      : centre_(start), may_fit_(may_fit), head_start_(guessed_head_start()) {
    root_.setZero(size(), size());
    for (Index j = 0; j < size(); ++j) root_(j, j) = steps[j];
  }

  const Matrix<double, Eigen::Dynamic>& root() const { return root_; }
  double fitted_share() const { return fitted_share_; }

  /// Starts again after `done` iterations, for a posterior with this centre and the covariance
  /// `axes` `axes`'. Unless that `is_sure`, the chain soon overrules it.
  void aim(const Eigen::VectorXd& centre, const Eigen::MatrixXd& axes, bool is_sure, Index done) {
    centre_ = centre;
    root_.setZero();
    for (Index j = 0; j < axes.cols(); ++j)
      fold_column(root_, scaled(std::sqrt(walk_variance()), column_of(axes, j)),
                  [](Index, const auto&) {});
    head_start_ = (is_sure ? sure_head_start() : guessed_head_start()) - done;
    restart_trial();
  }

  /// Forgets which of the two has done better.
  void restart_trial() { tries_ = jumps_ = {}; }

  Move draw(const Eigen::VectorXd& from, RandomStream<double>& random) const {
    const bool is_fitted = random.uniform() < fitted_share_;
    Move move{is_fitted ? centre_ : from, 0, is_fitted};
    double length = 1;
    if (is_fitted) {
      const Term& term = random.uniform() < wide.share ? wide : narrow;
      double chi_squared = 0;
      for (int k = 0; k < term.degrees; ++k) chi_squared += square(random.normal());
      length = term.scale * std::sqrt(term.degrees / chi_squared / walk_variance());
    }
    for (Index j = 0; j < size(); ++j) {
      const double normal = length * random.normal();
      for (Index i = j; i < size(); ++i) move.point[i] += root_(i, j) * normal;
    }
    if (is_fitted) move.log_ratio = fitted_log_density(from) - fitted_log_density(move.point);
    return move;
  }

  /// Credits the move's kind with how far it is expected to take the chain.
  void score(const Eigen::VectorXd& from, const Move& move, double gain) {
    tries_[move.is_fitted] += 1;
    if (!is_finite(gain)) return;
    jumps_[move.is_fitted] += std::exp(std::min(gain, 0.0)) * squared_distance(move.point, from);
  }

  /// Takes in the chain's point after `done` iterations of the warm-up. The fitted proposal is on
  /// trial until that `is_over`, and is kept if it beats the walk: with many parameters, or a
  /// curved posterior, it does not.
  void adapt(const Eigen::VectorXd& point, Index done, bool is_over) {
    learn_covariance(point, done);
    const bool pays = jumps_[1] * tries_[0] > jumps_[0] * tries_[1];
    fitted_share_ = !may_fit_ ? 0 : pays ? 0.9 : is_over ? 0 : 0.3;
  }

  void write(ArchiveWriter& out) const {
    out.write(centre_, root_, may_fit_, fitted_share_, tries_, jumps_, std::int64_t{head_start_});
  }

  /// Of a chain that has made `done` iterations. It may throw half done.
  void read(ArchiveReader& in, std::uint32_t version, Index done) {
    const Index count = size();
    in.read(centre_, root_, may_fit_, fitted_share_, tries_, jumps_);
    head_start_ = version > 2 ? in.next<std::int64_t>() : guessed_head_start();
    bool sound = head_start_ >= guessed_head_start() - done && head_start_ <= sure_head_start() &&
                 centre_.size() == count && root_.rows() == count && root_.cols() == count &&
                 all_finite(centre_) && all_finite(root_) && is_finite(fitted_share_) &&
                 fitted_share_ >= 0 && fitted_share_ < 1;
    for (Index j = 0; sound && j < count; ++j) sound = root_(j, j) > 0;
    require_sound(sound, "its proposal is impossible");
  }

 private:
  /// A Student-t, whose scale is in the posterior's deviations.
  struct Term {
    double share;
    int degrees;
    double scale;
  };

  /// With few degrees, proposals in many dimensions miss the shell where the posterior lies. But a
  /// chain sticks where the posterior's tail is heavier than the proposal's, so some draws are
  /// wider: a defensive mixture (Hesterberg 1995).
  static constexpr Term narrow{0.7, 20, 1};
  static constexpr Term wide{1 - narrow.share, 3, 1.3};

  Index size() const { return centre_.size(); }

  /// The iterations that the first shape counts for. A sure one keeps a tenth of the weight
  /// after the shortest automatic warm-up: a posterior is seldom as round as its peak.
  Index sure_head_start() const { return 100 * size(); }
  Index guessed_head_start() const { return 10 * size() + 10; }

  /// The walk's covariance over the posterior's (Gelman, Roberts and Gilks 1996).
  double walk_variance() const { return 2.38 * 2.38 / static_cast<double>(size()); }

  /// In steps of the walk.
  double squared_distance(Eigen::VectorXd a, const Eigen::VectorXd& b) const {
    double sum = 0;
    for (Index j = 0; j < size(); ++j) {
      const double white = (a[j] - b[j]) / root_(j, j);
      for (Index i = j + 1; i < size(); ++i) a[i] -= root_(i, j) * white;
      sum += white * white;
    }
    return sum;
  }

  double fitted_log_density(const Eigen::VectorXd& point) const {
    const double distance = squared_distance(point, centre_) * walk_variance();
    const double half = static_cast<double>(size()) / 2;
    const auto log_density = [&](const Term& term) {
      const double spread = term.degrees * square(term.scale);
      const double power = term.degrees / 2.0 + half;
      return std::log(term.share) + log_gamma(power) - log_gamma(term.degrees / 2.0) -
             half * std::log(spread) - power * std::log1p(distance / spread);
    };
    return log_add(log_density(narrow), log_density(wide));
  }

  /// After Haario, Saksman and Tamminen (2001). Noise in the likelihood caps the acceptance rate,
  /// so steering by that rate would shrink the steps to nothing.
  void learn_covariance(Eigen::VectorXd offset, Index done) {
    // Iteration k counts in proportion to k^2, so a poor first shape is forgotten, and
    // steps that are too long shrink while the chain stands still.
    const double gain = 3 / static_cast<double>(done + head_start_);
    for (Index j = 0; j < size(); ++j) {
      offset[j] -= centre_[j];
      centre_[j] += gain * offset[j];
      offset[j] *= std::sqrt(gain * walk_variance());
    }
    // Rotations add offset offset' to the proposal through its root, which so keeps full rank.
    fold_column(root_, std::move(offset), [](Index, const auto&) {});
    for (Index i = 0; i < root_.size(); ++i) root_(i) *= std::sqrt(1 - gain);
  }

  Eigen::VectorXd centre_;
  Matrix<double, Eigen::Dynamic> root_;
  bool may_fit_;
  Index head_start_;
  double fitted_share_ = 0;
  // Of the walk and of the fitted proposal, during the trial.
  std::array<double, 2> tries_{};
  std::array<double, 2> jumps_{};
};

}  // namespace pflow::detail
