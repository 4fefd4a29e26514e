/// @file
/// The exact answers of a linear Gaussian model, with no recursion that a filter could share.
///
/// All states so far are one Gaussian vector in long double. A prediction appends a state, and a
/// measurement conditions the whole vector. So each step's marginal is smoothed by every
/// measurement so far, and the last step's is the filter's. Time is quadratic in the steps.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <cmath>

namespace reference {

class JointGaussian {
 public:
  JointGaussian(const Eigen::VectorXd& mean, const Eigen::MatrixXd& covariance)
      : size_(mean.size()), mean_(wide(mean)), covariance_(wide(covariance)) {}

  /// Appends x' = `f` x + `shift` + N(0, `q`). An empty shift is 0.
  void predict(const Eigen::MatrixXd& f, const Eigen::MatrixXd& q,
               const Eigen::VectorXd& shift = {}) {
    const Eigen::Index old = mean_.rows();
    const Wide cross = wide(f).lazyProduct(covariance_.bottomRows(size_));
    Wide moved = wide(f).lazyProduct(mean_.bottomRows(size_));
    if (shift.size() > 0) moved += wide(shift);
    mean_.conservativeResize(old + size_, 1);
    mean_.bottomRows(size_) = moved;
    covariance_.conservativeResize(old + size_, old + size_);
    covariance_.bottomLeftCorner(size_, old) = cross;
    covariance_.topRightCorner(old, size_) = cross.transpose();
    covariance_.bottomRightCorner(size_, size_) =
        cross.rightCols(size_).lazyProduct(wide(f).transpose()) + wide(q);
  }

  /// Conditions on `z` = `h` x + N(0, `r`), where x is the last state.
  void update(const Eigen::MatrixXd& h, const Eigen::MatrixXd& r, const Eigen::VectorXd& z) {
    Wide cross = wide(h).lazyProduct(covariance_.bottomRows(size_));
    Wide residual = wide(z) - wide(h).lazyProduct(mean_.bottomRows(size_));
    const Eigen::LLT<Wide> root(cross.rightCols(size_).lazyProduct(wide(h).transpose()) + wide(r));
    root.matrixL().solveInPlace(cross);
    root.matrixL().solveInPlace(residual);
    mean_ += cross.transpose().lazyProduct(residual);
    covariance_ -= cross.transpose().lazyProduct(cross);
    log_likelihood_ -= residual.squaredNorm() / 2;
    for (Eigen::Index i = 0; i < z.size(); ++i) {
      log_likelihood_ -= std::log(std::sqrt(2 * std::acos(-1.0L)) * root.matrixLLT()(i, i));
    }
  }

  /// The number of predictions. Step k is the state after k of them.
  Eigen::Index steps() const { return mean_.rows() / size_ - 1; }

  Eigen::VectorXd mean(Eigen::Index step) const {
    return mean_.middleRows(step * size_, size_).cast<double>();
  }
  Eigen::MatrixXd covariance(Eigen::Index step) const { return covariance(step, step); }
  /// Between the states of two steps.
  Eigen::MatrixXd covariance(Eigen::Index a, Eigen::Index b) const {
    return covariance_.block(a * size_, b * size_, size_, size_).cast<double>();
  }
  double log_likelihood() const { return static_cast<double>(log_likelihood_); }

 private:
  using Wide = Eigen::Matrix<long double, Eigen::Dynamic, Eigen::Dynamic>;

  static Wide wide(const Eigen::MatrixXd& matrix) { return matrix.cast<long double>(); }

  Eigen::Index size_;
  Wide mean_;
  Wide covariance_;
  long double log_likelihood_ = 0;
};

}  // namespace reference
