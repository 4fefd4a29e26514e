/// @file
/// Calls a user's function, and refuses an Eigen expression that outlives its operands.
///
/// `F * x` and `x + dt * vector(x[1], -x[0])` both return expressions that refer to matrices. Their
/// types cannot tell whether those still exist, but their addresses can: the locals and temporaries
/// of a function that has returned lie just beyond the top of the stack.
#pragma once

#include <cstdint>
#include <pflow/math/detail/linear_map.hpp>

// The top of a function's frame. On AArch64, g++ keeps the frame pointer at its bottom, and clang's
// canonical frame address leaves out the frame record.
#if defined(__clang__) && defined(__aarch64__)
#define PFLOW_FRAME_ADDRESS() (reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) + 16)
#elif defined(__GNUC__)
#define PFLOW_FRAME_ADDRESS() reinterpret_cast<std::uintptr_t>(__builtin_dwarf_cfa())
#else
#include <intrin.h>
#define PFLOW_FRAME_ADDRESS() reinterpret_cast<std::uintptr_t>(_AddressOfReturnAddress())
#endif

namespace pflow::detail {

template <class T>
inline constexpr bool is_pair = false;
template <class A, class B>
inline constexpr bool is_pair<std::pair<A, B>> = true;

/// Only declared: it matches an expression, but not a matrix that owns its values.
template <class Derived>
std::enable_if_t<!std::is_base_of_v<Eigen::PlainObjectBase<Derived>, Derived>,
                 typename Derived::PlainObject>
evaluated(const Eigen::DenseBase<Derived>*);

template <class T>
using OfExpression = decltype(evaluated(std::declval<T*>()));

template <class T, class = void>
struct Evaluation {
  using Type = T;
};
template <class T>
struct Evaluation<T, std::void_t<OfExpression<T>>> {
  using Type = OfExpression<T>;
};
template <class A, class B>
struct Evaluation<std::pair<A, B>> {
  using Type = std::pair<typename Evaluation<A>::Type, typename Evaluation<B>::Type>;
};

/// A type that owns its values: a matrix for an Eigen expression or view, and otherwise `T`.
template <class T>
using Evaluated = typename Evaluation<T>::Type;

/// The stack that a returned function has left, apart from the result that it put there.
struct DeadStack {
  std::uintptr_t top;
  const void* result;
  std::size_t result_size;

  PFLOW_COLD void require_outside(const void* operand) const {
    // An address further below the top is taken for the heap or a global.
    constexpr std::uintptr_t largest_frame = 65536;
    const auto address = reinterpret_cast<std::uintptr_t>(operand);
    const bool in_result = address - reinterpret_cast<std::uintptr_t>(result) < result_size;
    require(in_result || address >= top || top - address > largest_frame,
            "a model function's result", "an Eigen expression of its own locals or temporaries",
            "those are gone once it returns: write `return (...).eval();`");
  }
};

template <class E>
using HasTwoOperands = decltype(std::declval<const E&>().lhs(), std::declval<const E&>().rhs());
template <class E>
using HasOneOperand = decltype(std::declval<const E&>().nestedExpression());
template <class E>
using HasChoice = decltype(std::declval<const E&>().conditionMatrix());

/// Walks the expression tree, and throws if a node or its data lies in the dead stack.
template <class E>
void require_alive(const E& node, const DeadStack& dead) {
  dead.require_outside(&node);
  if constexpr (is_pair<E>) {
    require_alive(node.first, dead);
    require_alive(node.second, dead);
  } else if constexpr (detected<HasTwoOperands, E>) {
    require_alive(node.lhs(), dead);
    require_alive(node.rhs(), dead);
  } else if constexpr (detected<HasOneOperand, E>) {
    require_alive(node.nestedExpression(), dead);
  } else if constexpr (detected<HasChoice, E>) {
    require_alive(node.conditionMatrix(), dead);
    require_alive(node.thenMatrix(), dead);
    require_alive(node.elseMatrix(), dead);
  } else if constexpr (std::is_base_of_v<Eigen::DiagonalBase<E>, E>) {
    require_alive(node.diagonal(), dead);
  } else if constexpr (std::is_base_of_v<Eigen::MapBase<E, Eigen::ReadOnlyAccessors>, E>) {
    dead.require_outside(node.data());
  }
}

/// Never inlined, so that its frame starts where that of its caller's next call will.
PFLOW_COLD inline std::uintptr_t top_of_stack() {
  const volatile std::uintptr_t top = PFLOW_FRAME_ADDRESS();
  return top;
}

template <class F>
using OneCallOperator = decltype(&F::operator());
template <class F, class Result, class... Parameter>
using CallOperator = decltype(static_cast<Result (F::*)(Parameter...) const>(&F::operator()));

/// Calls `f` once, to see where the operands of its result lie.
///
/// The arguments that `f` copies or converts lie in this frame, and do outlive the call. Such an
/// `f` is called through an opaque pointer, so that its own locals stay out of this frame.
template <class F, class X, class... Args>
PFLOW_COLD bool require_lasting_result(const F& f, X& x, Args&... args) {
  using Result = decltype(f(x, args...));
  const auto check = [](std::uintptr_t top, const Result& result) {
    require_alive(result, {top, &result, sizeof result});
  };
  if constexpr (std::is_pointer_v<F>) {
    const volatile F opaque = f;
    check(top_of_stack(), opaque(x, args...));
  } else if constexpr (detected<OneCallOperator, F>) {
    const volatile OneCallOperator<F> opaque = &F::operator();
    check(top_of_stack(), (f.*opaque)(x, args...));
  } else if constexpr (detected<CallOperator, F, Result, Plain<X>, Plain<Args>...>) {
    const volatile CallOperator<F, Result, Plain<X>, Plain<Args>...> opaque = &F::operator();
    check(top_of_stack(), (f.*opaque)(x, args...));
  } else if constexpr (detected<CallOperator, F, Result, Plain<X>, Args&...>) {
    const volatile CallOperator<F, Result, Plain<X>, Args&...> opaque = &F::operator();
    check(top_of_stack(), (f.*opaque)(x, args...));
  } else {
    check(PFLOW_FRAME_ADDRESS(), f(x, args...));
  }
  return true;
}

template <class F, class... Args>
using Called = Evaluated<std::invoke_result_t<const F&, const Args&...>>;

/// f(args...), evaluated if it is an expression. The check runs once for each type of call.
template <class F, class... Args, class Result = std::invoke_result_t<const F&, Args&...>>
PFLOW_INLINE Evaluated<Result> call(const F& f, Args&&... args) {
  if constexpr (!std::is_same_v<Evaluated<Result>, Result>) {
    [[maybe_unused]] static const bool checked = require_lasting_result(f, args...);
  }
  return f(args...);
}

}  // namespace pflow::detail

#undef PFLOW_FRAME_ADDRESS
