/// @file
/// The vector, matrix and view types that every layer shares.
#pragma once

// The macros of Microsoft's <windows.h> would break `std::min` and our own. pflow.hpp restores
// them.
#undef min
#undef max

#include <Eigen/Core>
#include <cstdint>
#include <pflow/core/invalid_argument.hpp>
#include <type_traits>
#include <utility>

namespace pflow {

using Index = Eigen::Index;

/// A particle's place in its set. 32 bits halve the memory traffic of resampling.
using ParticleIndex = std::int32_t;

/// A column of `Size` numbers. `Size` may be `Eigen::Dynamic`.
template <class T, int Size>
using Vector = Eigen::Matrix<T, Size, 1>;

/// A matrix, square unless `Cols` is given. Either size may be `Eigen::Dynamic`. It is stored by
/// columns, whatever Eigen's default is.
template <class T, int Rows, int Cols = Rows>
#if defined(EIGEN_DEFAULT_TO_ROW_MAJOR)
using Matrix = Eigen::Matrix<T, Rows, Cols, Rows == 1 ? Eigen::RowMajor : Eigen::ColMajor>;
#else
using Matrix = Eigen::Matrix<T, Rows, Cols>;
#endif

namespace detail {

[[noreturn]] PFLOW_COLD inline void refuse_gaps() {
  throw InvalidArgument("the data of a Span", "strided, as a row of a matrix is",
                        "it must be contiguous: copy it into a vector first");
}

/// The other overload takes Eigen's objects, which alone say whether they have gaps.
constexpr void require_contiguous(const void* /*values*/) {}

template <class Derived>
void require_contiguous(const Eigen::DenseBase<Derived>* base) {
  constexpr int stride = Derived::InnerStrideAtCompileTime;
  static_assert(stride == 1 || stride == Eigen::Dynamic || Derived::SizeAtCompileTime == 1,
                "pflow: a Span views contiguous values, and these are strided, as a row of a "
                "matrix is. Copy them into a vector first.");
  const Derived& values = base->derived();
  if (values.size() > 1 &&
      ((values.innerSize() > 1 && values.innerStride() != 1) ||
       (values.outerSize() > 1 && values.outerStride() != values.innerSize()))) {
    refuse_gaps();
  }
}

}  // namespace detail

/// A view of contiguous values that someone else owns.
template <class T>
class Span {
 public:
  constexpr Span() = default;
  constexpr Span(T* data, Index size) : data_(data), size_(size) {}

  /// Views a whole `std::vector`, `std::array` or Eigen vector. Strided values, such as a row of a
  /// matrix, are refused: by the compiler if their type shows it, or else by `InvalidArgument`.
  template <class Container, class = std::enable_if_t<std::is_convertible_v<
                                 decltype(std::declval<Container&>().data()), T*>>>
  constexpr Span(Container& values)
      : data_(values.data()), size_(static_cast<Index>(values.size())) {
    detail::require_contiguous(&values);
  }

  constexpr T* data() const { return data_; }
  constexpr Index size() const { return size_; }
  constexpr T& operator[](Index i) const { return data_[i]; }
  constexpr T* begin() const { return data_; }
  constexpr T* end() const { return data_ + size_; }

 private:
  T* data_ = nullptr;
  Index size_ = 0;
};

namespace detail {

inline constexpr double pi = 3.14159265358979323846;
inline constexpr double log_two_pi = 1.83787706640934548356;

/// False, but only once instantiated: for a `static_assert` in a discarded branch.
template <class...>
inline constexpr bool never = false;

template <class T>
using Plain = std::remove_cv_t<std::remove_reference_t<T>>;

template <class Void, template <class...> class Expression, class... Args>
struct Detector : std::false_type {};
template <template <class...> class Expression, class... Args>
struct Detector<std::void_t<Expression<Args...>>, Expression, Args...> : std::true_type {};

/// Whether `Expression<Args...>` names a type.
template <template <class...> class Expression, class... Args>
inline constexpr bool detected = Detector<void, Expression, Args...>::value;

template <class T>
using RowCountOf = decltype(T::RowsAtCompileTime);

template <class T>
inline constexpr bool is_eigen = detected<RowCountOf, Plain<T>>;

constexpr int sum_of_sizes(int a, int b) {
  return a == Eigen::Dynamic || b == Eigen::Dynamic ? Eigen::Dynamic : a + b;
}

/// An uninitialised matrix. Eigen's own constructors read two integers as the coefficients of a
/// fixed vector of two.
template <class M>
M sized(Index rows, Index cols = 1) {
  M result;
  result.resize(rows, cols);
  return result;
}

template <class M>
M zeros(Index rows, Index cols = 1) {
  M result = sized<M>(rows, cols);
  for (Index i = 0; i < result.size(); ++i) result.data()[i] = typename M::Scalar(0);
  return result;
}

template <class M>
M identity(Index size) {
  M result = zeros<M>(size, size);
  for (Index i = 0; i < result.rows(); ++i) result(i, i) = typename M::Scalar(1);
  return result;
}

}  // namespace detail
}  // namespace pflow
