/// @file
/// The terms of a product of sums, of which there would be exponentially many.
///
/// The first parts are multiplied out in full. The later ones are split only in the term that takes
/// the first term of all before them, by (a + b) rest = a rest + b rest, where the second `rest`
/// stays whole. So the terms always add up to the product, and "no outlier at all" is one of them.
#pragma once

#include <pflow/model/observation.hpp>

namespace pflow::detail {

/// Meets the parts in order, counts the product's terms, and says what each part gives to one.
class TermWalk {
 public:
  static constexpr Index whole = -1;

  TermWalk() = default;

  /// For term k of the product that `counted` has walked through.
  TermWalk(const TermWalk& counted, Index k)
      : digits_(k < counted.full_ ? k : 0), later_((k == 0 ? counted.terms_ : k) - counted.full_) {}

  Index terms() const { return terms_; }

  /// Which of the next part's `n` terms is taken, or `whole`.
  Index next(Index n) {
    if (n == 1) return 0;
    if (terms_ == full_ && full_ * n <= most_in_full) {
      terms_ = full_ *= n;
      return std::exchange(digits_, digits_ / n) % n;
    }
    if (terms_ >= enough) return whole;
    terms_ += n - 1;
    const Index place = std::exchange(later_, later_ - (n - 1));
    if (place < 0) return whole;
    return place < n - 1 ? place + 1 : 0;
  }

 private:
  static constexpr Index most_in_full = 16;
  static constexpr Index enough = 32;

  Index full_ = 1;
  Index terms_ = 1;
  Index digits_ = 0;
  Index later_ = 0;
};

/// The parts of one term of the product of `Parts`. Any may be whole, so none is known to be
/// Gaussian.
template <class Parts>
struct TermParts {
  using Read = typename Parts::Read;
  static constexpr bool has_covariance = false;
  static constexpr bool is_linear = false;
  static constexpr bool is_gaussian = false;
  static constexpr bool has_terms = false;
  static constexpr bool has_misfit = Parts::has_misfit;

  const Parts* parts;
  TermWalk start;

  template <class Visit>
  void visit(const Visit& visit_part) const {
    TermWalk walk = start;
    parts->visit([&](const auto& part) {
      const Index k = walk.next(term_count(part));
      if (k == TermWalk::whole) return visit_part(part);
      visit_part(term_of(part, k));
    });
  }
};

}  // namespace pflow::detail
