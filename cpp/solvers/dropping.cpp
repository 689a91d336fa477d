#include "solvers/dropping.hpp"

#include <numeric>

namespace manyfit {
namespace {

// Takes in a row by Givens rotations, and overwrites it.
void absorb(TermTriangle& t, double* row) {
  for (Index j = 0, size = t.r.count; j < size; ++j) {
    double* top = t.r[j];
    if (row[j] == 0 || (top[j] == 0 && std::abs(row[j]) <= t.rank_tolerance[j])) continue;
    const double length = std::sqrt(top[j] * top[j] + row[j] * row[j]);
    if (length == 0) continue;
    rotate_pair(top + j + 1, row + j + 1, size - j - 1, top[j] / length, row[j] / length);
    top[j] = length;
  }
}

void count_columns(const TermTriangle& t, Index begin, Index end, Trial& trial) {
  trial.size += end - begin;
  for (Index j = begin; j < end; ++j) trial.rank += t.r[j][j] != 0;
}

// `to` gets the columns from `end` on, once those in [begin, end) are gone.
void drop_columns(const TermTriangle& from, Index begin, Index end, TermTriangle& to, std::vector<double>& row) {
  const Index size = from.r.count - end;
  to.before = from.before;
  count_columns(from, 0, begin, to.before);
  to.rank_tolerance.assign(from.rank_tolerance.begin() + end, from.rank_tolerance.end());
  to.r.resize(size, size);
  for (Index i = 0; i < size; ++i) std::copy_n(from.r[end + i] + end + i, size - i, to.r[i] + i);
  for (Index i = begin; i < end; ++i) {
    row.assign(from.r[i] + end, from.r[i] + end + size);
    absorb(to, row.data());
  }
}

class Dropper {
 public:
  Dropper(const SubsetSearch& search, Job& job) : search_(search), job_(job) {}

  Index width(Index term) const { return std::ssize(search_.candidates[term]); }

  // The whole of `from` without each term.
  std::vector<Trial> without_each(const TermTriangle& from) {
    std::vector<Trial> trials;
    for (Index begin = 0; const Index term : from.terms) {
      drop_columns(from, begin, begin + width(term), spare_, row);
      trials.push_back(spare_.whole());
      begin += width(term);
    }
    return trials;
  }

  // Keeps the terms at these places, in this order.
  void rearrange(TermTriangle& t, const std::vector<Index>& places) {
    std::vector<Index> starts{0}, columns;
    for (const Index term : t.terms) starts.push_back(starts.back() + width(term));
    spare_.terms.clear();
    spare_.rank_tolerance.clear();
    for (const Index place : places) {
      spare_.terms.push_back(t.terms[place]);
      for (Index j = starts[place]; j < starts[place + 1]; ++j) columns.push_back(j);
    }
    columns.push_back(starts.back());
    for (const Index j : columns) spare_.rank_tolerance.push_back(t.rank_tolerance[j]);
    spare_.before = t.before;
    spare_.r.clear(std::ssize(columns), std::ssize(columns));
    for (Index i = 0; i < t.r.count; ++i) {
      row.clear();
      for (const Index j : columns) row.push_back(j >= i ? t.r[i][j] : 0);
      absorb(spare_, row.data());
    }
    std::swap(t, spare_);
    job_.checkpoint();
  }

  std::vector<double> row;

 private:
  const SubsetSearch& search_;
  Job& job_;
  TermTriangle spare_;
};

// Each node offers its leading subsets, and each child drops one term and fixes those before it, so that every subset
// is met once (Gatu and Kontoghiorghes 2006). No subset of a node fits better than the whole of it.
class SubsetTree {
 public:
  SubsetTree(const SubsetSearch& search, Incumbents& incumbents, Job& job)
      : nodes(search.candidates.size() + 1), dropper_(search, job), incumbents_(incumbents) {}

  void visit(Index depth) {
    TermTriangle& node = nodes[depth];
    const Index count = std::ssize(node.terms), y = node.r.count - 1, fixed = std::ssize(members_);
    if (count >= kSortedFrom) sort_terms(node);
    Trial leading[kMostTerms + 1];
    Index starts[kMostTerms + 1] = {0};
    leading[0] = node.before;
    for (Index t = 0; t < count; ++t) {
      starts[t + 1] = starts[t] + dropper_.width(node.terms[t]);
      leading[t + 1] = leading[t];
      count_columns(node, starts[t], starts[t + 1], leading[t + 1]);
    }
    members_.insert(members_.end(), node.terms.begin(), node.terms.end());
    double rss = node.r[y][y] * node.r[y][y];
    for (Index t = count; t >= (depth > 0); --t) {
      leading[t].rss = rss;
      incumbents_.offer(leading[t], {members_.data(), static_cast<std::size_t>(fixed + t)});
      for (Index j = t > 0 ? starts[t - 1] : 0; j < starts[t]; ++j) rss += node.r[j][y] * node.r[j][y];
    }
    for (Index t = count - 2; t >= 0; --t) {
      Trial least{leading[t].size + 1, leading[t].rank, leading[count].rss};
      const Index most = leading[count].size - (starts[t + 1] - starts[t]);
      if (!incumbents_.is_promising(least, most)) continue;
      TermTriangle& child = nodes[depth + 1];
      drop_columns(node, starts[t], starts[t + 1], child, dropper_.row);
      least.rss = child.whole().rss;
      if (!incumbents_.is_promising(least, most)) continue;
      child.terms.assign(node.terms.begin() + t + 1, node.terms.end());
      members_.resize(fixed + t);
      visit(depth + 1);
    }
    members_.resize(fixed);
  }

