/// @file
/// Products of large matrices by Eigen's blocked kernel, on the calling thread.
///
/// With OpenMP on, Eigen's own `a * b` spreads over threads, and cuts its sums in places that
/// depend on their number. Only global settings could stop that, so the kernel is called directly.
#pragma once

#include <pflow/math/detail/tiled_product.hpp>

namespace pflow::detail {

/// Adds A B to a matrix that is stored by columns.
template <class Result, class A, class B>
void add_blocked_product(Result& result, const A& left, const B& right) {
  using S = typename Result::Scalar;
  constexpr int any = Eigen::Dynamic;
  constexpr int a_order = A::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor;
  constexpr int b_order = B::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor;
  const Eigen::Ref<const Eigen::Matrix<S, any, any, a_order>> a(left);
  const Eigen::Ref<const Eigen::Matrix<S, any, any, b_order>> b(right);
  Eigen::internal::gemm_blocking_space<Eigen::ColMajor, S, S, A::MaxRowsAtCompileTime,
                                       B::MaxColsAtCompileTime, A::MaxColsAtCompileTime>
      blocking(a.rows(), b.cols(), a.cols(), /*num_threads=*/1, true);
  using Kernel = Eigen::internal::general_matrix_matrix_product<Index, S, a_order, false, S,
                                                                b_order, false, Eigen::ColMajor, 1>;
  Kernel::run(a.rows(), b.cols(), a.cols(), a.data(), a.outerStride(), b.data(), b.outerStride(),
              result.data(), 1, result.outerStride(), S(1), blocking);
}

/// The least side of a product for which Eigen's copies of the factors pay.
inline constexpr Index least_blocked_side = 128;

template <class M>
inline constexpr bool has_direct_access = (M::Flags & Eigen::DirectAccessBit) != 0;

/// Whether `M` can be the left factor of a `Product`.
template <class M>
inline constexpr bool has_plain_columns =
    has_direct_access<M> && !M::IsRowMajor && M::InnerStrideAtCompileTime == 1;

/// result = A B, where `result` is a `Matrix` that overlaps neither.
template <class Result, class A, class B>
void multiply_into(Result& result, const A& a, const B& b) {
  if constexpr (int{Eigen::internal::product_type<A, B>::value} != int{Eigen::GemmProduct}) {
    result.noalias() = a * b;
  } else {
    static_assert(!Result::IsRowMajor);
    result.resize(a.rows(), b.cols());
    if constexpr (has_plain_columns<A> && has_direct_access<B>) {
      if (std::min({a.rows(), a.cols(), b.cols()}) < least_blocked_side)
        return add_product(strided(result), nullptr, {strided(a), strided(b)});
    } else if (a.rows() + a.cols() + b.cols() < EIGEN_GEMM_TO_COEFFBASED_THRESHOLD) {
      result.noalias() = a.lazyProduct(b);
      return;
    } else if (b.cols() == 1) {
      result.col(0).noalias() = a * b.col(0);
      return;
    }
    result.setZero();
    if (result.size() > 0 && a.cols() > 0) add_blocked_product(result, a, b);
  }
}

}  // namespace pflow::detail
