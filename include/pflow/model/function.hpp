/// @file
/// Wrappers that say more about a model function: what it reads, how it is differentiated, and
/// whether it runs on lanes.
///
/// A model function takes a vector, and any inputs after it, and returns a vector or one number. It
/// must be pure, since filters call it in any order and from any thread.
#pragma once

#include <optional>
#include <pflow/math/lengths.hpp>
#include <pflow/model/detail/call.hpp>
#include <pflow/model/detail/differences.hpp>
#include <tuple>

namespace pflow {
namespace detail {

/// Makes a lambda assignable, so that models and filters are.
template <class F>
class Box {
 public:
  explicit Box(F function) : function_(std::move(function)) {}
  Box(const Box&) = default;
  // NOLINTBEGIN(performance-noexcept-move-constructor): that is up to the user's function
  Box(Box&&) noexcept(std::is_nothrow_move_constructible_v<F>) = default;
  ~Box() = default;

  Box& operator=(const Box& other) {
    if (this != &other) function_.emplace(*other);
    return *this;
  }
  Box& operator=(Box&& other) noexcept(std::is_nothrow_move_constructible_v<F>) {
    if (this != &other) function_.emplace(std::move(*other.function_));
    return *this;
  }
  // NOLINTEND(performance-noexcept-move-constructor)

  const F& operator*() const { return *function_; }
  const F* operator->() const { return &*function_; }

 private:
  std::optional<F> function_;
};

/// Whether an argument is a matrix of lanes or dual numbers.
template <class A>
inline constexpr bool is_lifted = false;
template <class T, int Rows, int Cols, int Layout, int MaxRows, int MaxCols>
inline constexpr bool is_lifted<Eigen::Matrix<T, Rows, Cols, Layout, MaxRows, MaxCols>> =
    !std::is_arithmetic_v<T>;

/// Applies `lower` to each entry of a lifted argument, and passes any other through.
template <class U, class A, class Lower>
decltype(auto) lowered(const A& argument, const Lower& lower) {
  if constexpr (is_lifted<A>) {
    return tabulate<Like<U, A>>(argument.rows(), argument.cols(),
                                [&](Index i, Index j) { return lower(argument(i, j)); });
  } else {
    return argument;
  }
}

template <class A, class = void>
struct ScalarArgument {
  using Type = A;
};
template <class A>
struct ScalarArgument<A, std::enable_if_t<is_lifted<A>>> {
  using Type = Like<ScalarOf<EntryOf<A>>, A>;
};

constexpr bool sizes_agree(int a, int b) {
  return a == b || a == Eigen::Dynamic || b == Eigen::Dynamic;
}

template <class R, class First, class... Rest>
Plain<First> first_parameter(R (*)(First, Rest...));
template <class R, class F, class First, class... Rest>
Plain<First> first_parameter(R (F::*)(First, Rest...) const);
template <class F>
auto first_parameter(const F&) -> decltype(first_parameter(&F::operator()));

template <class F>
using FirstParameter = decltype(first_parameter(std::declval<F>()));

/// False if `F` spells out another kind of vector. Eigen claims to convert any, and fails later.
template <class F, class X>
constexpr bool takes_vector() {
  if constexpr (detected<FirstParameter, F>) {
    if constexpr (is_eigen<FirstParameter<F>>) {
      return sizes_agree(rows_of<FirstParameter<F>>, rows_of<X>) &&
             std::is_same_v<EntryOf<FirstParameter<F>>, EntryOf<X>>;
    }
  }
  return true;
}

template <class F, class X, class... Args>
using ScalarResult = Plain<std::enable_if_t<
    takes_vector<F, X>(),
    std::invoke_result_t<const F&, const X&, const typename ScalarArgument<Args>::Type&...>>>;

template <class Result>
inline constexpr bool is_numeric = is_number<Result> || is_eigen<Result>;

}  // namespace detail

/// @cond INTERNAL
/// See `scalar_only`.
template <class F>
class ScalarOnly {
 public:
  static constexpr bool uses_differences = true;

  explicit ScalarOnly(F function) : function_(std::move(function)) {}