  std::vector<TermTriangle> nodes;

 private:
  static constexpr Index kMostTerms = 64;   // as SubsetSearch promises for an exact search
  static constexpr Index kSortedFrom = 12;  // terms in a node; a smaller subtree does not repay sorting

  // With the terms that matter most first, the largest subtrees are those most likely to be cut (Hofmann, Gatu and
  // Kontoghiorghes 2007).
  void sort_terms(TermTriangle& node) {
    const std::vector<Trial> without = dropper_.without_each(node);
    std::vector<Index> places(without.size());
    std::iota(places.begin(), places.end(), 0);
    std::stable_sort(places.begin(), places.end(), [&](Index a, Index b) { return without[a].rss > without[b].rss; });
    dropper_.rearrange(node, places);
  }

  Dropper dropper_;
  Incumbents& incumbents_;
  std::vector<Index> members_;
};

}  // namespace

TermTriangle TermTriangle::of(const Centred<double>& fit, const double* rank_tolerance, const SubsetSearch& search,
                              Job& job) {
  std::vector<Index> columns = search.kept;
  for (const auto& term : search.candidates) columns.insert(columns.end(), term.begin(), term.end());
  TermTriangle all, rest;
  for (const Index j : columns) all.rank_tolerance.push_back(rank_tolerance[j]);
  all.rank_tolerance.push_back(0);
  columns.push_back(fit.predictors());
  all.r.clear(std::ssize(columns), std::ssize(columns));
  std::vector<double> row(columns.size());
  for (Index i = 0; i < fit.rows(); ++i) {
    job.periodic_checkpoint(i);
    for (std::size_t c = 0; c < columns.size(); ++c) row[c] = fit.a[columns[c]][i];
    absorb(all, row.data());
  }
  drop_columns(all, std::ssize(search.kept), std::ssize(search.kept), rest, row);
  rest.terms.resize(search.candidates.size());
  std::iota(rest.terms.begin(), rest.terms.end(), 0);
  return rest;
}

Trial TermTriangle::whole() const {
  const Index y = r.count - 1;
  Trial trial = before;
  count_columns(*this, 0, y, trial);
  trial.rss = r[y][y] * r[y][y];
  return trial;
}

void branch_and_bound(TermTriangle root, const SubsetSearch& search, Incumbents& incumbents, Job& job) {
  // A size that no set of terms has would never be beaten, and so nothing would be cut.
  std::vector<char> possible(search.max_size + 1);
  possible[root.before.size] = true;
  for (const auto& term : search.candidates) {
    for (Index size = search.max_size; size >= std::ssize(term); --size) possible[size] |= possible[size - term.size()];
  }
  for (Index size = 0; size <= search.max_size; ++size) {
    if (!possible[size]) incumbents.rule_out(size);
  }
  incumbents.deficient = root.whole().rank < root.whole().size;
  SubsetTree tree(search, incumbents, job);
  tree.nodes[0] = std::move(root);
  tree.visit(0);
}

std::vector<Index> elimination_order(TermTriangle root, const SubsetSearch& search, const Incumbents& incumbents,
                                     Job& job) {
  Dropper dropper(search, job);
  std::vector<Index> order;
  while (!root.terms.empty()) {
    const std::vector<Trial> without = dropper.without_each(root);
    const Trial whole = root.whole();
    const auto cost = [&](const Trial& trial) {
      const double loss = incumbents.loss(trial);
      return trial.rank == whole.rank ? std::pair(-1.0, 0.0) : std::pair(loss == loss ? loss : kInfinity, trial.rss);
    };
    Index least = 0;
    for (Index t = 1; t < std::ssize(without); ++t) least = cost(without[t]) <= cost(without[least]) ? t : least;
    order.push_back(root.terms[least]);
    std::vector<Index> places(without.size());
    std::iota(places.begin(), places.end(), 0);
    places.erase(places.begin() + least);
    dropper.rearrange(root, places);
  }
  return order;
}

}  // namespace manyfit
