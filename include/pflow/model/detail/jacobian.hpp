/// @file
/// Calls model functions and differentiates them: by dual numbers, unless a wrapper from
/// function.hpp says otherwise.
#pragma once

#include <pflow/model/detail/named_components.hpp>

namespace pflow::detail {

// Each check is a class of its own, so that it fires once however many number types meet it.
// In a constructor it is evaluated last, so Clang does not follow it with more errors.
template <class F>
struct WrongArguments {
  WrongArguments() {
    static_assert(
        never<F>,
        "pflow: a model function cannot be called with its arguments. A transition takes "
        "(state, inputs...), or (state, noise, inputs...) if it is noise-driven; a "
        "measurement function takes the state, and then the further arguments of a "
        "pflow::Reading{z, ...} or of likelihood.sample(x, random, ...), which simulate cannot "
        "give; a log-density takes (state, z).");
  }
};

template <class F>
struct WrongResult {
  WrongResult() {
    static_assert(
        never<F>,
        "pflow: a model function returns the wrong type or size. It must return one number "
        "or an Eigen matrix, sized as the state, covariance or Jacobian that it stands for.");
  }
};

template <class Result, int Rows, int Cols>
constexpr bool has_shape() {
  if constexpr (is_number<Result>) {
    return sizes_agree(Rows, 1) && sizes_agree(Cols, 1);
  } else if constexpr (is_eigen<Result>) {
    return sizes_agree(Rows, rows_of<Result>) && sizes_agree(Cols, cols_of<Result>);
  } else {
    return false;
  }
}

/// What the function `F` returned, as an `M` of this size.
template <class M, class F, class Result>
PFLOW_INLINE M conform(Result&& result, Index rows, Index cols) {
  if constexpr (!has_shape<Plain<Result>, rows_of<M>, cols_of<M>>()) {
    static_cast<void>(WrongResult<F>{});
    return M{};
  } else if constexpr (std::is_same_v<Plain<Result>, M>) {
    require_size("the row count of a model function's result", result.rows(), rows);
    require_size("the column count of a model function's result", result.cols(), cols);
    return std::forward<Result>(result);
  } else {
    const auto plain = as_matrix(result);
    require_size("the row count of a model function's result", plain.rows(), rows);
    require_size("the column count of a model function's result", plain.cols(), cols);
    return tabulate<M>(rows, cols, [&](Index i, Index j) { return EntryOf<M>(plain(i, j)); });
  }
}

/// Whether `F` takes these arguments and returns this shape, and the error to raise if not.
template <int Rows, int Cols, class F, class... Args>
struct Call {
  static constexpr bool is_valid() {
    if constexpr (std::is_invocable_v<const F&, const Args&...>) {
      return has_shape<Plain<std::invoke_result_t<const F&, const Args&...>>, Rows, Cols>();
    } else {
      return false;
    }
  }

