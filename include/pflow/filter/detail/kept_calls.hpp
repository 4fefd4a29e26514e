/// @file
/// Calls of `predict` and `update` with copies of their arguments, which can be made again. Their
/// types are erased, so that one list holds the calls of any sensors.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <pflow/core/report.hpp>
#include <pflow/kalman/gate.hpp>
#include <pflow/model/detail/call.hpp>
#include <pflow/model/observation.hpp>
#include <pflow/posterior/detail/terms.hpp>
#include <tuple>
#include <vector>

namespace pflow::detail {

struct Elapsed {};

template <class Range>
struct AssociatedScan;

/// A type that keeps an argument's value after the caller's own has gone.
template <class T>
struct Owner {
  using Type = Evaluated<T>;
  static void assign(Type& kept, const T& given) { kept = given; }
  static Type make(const T& given) { return given; }
};

template <class View, class T>
struct RangeOwner {
  using Type = std::vector<std::remove_const_t<T>>;
  static void assign(Type& kept, const View& given) {
    kept.assign(std::begin(given), std::end(given));
  }
  static Type make(const View& given) { return Type(std::begin(given), std::end(given)); }
};

template <class T>
struct Owner<Span<T>> : RangeOwner<Span<T>, T> {};
template <class T>
struct Owner<std::initializer_list<T>> : RangeOwner<std::initializer_list<T>, T> {};
template <class T, std::size_t N>
struct Owner<T[N]> : RangeOwner<T[N], T> {};

template <class T>
using OwnerOf = Owner<std::remove_cv_t<std::remove_reference_t<T>>>;

template <class... T>
struct Owner<std::tuple<T...>> {
  using Type = std::tuple<typename OwnerOf<T>::Type...>;

  static void assign(Type& kept, const std::tuple<T...>& given) {
    assign_each(kept, given, std::index_sequence_for<T...>{});
  }
  static Type make(const std::tuple<T...>& given) {
    return std::apply([](const auto&... one) { return Type(OwnerOf<T>::make(one)...); }, given);
  }

  template <std::size_t... I>
  static void assign_each(Type& kept, const std::tuple<T...>& given,
                          std::index_sequence<I...> /*places*/) {
    (OwnerOf<T>::assign(std::get<I>(kept), std::get<I>(given)), ...);
  }
};

template <class Range>
struct Owner<AssociatedScan<Range>> {
  static_assert(never<Range>,
                "pflow: OutOfSequence makes updates again, so it cannot fill in associations. "
                "Pass the detections alone.");
};

template <class T>
const T& passed(const T& kept, double /*span*/) {
  return kept;
}
template <class T>
const T& passed(const std::reference_wrapper<T>& kept, double /*span*/) {
  return kept.get();
}
inline double passed(Elapsed /*kept*/, double span) { return span; }

/// Whether these arguments of `update` hold no measured number, as when every entry is missing.
template <class Model, class First, class... Rest>
bool measures_nothing(const Model& model, const First& first,
                      [[maybe_unused]] const Rest&... rest) {
  if constexpr ((std::is_same_v<Rest, Gate> && ...)) {
    return !detail::informs(model.observe_even_exact(model.likelihood(), first));
  } else {
    return !detail::informs(model.observe_even_exact(first, std::get<0>(std::tie(rest...))));
  }
}

template <class Filter>
struct KeptCall {
  virtual ~KeptCall() = default;
  virtual std::unique_ptr<KeptCall> clone() const = 0;
  /// An address that only calls of one type share. `typeid` would need RTTI.
  virtual const void* kind() const = 0;
  /// `span` stands in for an argument that is `elapsed`.
  virtual Report run(Filter& filter, double span) const = 0;
  virtual bool is_empty(const Filter& filter) const = 0;

  double time = 0;
  bool takes_elapsed = false;
  /// Set by a replay, for a measurement that would cut a prediction and then change nothing.
  mutable bool is_skipped = false;
};

template <class Filter, bool Predicts, class... Args>
class CallWith final : public KeptCall<Filter> {
  using Given = std::tuple<const Args&...>;
  using Kept = typename Owner<Given>::Type;

