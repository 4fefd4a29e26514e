/// @file
/// Gathers the pieces that each term of a likelihood has updated into one mixture.
#pragma once

#include <pflow/core/report.hpp>
#include <pflow/gaussian_sum/detail/workspace.hpp>

namespace pflow::detail::sum {

template <class Model>
class TermSum {
 public:
  /// Fills the workspace's `between`, and notes in `report` where the model failed.
  TermSum(Context<Model>& context, Report& report)
      : context_(context),
        pieces_(context.work.splitter.pieces),
        result_(context.work.between),
        report_(report) {
    result_.clear();
  }

  /// Takes in the splitter's pieces, and returns the log of their weight.
  double add(bool keeps_nearest) {
    const double top = weigh_pieces();
    if (!is_finite(top)) return top;
    if (result_.empty()) log_unit_ = top;
    if (top > log_unit_) {
      for (auto& component : result_) component.weight *= std::exp(log_unit_ - top);
      change_unit(top - log_unit_);
    }
    log_heaviest_ = std::max(log_heaviest_, top);
    const Piece<Model>* nearest = nullptr;
    double total = 0;
    for (const Piece<Model>& piece : pieces_) {
      const double weight = std::exp(std::max(piece.log_evidence - log_unit_, -700.0));
      if (weight < square(rule::least_weight)) continue;
      result_.push_back({weight, piece.after.mean, piece.after.covariance, error_after(piece),
                         piece.before.mode});
      total += weight;
      doubtful_ += piece.doubtful ? weight : 0;
      if (const double cost = piece.misfit + piece.travel - 2 * piece.log_evidence; cost < cost_) {
        cost_ = cost;
        nearest = &piece;
      }
    }
    if (nearest != nullptr && keeps_nearest) nearest_ = *nearest;
    return log_unit_ + std::log(total);
  }

  /// Before another term.
  void make_room() {
    if (result_.count() > context_.ceiling) change_unit(std::log(context_.reduce(result_)));
  }

  /// Reduces the mixture, and completes the report.
  void finish(Index wanted) {
    if (report_.ok() && result_.empty()) {
      report_.status = Status::impossible;
      report_.log_likelihood = -infinity<double>;
    }
    if (!report_.ok()) return;
    const double total = context_.reduce(result_, wanted);
    report_.log_likelihood = log_unit_ + std::log(total);
    if (doubtful_ > rule::doubtful_share * total) report_.warning = Warning::degenerate;
  }

  /// The heaviest piece's log-weight.
  double log_heaviest() const { return log_heaviest_; }
  /// The least of a piece's squared distance from the measurement, less twice its log-weight.
  double cost() const { return cost_; }
  /// The piece of that cost.
  const Piece<Model>& nearest() const { return *nearest_; }

 private:
  /// Adds each piece's log-weight to its evidence, and returns the largest.
  double weigh_pieces() {
    double failed = 0;
    Index culprit = -1;
    double top = -infinity<double>;
    for (Index i = 0; i < pieces_.count(); ++i) {
      Piece<Model>& piece = pieces_[i];
      if (piece.log_evidence < -std::numeric_limits<double>::max()) continue;
      if (is_finite(piece.log_evidence) && finite_entries(piece.after.mean) &&
          finite_entries(piece.after.covariance)) {
        top = std::max(top, piece.log_evidence += std::log(piece.before.weight));
        continue;
      }
      piece.log_evidence = -infinity<double>;
      failed += piece.before.weight;
      ++report_.dropped;
      if (culprit < 0) culprit = i;
    }
    if (failed > rule::most_failed_share) {
      report_.status = Status::invalid_model;
      report_.particle = culprit;
    }
    return top;
  }

  /// The predictions' errors are of second order, so they shrink with the variances.
  static MotionError error_after(const Piece<Model>& piece) {
    MotionError error = piece.before.error;
    if (error.total == 0) return error;
    double left = 0;
    double varying = 0;
    for (Index i = 0; i < piece.after.covariance.rows(); ++i) {
      if (!(piece.before.covariance(i, i) > 0)) continue;
      left += piece.after.covariance(i, i) / piece.before.covariance(i, i);
      ++varying;
    }
    if (left < varying) error.total *= static_cast<float>(std::max(left, 0.0) / varying);
    return error;
  }

  void change_unit(double log_factor) {
    log_unit_ += log_factor;
    doubtful_ *= std::exp(-log_factor);
  }

  Context<Model>& context_;
  List<Piece<Model>>& pieces_;
  Mixture<Model>& result_;
  Report& report_;
  /// The weights so far are in units of its exponential.
  double log_unit_ = 0;
  double doubtful_ = 0;
  double log_heaviest_ = -infinity<double>;
  double cost_ = infinity<double>;
  std::optional<Piece<Model>> nearest_;
};

}  // namespace pflow::detail::sum
