/// @file
/// The probabilities of discrete alternatives, from weighted particles.
///
/// That of a mode is the weight of its particles. That of a scan's term j is the sum of
/// w L_j(x) / L(x) over the posterior's particles, where the likelihood L is the sum of its terms
/// L_j.
#pragma once

#include <pflow/exec/executor.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail {

/// The posterior mean of each term's share of the likelihood.
template <class Set, class Scan, class Result>
void find_associations(const Set& posterior, const Scan& scan, const Executor& executor,
                       Result& result) {
  using Block = typename Set::Block;
  auto& shares = result.detections;
  // The miss comes last, until the ranks have added theirs.
  shares.assign(static_cast<std::size_t>(scan.terms()), 0.0);
  for (Index first = 0; first < posterior.size(); first += width_of<Block>) {
    const auto p = as_matrix(Scan::Read::read(posterior.template block<Block>(first)));
    const Block total = scan.log_density(p);
    const auto add_share = [&](Index j, const Block& log_term) {
      const auto share = to_array(select(finite_mask(total), exp(log_term - total), Block(0)));
      for (Index i = first; i < std::min(posterior.size(), first + width_of<Block>); ++i) {
        shares[j] += posterior.weight(i) * share[i - first];
      }
    };
    scan.for_each_detection(p, add_share);
    add_share(scan.detections(), scan.log_miss(p));
  }
  executor.sum_over_ranks(shares);
  result.missed = shares.back();
  shares.pop_back();
}

/// The weight of each value that the last component of the state can take.
template <int Modes, class Set>
Vector<double, Modes> mode_shares(const Set& set, const Executor& executor) {
  Vector<double, Modes> shares = Vector<double, Modes>::Zero();
  for (Index i = 0; i < set.size(); ++i) {
    const auto mode = set.table().template get<typename Set::Scalar>(i, Set::state_size - 1);
    for (Index k = 0; k < Modes; ++k) shares[k] += mode == k ? set.weight(i) : 0;
  }
  executor.sum_over_ranks({shares.data(), Modes});
  return shares;
}

}  // namespace pflow::detail
