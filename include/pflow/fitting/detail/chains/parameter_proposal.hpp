/// @file
/// How `Pmmh` proposes: by a random walk, and from a Student-t that is fitted to the posterior.
///
/// For d parameters the walk's covariance is 2.38^2 / d times the chain's own (Gelman, Roberts and
/// Gilks 1996; Haario, Saksman and Tamminen 2001). Both learn during the warm-up, and are fixed
/// after it.
#pragma once

#include <array>
#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

class ParameterProposal {
 public:
  struct Move {
    Eigen::VectorXd point;
    double log_ratio = 0;  ///< log q(from) - log q(point).
    bool is_fitted = false;
  };

  ParameterProposal(const Eigen::VectorXd& start, const Eigen::VectorXd& steps, bool may_fit)
      : centre_(start), may_fit_(may_fit) {
    root_.setZero(size(), size());
    for (Index j = 0; j < size(); ++j) root_(j, j) = steps[j];
  }

  const Matrix<double, Eigen::Dynamic>& root() const { return root_; }
  double fitted_share() const { return fitted_share_; }

  Move draw(const Eigen::VectorXd& from, RandomStream<double>& random) const {
    const bool is_fitted = random.uniform() < fitted_share_;
    Move move{is_fitted ? centre_ : from, 0, is_fitted};
    double length = 1;
    if (is_fitted) {
      double chi_squared = 0;
      for (int k = 0; k < degrees; ++k) chi_squared += square(random.normal());
      length = std::sqrt(fitted_variance() * degrees / chi_squared);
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
    if (fitted_share_ == 0) return;
    tries_[move.is_fitted] += 1;
    if (!is_finite(gain)) return;
    jumps_[move.is_fitted] += std::exp(std::min(gain, 0.0)) * squared_distance(move.point, from);
  }

  /// Takes in the chain's point after `done` iterations of the warm-up. The fitted proposal is on
  /// trial in its second half, and is kept if it beats the walk: with many parameters, or a curved
  /// posterior, it does not.
  void adapt(const Eigen::VectorXd& point, Index done, Index warm_up) {
    learn_covariance(point, done);
    if (!may_fit_ || warm_up < shortest_warm_up() || done < warm_up / 2) return;
    const bool pays = jumps_[1] * tries_[0] > jumps_[0] * tries_[1];
    fitted_share_ = done < warm_up ? 0.5 : pays ? 0.8 : 0;
  }

  void write(ArchiveWriter& out) const {
    out.write(centre_, root_, may_fit_, fitted_share_, tries_, jumps_);
  }

  /// It may throw half done.
  void read(ArchiveReader& in) {
    const Index count = size();
    in.read(centre_, root_, may_fit_, fitted_share_, tries_, jumps_);
    bool sound = centre_.size() == count && root_.rows() == count && root_.cols() == count &&
                 all_finite(centre_) && all_finite(root_) && is_finite(fitted_share_) &&
                 fitted_share_ >= 0 && fitted_share_ < 1;
    for (Index j = 0; sound && j < count; ++j) sound = root_(j, j) > 0;
    require_sound(sound, "its proposal is impossible");
  }

 private:
  static constexpr int degrees = 5;

  Index size() const { return centre_.size(); }

  /// In a shorter one the centre only trails the chain, and the trial would flatter the fit.
  Index shortest_warm_up() const { return std::max<Index>(200, 3 * size() * size() * size()); }

  /// The walk's covariance over the posterior's (Gelman, Roberts and Gilks 1996).
  double walk_variance() const { return 2.38 * 2.38 / static_cast<double>(size()); }

  /// The t's scale matrix over the walk's covariance: a little wider than the posterior.
  double fitted_variance() const { return 1.2 * 1.2 / walk_variance(); }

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
    return -static_cast<double>(degrees + size()) / 2 *
           std::log1p(squared_distance(point, centre_) / (fitted_variance() * degrees));
  }

  /// After Haario, Saksman and Tamminen (2001). Noise in the likelihood caps the acceptance rate,
  /// so steering by that rate would shrink the steps to nothing.
  void learn_covariance(Eigen::VectorXd offset, Index done) {
    // Iteration k counts in proportion to k^3, so the way in from a poor start is forgotten, and
    // steps that are too long shrink while the chain stands still.
    const double gain = 4 / static_cast<double>(done + 10 * size() + 10);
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
  double fitted_share_ = 0;
  // Of the walk and of the fitted proposal, during the trial.
  std::array<double, 2> tries_{};
  std::array<double, 2> jumps_{};
};

}  // namespace pflow::detail