 public:
  static constexpr bool is_reusable = std::is_copy_assignable_v<Kept>;
  static inline char tag = 0;

  explicit CallWith(const Args&... args) : kept_(Owner<Given>::make(Given(args...))) {
    this->takes_elapsed = (std::is_same_v<Args, Elapsed> || ...);
  }

  void assign(const Args&... args) { Owner<Given>::assign(kept_, Given(args...)); }

  std::unique_ptr<KeptCall<Filter>> clone() const override {
    return std::make_unique<CallWith>(*this);
  }

  const void* kind() const override { return is_reusable ? &tag : nullptr; }

  Report run(Filter& filter, double span) const override {
    return std::apply(
        [&](const auto&... kept) -> Report {
          if constexpr (Predicts) {
            filter.predict(passed(kept, span)...);
            return {};
          } else {
            return filter.update(passed(kept, span)...);
          }
        },
        kept_);
  }

  bool is_empty([[maybe_unused]] const Filter& filter) const override {
    if constexpr (Predicts || !is_filter<Filter>) {
      return false;
    } else {
      return std::apply(
          [&](const auto&... kept) { return measures_nothing(filter.model(), passed(kept, 0)...); },
          kept_);
    }
  }

 private:
  Kept kept_;
};

/// Calls in the order of their times. New ones take over the memory of those that were removed.
template <class Filter, bool Predicts>
class KeptCalls {
  using Pointer = std::unique_ptr<KeptCall<Filter>>;

 public:
  KeptCalls() = default;
  KeptCalls(const KeptCalls& other) {
    for (const Pointer& call : other.calls_) calls_.push_back(call->clone());
  }
  KeptCalls(KeptCalls&&) noexcept = default;
  ~KeptCalls() = default;
  KeptCalls& operator=(KeptCalls other) noexcept {
    calls_.swap(other.calls_);
    return *this;
  }

  std::size_t size() const { return calls_.size(); }
  const KeptCall<Filter>& operator[](std::size_t place) const { return *calls_[place]; }

  /// How many calls are earlier than `time`.
  std::size_t before(double time) const {
    return count([&](const Pointer& call) { return call->time < time; });
  }

  /// How many are no later.
  std::size_t up_to(double time) const {
    return count([&](const Pointer& call) { return call->time <= time; });
  }

  /// Puts a call after all that are no later, and gives its place.
  template <class... Args>
  std::size_t insert(double time, const Args&... args) {
    Pointer call = make(args...);
    call->time = time;
    call->is_skipped = false;
    const std::size_t place = up_to(time);
    calls_.insert(at(place), std::move(call));
    return place;
  }

  void remove(std::size_t first, std::size_t end) {
    spare_.reserve(spare_.size() + end - first);
    for (std::size_t place = first; place < end; ++place) {
      if (calls_[place]->kind() != nullptr) spare_.push_back(std::move(calls_[place]));
    }
    calls_.erase(at(first), at(end));
  }

 private:
  typename std::vector<Pointer>::iterator at(std::size_t place) {
    return calls_.begin() + static_cast<std::ptrdiff_t>(place);
  }

  template <class Predicate>
  std::size_t count(const Predicate& holds) const {
    const auto end = std::partition_point(calls_.begin(), calls_.end(), holds);
    return static_cast<std::size_t>(end - calls_.begin());
  }

  template <class... Args>
  Pointer make(const Args&... args) {
    using Call = CallWith<Filter, Predicts, Args...>;
    if constexpr (Call::is_reusable) {
      for (auto spare = spare_.rbegin(); spare != spare_.rend(); ++spare) {
        if ((*spare)->kind() != &Call::tag) continue;
        static_cast<Call&>(**spare).assign(args...);
        spare->swap(spare_.back());
        Pointer call = std::move(spare_.back());
        spare_.pop_back();
        return call;
      }
    }
    return std::make_unique<Call>(args...);
  }

  std::vector<Pointer> calls_;
  std::vector<Pointer> spare_;
};

}  // namespace pflow::detail