  using Fault = std::conditional_t<std::is_invocable_v<const F&, const Args&...>, WrongResult<F>,
                                   WrongArguments<F>>;
};

/// f(args...) as an `M` of this size. One that is an `M` already is not copied.
template <class M, class F, class... Args>
PFLOW_INLINE M call_as(const F& f, Index rows, Index cols, const Args&... args) {
  if constexpr (std::is_same_v<decltype(call(f, args...)), M> &&
                M::SizeAtCompileTime != Eigen::Dynamic) {
    require_size("the row count of a model function's result", M::RowsAtCompileTime, rows);
    require_size("the column count of a model function's result", M::ColsAtCompileTime, cols);
    return call(f, args...);
  } else {
    return conform<M, F>(call(f, args...), rows, cols);
  }
}

template <class M, class F, class... Args>
PFLOW_COLD M call_on_every_path(const F& f, Index rows, Index cols, const Args&... args) {
  return every_path<EntryOf<M>>([&] { return call_as<M>(f, rows, cols, args...); });
}

/// f(args...) as an `M` of this size, right in each slot whichever branches it takes.
template <class M, class F, class... Args>
PFLOW_INLINE M conformed_call(const F& f, Index rows, Index cols, const Args&... args) {
  [[maybe_unused]] const Path<EntryOf<M>> path;
  // One named result is built in the caller's place. A copy of many lanes is slow.
  M result = call_as<M>(f, rows, cols, args...);
  if constexpr (width_of<EntryOf<M>> != 1) {
    if (path.diverged()) result = call_on_every_path<M>(f, rows, cols, args...);
  }
  return result;
}

/// f(x, args...) as a vector of `size` numbers of the type in x.
template <int Size, class F, class T, int N, class... Args>
PFLOW_INLINE Vector<T, Size> evaluate(const F& f, Index size, const Vector<T, N>& x,
                                      const Args&... args) {
  using Checked = Call<Size, 1, F, Vector<T, N>, Args...>;
  if constexpr (Checked::is_valid()) {
    return conformed_call<Vector<T, Size>>(f, size, 1, x, args...);
  } else {
    static_cast<void>(typename Checked::Fault{});
    return {};
  }
}

template <int Size, class F, class Tuple, std::size_t... I, class... X>
PFLOW_INLINE auto evaluate_places(const F& f, Index size, [[maybe_unused]] const Tuple& rest,
                                  std::index_sequence<I...> /*places*/, const X&... x) {
  return evaluate<Size>(f, size, x..., std::get<I>(rest)...);
}

/// `evaluate` of f(x..., rest...). The lambda of a `std::apply` would not always be inlined.
template <int Size, class F, class... Rest, class... X>
PFLOW_INLINE auto evaluate_with(const F& f, Index size, const std::tuple<Rest...>& rest,
                                const X&... x) {
  return evaluate_places<Size>(f, size, rest, std::index_sequence_for<Rest...>{}, x...);
}

/// How many derivatives one call takes. Scalars go in packs, so more of them fit the registers.
template <class T>
constexpr int directions_for(int size) {
  const int most = pack_width<T>(4) > 1 ? 16 : 8;
  if (size == Eigen::Dynamic) return 8;
  return size > most || (most == 16 && size > 12) ? most : size;
}

/// Forward differentiation of the generic `g`, a few directions at a time.
template <int Rows, class G, class T, int N>
PFLOW_INLINE DenseLinearised<T, Rows, N> by_duals(const G& g, Index rows, const Vector<T, N>& x) {
  constexpr int directions = directions_for<T>(N);
  using D = Dual<T, directions>;
  DenseLinearised<T, Rows, N> result;
  result.value.resize(rows);
  result.jacobian.resize(rows, x.size());
  auto seeds = sized<Vector<D, N>>(x.size());
  for (Index first = 0; first < x.size(); first += directions) {
    // After the first call, only the seeds of the last directions and of these change.
    const Index end = first == 0 ? x.size() : std::min(x.size(), first + directions);
    for (Index i = std::max<Index>(first - directions, 0); i < end; ++i) {
      seeds[i] = D(x[i]);
      if (i >= first && i < first + directions) seeds[i].slope[i - first] = T(1);
    }
    const auto y = g(std::as_const(seeds));
    for (Index i = 0; i < y.size(); ++i) {
      result.value[i] = y[i].value;
      for (int k = 0; k < directions && first + k < x.size(); ++k) {
        result.jacobian(i, first + k) = y[i].slope[k];
      }
    }
  }
  return result;
}

template <class S, int Rows, int Cols>
void take_linear_map(const LinearMap<S, Rows, Cols>&);

// These ask for the library's own types, since a user's functor may have members of any name.
template <class F>
using HasMap = decltype(take_linear_map(std::declval<const F&>().map()));
template <class F>
inline constexpr bool has_constant_jacobian = detected<HasMap, F>;

template <class F>
double given_step(const ScalarOnly<F>& /*f*/) {
  return 0;
}
template <class F>
double given_step(const FiniteDifferences<F>& f) {
  return f.step;
}

template <class Which, class F>
auto given_step(const NamedComponents<Which, F>& f) -> decltype(given_step(f.function())) {
  return given_step(f.function());
}

template <class F>
using UsesDifferences = decltype(detail::given_step(std::declval<const F&>()));

template <class F>
inline constexpr bool has_own_jacobian = false;
template <class F, class J>
inline constexpr bool has_own_jacobian<WithJacobian<F, J>> = true;

template <class F>
inline constexpr bool is_elementwise = false;
template <class F>
inline constexpr bool is_elementwise<Elementwise<F>> = true;

/// Differentiates `g`, which calls the model function `f`, by the method that `f` asks for.
template <int Rows, class F, class G, class Space, class T, int N>
PFLOW_INLINE DenseLinearised<T, Rows, N> differentiate(
    const F& f, const G& g, Index rows, const Space& space, const Vector<T, N>& x,
    [[maybe_unused]] const StepSearch& search = {}) {
  if constexpr (detected<UsesDifferences, F>) {
    using Flat = std::conditional_t<is_flat<Space>, Space, Euclidean>;
    static_cast<void>(space);
    return by_differences<Rows>(g, rows, Flat{}, x, detail::given_step(f), search);
  } else {
    return by_duals<Rows>(g, rows, x);
  }
}

/// A `DenseLinearised` that stays in the pair to which a function wrote it, since a copy of a
/// Jacobian in lanes can cost as much as using it.
template <class V, class J>
class LinearisedPair {
  std::pair<V, J> both_;

