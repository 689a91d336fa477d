// The clusters of one fit, and the position in its cluster that each row has.
#pragma once

#include <numeric>
#include <span>
#include <stdexcept>

#include "estimators/clustered/fixed_part.hpp"

namespace manyfit {

class ClusterPositions {
 public:
  // Clusters that have the same positions.
  struct Pattern {
    std::span<const Index> positions;
    std::vector<Index> starts;  // of their rows
  };

  explicit ClusterPositions(const WorkingModel& model) : index(model.clusters), positions_(model.positions) {}

  // Sorts each cluster's rows by `times`. If that is null, a row's position is its place in its cluster.
  void read(const double* numbers, const double* times, Index rows) {
    index.read(numbers, rows);
    position_.resize(rows);
    patterns_.clear();
    longest = end = 0;
    for (Index g = 0; g < count(); ++g) {
      const std::span own(index.order.data() + start(g), size(g));
      if (times) std::ranges::sort(own, {}, [&](Index row) { return times[row]; });
      for (Index t = 0; t < size(g); ++t) position_[start(g) + t] = times ? static_cast<Index>(times[own[t]]) : t;
      longest = std::max(longest, size(g));
      end = std::max(end, positions(g).back() + 1);
      if (positions(g).front() < 0 || end > positions_) throw std::invalid_argument("a position is out of range");
    }
  }

  Index count() const { return index.count(); }
  Index start(Index g) const { return index.start[g]; }
  Index size(Index g) const { return index.size(g); }
  std::span<const Index> positions(Index g) const {
    return {position_.data() + start(g), position_.data() + start(g + 1)};
  }
  bool has_gaps(Index g) const { return positions(g).back() - positions(g).front() >= size(g); }

  // In dictionary order, so that one comes just before those that continue it.
  const std::vector<Pattern>& patterns() {
    if (!patterns_.empty()) return patterns_;
    std::vector<Index> order(count());
    std::iota(order.begin(), order.end(), 0);
    const auto before = [&](Index a, Index b) {
      return std::ranges::lexicographical_compare(positions(a), positions(b));
    };
    if (!std::is_sorted(order.begin(), order.end(), before)) std::stable_sort(order.begin(), order.end(), before);
    for (const Index g : order) {
      if (patterns_.empty() || !std::ranges::equal(patterns_.back().positions, positions(g)))
        patterns_.push_back({positions(g), {}});
      patterns_.back().starts.push_back(start(g));
    }
    return patterns_;
  }

  LevelIndex index;
  Index longest = 0, end = 0;  // the most rows in a cluster, and one past the last position

 private:
  Index positions_;
  Table<Index> position_;
  std::vector<Pattern> patterns_;
};

}  // namespace manyfit