  template <class T, int N, class... Args,
            class Given = detail::ScalarResult<F, Vector<detail::ScalarOf<T>, N>, Args...>,
            class Result = detail::AsMatrix<std::enable_if_t<detail::is_numeric<Given>, Given>>>
  detail::Like<T, Result> operator()(const Vector<T, N>& x, const Args&... args) const {
    if constexpr ((detail::dual_depth<T>) > 0) {
      return by_differences<detail::Like<T, Result>>(std::index_sequence_for<T, Args...>{}, x,
                                                     args...);
    } else if constexpr (detail::width_of<T> > 1) {
      return slot_by_slot<T, Result>(x, args...);
    } else {
      return detail::convert<T>(detail::as_matrix(detail::call(*function_, x, args...)));
    }
  }

  const F& function() const { return *function_; }

  /// Lets the caller's check blame the result, not the arguments.
  template <class T, int N, class... Args,
            class Given = detail::ScalarResult<F, Vector<detail::ScalarOf<T>, N>, Args...>>
  std::enable_if_t<!detail::is_numeric<Given>> operator()(const Vector<T, N>& /*x*/,
                                                          const Args&... /*args*/) const {}

 private:
  template <class T, class Result, class... Args>
  detail::Like<T, Result> slot_by_slot(const Args&... args) const {
    std::array<Result, detail::width_of<T>> results;
    for (int l = 0; l < detail::width_of<T>; ++l) {
      const auto slot = [own = detail::stand_in(l)](const T& entry) {
        return detail::to_array(entry)[own];
      };
      results[l] = detail::as_matrix(
          detail::call(*function_, detail::lowered<detail::ScalarOf<T>>(args, slot)...));
      detail::require_size("the size of a model function's result", results[l].size(),
                           results[0].size());
    }
    return detail::tabulate<detail::Like<T, Result>>(
        results[0].rows(), results[0].cols(), [&](Index i, Index j) {
          return detail::generate<T>([&](int l) { return results[l](i, j); });
        });
  }

  template <class Result, std::size_t... Place, class... Args>
  Result by_differences(std::index_sequence<Place...> /*places*/, const Args&... args) const {
    using T = detail::EntryOf<Result>;
    using U = decltype(T::value);
    const auto value = [](const T& entry) { return entry.value; };
    const std::tuple<decltype(detail::lowered<U>(args, value))...> values{
        detail::lowered<U>(args, value)...};
    Result result = detail::convert<T>(std::apply(*this, values));
    (add_slopes<Place>(result, values, args), ...);
    return result;
  }

  /// The chain rule through one argument.
  template <std::size_t Place, class Result, class Values, class A>
  void add_slopes(Result& result, const Values& values, const A& argument) const {
    if constexpr (detail::is_lifted<A>) {
      using U = decltype(detail::EntryOf<A>::value);
      constexpr int size = Result::SizeAtCompileTime;
      const auto g = [&](const auto& point) {
        Values moved = values;
        std::get<Place>(moved) = point;
        const auto y = std::apply(*this, moved);
        return detail::tabulate<Vector<U, size>>(y.size(), [&](Index i) { return y(i); });
      };
      const auto varies = [&](Index j) {
        const auto& slopes = argument[j].slope;
        return detail::dual_depth<U> != 0 ||
               std::any_of(slopes.begin(), slopes.end(), [](const U& s) { return any(s != 0); });
      };
      const auto local = detail::by_differences<size>(g, result.size(), Euclidean{},
                                                      std::get<Place>(values), 0, {}, varies);
      for (Index j = 0; j < argument.size(); ++j) {
        for (Index i = 0; i < result.size(); ++i) {
          result(i) += argument[j].chain(U(0), local.jacobian(i, j));
        }
      }
    }
  }