 public:
  const V& value = both_.first;
  const J& jacobian = both_.second;

  /// `call` returns the pair, and `conformed` the same as a checked `Linearised`.
  template <class Call, class Conformed>
  PFLOW_INLINE LinearisedPair(const Call& call, [[maybe_unused]] const Conformed& conformed,
                              [[maybe_unused]] const Path<EntryOf<V>>& path)
      : both_(call()) {
    if constexpr (width_of<EntryOf<V>> != 1) {
      if (!path.diverged()) return;
      const auto each = every_path<EntryOf<V>>(conformed);
      both_ = {each.value, each.jacobian};
    }
  }

  LinearisedPair(const LinearisedPair& other) : both_(other.both_) {}
  LinearisedPair& operator=(const LinearisedPair&) = delete;
};

template <int Rows, class F, class T, int N, class... Args>
auto by_own_jacobian(const F& f, Index rows, const Vector<T, N>& x, const Args&... args) {
  using J = decltype(f.jacobian);
  using Jacobian = Storable<T, Rows, N>;
  using Result = DenseLinearised<T, Rows, N>;
  if constexpr (!std::is_invocable_v<const J&, const Vector<T, N>&, const Args&...>) {
    static_cast<void>(WrongArguments<J>{});
    return Result{};
  } else if constexpr (is_pair<Plain<decltype(f.jacobian(x, args...))>>) {
    using Given = Plain<decltype(f.jacobian(x, args...))>;
    const auto conformed = [&]() -> Result {
      auto both = f.jacobian(x, args...);
      return {conform<Vector<T, Rows>, J>(std::move(both.first), rows, 1),
              conform<Jacobian, J>(std::move(both.second), rows, x.size())};
    };
    // Fixed sizes need no check.
    if constexpr (Jacobian::SizeAtCompileTime != Eigen::Dynamic &&
                  std::is_same_v<Given, std::pair<Vector<T, Rows>, Jacobian>>) {
      return LinearisedPair<Vector<T, Rows>, Jacobian>([&] { return f.jacobian(x, args...); },
                                                       conformed, Path<T>{});
    } else {
      return on_every_path<T>(conformed);
    }
  } else {
    return Result{evaluate<Rows>(f, rows, x, args...),
                  conformed_call<Jacobian>(f.jacobian, rows, x.size(), x, args...)};
  }
}

/// f(x, args...) and its Jacobian by x: a matrix, `Slopes` or a reference to a `LinearMap`.
template <int Rows, class F, class Space, class T, int N, class... Args>
PFLOW_INLINE auto linearise(const F& f, Index rows, const Space& space, const Vector<T, N>& x,
                            const Args&... args) {
  if constexpr (has_constant_jacobian<F>) {
    return Linearised<Vector<T, Rows>, decltype(f.map())>{evaluate<Rows>(f, rows, x, args...),
                                                          f.map()};
  } else if constexpr (is_elementwise<F>) {
    using D = Dual<T, 1>;
    const auto seeded = [&](Index i) { return D{make_dual<1>(x[i], [](int) { return T(1); })}; };
    const auto y = evaluate<Rows>(f, rows, tabulate<Vector<D, N>>(x.size(), seeded), args...);
    return Linearised<Vector<T, Rows>, Slopes<T, Rows>>{
        tabulate<Vector<T, Rows>>(rows, [&](Index i) { return y[i].value; }),
        {tabulate<Vector<T, Rows>>(rows, [&](Index i) { return y[i].slope[0]; })}};
  } else if constexpr (is_named<F>) {
    const auto places = f.places(x.size(), args...);
    const auto own =
        detail::linearise<Rows>(f.function(), rows, space, entries_at(x, places), args...);
    const auto& slopes = dense(own.jacobian);
    DenseLinearised<T, Rows, N> whole{own.value, zeros<Storable<T, Rows, N>>(rows, x.size())};
    for (Index j = 0; j < places.size(); ++j) {
      for (Index i = 0; i < rows; ++i) whole.jacobian(i, places[j]) += slopes(i, j);
    }
    return whole;
  } else if constexpr (has_own_jacobian<F>) {
    return by_own_jacobian<Rows>(f, rows, x, args...);
  } else {
    const auto g = [&](const auto& point) { return evaluate<Rows>(f, rows, point, args...); };
    return differentiate<Rows>(f, g, rows, space, x);
  }
}

/// The derivative of `plus(x, tangent)` at a zero tangent.
template <class Space, class T, int N>
auto plus_jacobian(const Space& space, const Vector<T, N>& x) {
  const auto moved = [&](const auto& tangent) {
    return space.plus(convert<EntryOf<decltype(tangent)>>(x), tangent);
  };
  constexpr int size = Space::tangent_size;
  return by_duals<N>(moved, x.size(), zeros<Vector<T, size>>(size)).jacobian;
}

/// The derivative of `minus(a, origin)` by a.
template <class Space, class T, int N>
auto minus_jacobian(const Space& space, const Vector<T, N>& a, const Vector<T, N>& origin) {
  const auto offset = [&](const auto& point) {
    return space.minus(point, convert<EntryOf<decltype(point)>>(origin));
  };
  return by_duals<Space::tangent_size>(offset, Space::tangent_size, a).jacobian;
}

/// Whether `linearise` would pass dual numbers through the whole of F.
template <class F>
inline constexpr bool takes_duals = !has_constant_jacobian<F> && !is_elementwise<F> &&
                                    !has_own_jacobian<F> && !detected<UsesDifferences, F>;

/// The derivative of the generic `g`, from states to states, between their tangent spaces. One pass
/// of dual numbers through all three functions spares the products of their Jacobians.
template <class Space, class G, class T, int N>
Matrix<T, Space::tangent_size> tangent_jacobian(const Space& space, const G& g,
                                                const Vector<T, N>& x) {
  const auto offset = [&](const auto& tangent) {
    using D = EntryOf<decltype(tangent)>;
    const Vector<D, N> y = g(space.plus(convert<D>(x), tangent));
    return space.minus(y, tabulate<Vector<D, N>>(y.size(), [&](Index i) { return D(y[i].value); }));
  };
  constexpr int size = Space::tangent_size;
  return by_duals<size>(offset, size, zeros<Vector<T, size>>(size)).jacobian;
}

}  // namespace pflow::detail
