/// @file
/// A checked covariance P with a root L, where L L' = P. L turns standard normals into the noise,
/// which colours them. If P is regular, L^-1 turns the noise back, which whitens it.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/linear_map.hpp>
#include <pflow/random/detail/covariance_checks.hpp>

namespace pflow::detail {

/// An inverse root that is too large to copy for each measurement with a gap.
template <class S, int N>
class LargeWhitening {
 public:
  LargeWhitening() = default;
  explicit LargeWhitening(const Matrix<S, N>& matrix)
      : dense_(std::make_shared<const LinearMap<S, N, N>>(matrix)) {
    if (!dense_->diagonal()) return;
    scales_ = tabulate<Vector<S, N>>(matrix.rows(), [&](Index i) { return matrix(i, i); });
    dense_.reset();
  }

  static LargeWhitening of_scales(const Vector<S, N>& scales) {
    LargeWhitening result;
    result.scales_ = scales;
    return result;
  }

  bool diagonal() const { return !dense_; }

  Matrix<S, N> matrix() const { return dense_ ? dense_->matrix() : dense(Slopes<S, N>{scales_}); }

  /// Only for a diagonal.
  const Vector<S, N>& scales() const { return scales_; }

  /// Zeroes entry i of a diagonal, and returns what it was.
  S drop(Index i) { return std::exchange(scales_[i], S(0)); }

  template <class B>
  Storable<EntryOf<B>, N, cols_of<B>> operator()(const B& b) const {
    if (dense_) return (*dense_)(b);
    return tabulate<Storable<EntryOf<B>, N, cols_of<B>>>(
        scales_.size(), b.cols(), [&](Index i, Index j) { return b(i, j) * scales_[i]; });
  }

  template <class B>
  Storable<EntryOf<B>, N, cols_of<B>> adjoint(const B& b) const {
    return dense_ ? dense_->adjoint(b) : (*this)(b);
  }

 private:
  std::shared_ptr<const LinearMap<S, N, N>> dense_;
  Vector<S, N> scales_ = zeros<Vector<S, N>>(std::max(N, 0));
};

template <class S, int N>
struct CovarianceMatrices {
  Matrix<S, N> covariance;
  LinearMap<S, N, N> colour;
};

/// Those of a large covariance, which copies share. If it is diagonal they are made only when
/// someone asks: n^2 zeros would cost more than a filter's step.
template <class S, int N>
class SharedMatrices {
  using Matrices = CovarianceMatrices<S, N>;

 public:
  explicit SharedMatrices(Matrices made) : made_(new Matrices(std::move(made))) {}
  explicit SharedMatrices(const Vector<S, N>& diagonal)
      : variances(diagonal), deviations(diagonal.cwiseSqrt()), made_(nullptr) {}
  SharedMatrices(const SharedMatrices&) = delete;
  SharedMatrices(SharedMatrices&&) = delete;
  SharedMatrices& operator=(const SharedMatrices&) = delete;
  SharedMatrices& operator=(SharedMatrices&&) = delete;
  ~SharedMatrices() { delete made_.load(); }

  const Matrices& matrices() const {
    const Matrices* const made = made_.load(std::memory_order_acquire);
    return made != nullptr ? *made : make();
  }

  /// Both are empty unless it was given as a diagonal.
  const Vector<S, Eigen::Dynamic> variances;
  const Vector<S, Eigen::Dynamic> deviations;

 private:
  /// Of threads that ask at once, the first to finish gives all their result.
  PFLOW_COLD const Matrices& make() const {
    std::unique_ptr<const Matrices> own(
        new Matrices{variances.asDiagonal(), LinearMap<S, N, N>(deviations.asDiagonal())});
    const Matrices* first = nullptr;
    return made_.compare_exchange_strong(first, own.get()) ? *own.release() : *first;
  }

  mutable std::atomic<const Matrices*> made_;
};

template <class S, int N>
class CovarianceRoot {
  using Whitening = std::conditional_t<is_small(N), LinearMap<S, N, N>, LargeWhitening<S, N>>;
  using Matrices = CovarianceMatrices<S, N>;

 public:
  /// `covariance` is a matrix, an expression or a diagonal.
  template <class M>
  CovarianceRoot(const char* field, const M& covariance) : count_(covariance.rows()) {
    if constexpr (!is_small(N)) {
      if (count_ > largest_lane_matrix && is_positive_diagonal(covariance)) {
        take_diagonal(covariance.diagonal());
        return;
      }
    }
    factor(field, covariance);
  }

  Index size() const { return is_implied_.size(); }
  const Matrix<S, N>& covariance() const { return matrices().covariance; }
  bool regular() const { return regular_; }

  /// Entry (i, i) of the covariance.
  S variance(Index i) const {
    if constexpr (!is_small(N)) {
      if (matrices_->variances.size() > 0) return matrices_->variances[i];
    }
    return covariance()(i, i);
  }