  detail::Box<F> function_;
};
/// @endcond

/// Marks a function that runs only on `double` or `float`, because it reads a map or
/// calls other code. It is called once for each particle, and differentiated by central
/// differences. A function whose argument type is spelled out gets this treatment by itself.
template <class F>
ScalarOnly<F> scalar_only(F function) {
  return ScalarOnly<F>(std::move(function));
}

namespace detail {

/// The form in which a model keeps a user's function.
template <class F>
using Generic =
    std::conditional_t<std::is_pointer_v<F> || detected<OneCallOperator, F>, ScalarOnly<F>, F>;

/// Holds a user's function and forwards calls to it.
template <class F>
class Forwarding {
 public:
  explicit Forwarding(F function) : function_(Generic<F>(std::move(function))) {}

  template <class... Args>
  PFLOW_INLINE Called<Generic<F>, Args...> operator()(const Args&... args) const {
    return call(*function_, args...);
  }

 private:
  Box<Generic<F>> function_;
};

}  // namespace detail

/// @cond INTERNAL
/// See `finite_differences`.
template <class F>
struct FiniteDifferences : detail::Forwarding<F> {
  static constexpr bool uses_differences = true;
  FiniteDifferences(F function, double half_step)
      : detail::Forwarding<F>(std::move(function)), step(half_step) {}
  double step;
};
/// @endcond

/// Differentiates `function` by central differences. `step` is the distance to each side; zero
/// chooses one for each entry from the function's own scale.
template <class F>
FiniteDifferences<F> finite_differences(F function, double step = 0) {
  detail::require(detail::is_finite(step) && step >= 0, "the difference step", step,
                  "it must be finite and not negative");
  return {std::move(function), step};
}

/// @cond INTERNAL
/// See `with_jacobian`.
template <class F, class J>
struct WithJacobian : detail::Forwarding<F> {
  WithJacobian(F function, J derivative)
      : detail::Forwarding<F>(std::move(function)), jacobian(std::move(derivative)) {}
  detail::Forwarding<J> jacobian;
};
/// @endcond

/// Replaces dual numbers by your own Jacobian. `jacobian` takes the arguments of `function` and
/// returns the matrix. If it is generic it may return `std::pair{value, matrix}`, to share work.
template <class F, class J>
WithJacobian<F, J> with_jacobian(F function, J jacobian) {
  return {std::move(function), std::move(jacobian)};
}

/// @cond INTERNAL
/// See `elementwise`.
template <class F>
class Elementwise {
 public:
  explicit Elementwise(F function) : function_(std::move(function)) {}

  template <class T, int N, class... Args,
            class = std::invoke_result_t<const F&, const T&, const Args&...>>
  Vector<T, N> operator()(const Vector<T, N>& x, const Args&... args) const {
    return detail::tabulate<Vector<T, N>>(x.size(),
                                          [&](Index i) { return T((*function_)(x[i], args...)); });
  }

 private:
  detail::Box<F> function_;
};
/// @endcond

/// Applies a generic function of one number to each component. Its Jacobian stays diagonal.
template <class F>
Elementwise<F> elementwise(F function) {
  return Elementwise<F>(std::move(function));
}

/// @cond INTERNAL
/// See `linear`.
template <class S, int Rows, int Cols>
class Linear {
 public:
  explicit Linear(const Matrix<S, Rows, Cols>& matrix) : map_(matrix) {
    detail::require_finite("the model matrix", matrix);
  }

  template <class T, int N,
            class = std::enable_if_t<N == Cols || N == Eigen::Dynamic || Cols == Eigen::Dynamic>>
  PFLOW_INLINE Vector<T, Rows> operator()(const Vector<T, N>& x) const {
    detail::require_size("the model matrix's column count", map_.matrix().cols(), x.size());
    return map_(x);
  }

  const detail::LinearMap<S, Rows, Cols>& map() const { return map_; }

 private:
  detail::LinearMap<S, Rows, Cols> map_;
};
/// @endcond

/// The function x -> `matrix` x. Filters know that its Jacobian is constant, and share work.
template <class M, class A = detail::AsMatrix<M>>
Linear<detail::EntryOf<A>, detail::rows_of<A>, detail::cols_of<A>> linear(const M& matrix) {
  return Linear<detail::EntryOf<A>, detail::rows_of<A>, detail::cols_of<A>>(
      detail::as_matrix(matrix));
}

}  // namespace pflow