  /// L, with L L' the covariance.
  const LinearMap<S, N, N>& colour() const { return matrices().colour; }

  /// L w.
  template <class T>
  PFLOW_INLINE Vector<T, N> coloured(const Vector<T, N>& w) const {
    if constexpr (!is_small(N)) {
      if (const auto& deviations = matrices_->deviations; deviations.size() > 0)
        return tabulate<Vector<T, N>>(w.size(), [&](Index i) { return w[i] * deviations[i]; });
    }
    return colour()(w);
  }

  /// Whether component i is a function of those before it.
  bool is_implied(Index i) const { return is_implied_[i]; }

  /// The inverse of L. For a singular covariance it turns the noise into standard normals, but for
  /// a zero wherever `is_implied`.
  const Whitening& whiten() const { return whiten_; }

  /// The squared norm of `whiten()(v)`.
  template <class T>
  PFLOW_INLINE T squared_distance(const Vector<T, N>& v) const {
    if constexpr (!is_small(N)) {
      if (whiten_.diagonal()) {
        // Four sums do not wait for each other, and nothing is stored.
        const auto term = [&](Index i) { return square(T(v[i] * whiten_.scales()[i])); };
        std::array<T, 4> sums{T(0), T(0), T(0), T(0)};
        const Index whole = v.size() / 4 * 4;
        for (Index i = 0; i < whole; i += 4) {
          PFLOW_UNROLL
          for (int k = 0; k < 4; ++k) sums[k] += term(i + k);
        }
        for (Index i = whole; i < v.size(); ++i) sums[0] += term(i);
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
      }
    }
    return squared_norm(whiten_(v));
  }

  /// Minus the log determinant of `whiten`: log det L, if that is regular.
  S log_determinant() const { return log_determinant_; }

  /// How many components `whiten` keeps.
  Index count() const { return count_; }

  /// Whitens only the present components, by the factor of their own block of the covariance.
  template <class Flags>
  CovarianceRoot restricted(const Flags& present) const {
    if constexpr (!is_small(N)) {
      if (regular_ && whiten_.diagonal()) {
        CovarianceRoot result = *this;
        double log_scales = 0;
        for (Index i = 0; i < size(); ++i) {
          const double scale = present[i] ? 0 : result.whiten_.drop(i);
          if (scale == 0) continue;
          log_scales += std::log(scale);
          --result.count_;
        }
        result.log_determinant_ += static_cast<S>(log_scales);
        return result;
      }
    }
    const auto only_present = [&](const Matrix<S, N>& a, S diagonal) {
      return tabulate<Matrix<S, N>>(size(), size(), [&](Index i, Index j) {
        return present[i] && present[j] ? a(i, j) : S(i == j) * diagonal;
      });
    };
    CovarianceRoot result("the covariance", only_present(covariance(), 1));
    result.whiten_ = Whitening(only_present(result.whiten_.matrix(), 0));
    for (Index i = 0; i < size(); ++i) result.count_ -= present[i] ? 0 : 1;
    return result;
  }

 private:
  PFLOW_NOINLINE void factor(const char* field, const Matrix<S, N>& covariance) {
    require_symmetric(field, covariance);
    Matrices made{covariance, {}};
    mirror_lower(made.covariance);
    Cholesky<S, N> root(made.covariance);
    regular_ = root.regular();
    is_implied_ =
        tabulate<Vector<bool, N>>(count_, [&](Index i) { return root.lower()(i, i) == 0; });
    made.colour =
        LinearMap<S, N, N>(regular_ ? root.lower() : pivoted_root(field, made.covariance));
    if constexpr (is_small(N)) {
      matrices_ = std::move(made);
    } else {
      matrices_ = std::make_shared<const SharedMatrices<S, N>>(std::move(made));
    }
    if (!regular_) root = root.completed();
    whiten_ = Whitening(root.forward(identity<Matrix<S, N>>(size())));
    log_determinant_ = root.log_determinant();
  }

  void take_diagonal(const Vector<S, N>& variances) {
    matrices_ = std::make_shared<const SharedMatrices<S, N>>(variances);
    regular_ = true;
    is_implied_.setConstant(count_, false);
    whiten_ = Whitening::of_scales(matrices_->deviations.cwiseInverse());
    double sum = 0;
    for (const double deviation : matrices_->deviations) sum += std::log(deviation);
    log_determinant_ = static_cast<S>(sum);
  }

  const Matrices& matrices() const {
    if constexpr (is_small(N)) {
      return *matrices_;
    } else {
      return matrices_->matrices();
    }
  }

  std::conditional_t<is_small(N), std::optional<Matrices>,
                     std::shared_ptr<const SharedMatrices<S, N>>>
      matrices_;
  Vector<bool, N> is_implied_;
  Whitening whiten_;
  S log_determinant_ = 0;
  Index count_;
  bool regular_ = false;
};

}  // namespace pflow::detail
