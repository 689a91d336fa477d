// The triangles of whole segments and of runs of them, from which long windows start.
#pragma once

#include "layouts/windows/feeder.hpp"
#include "layouts/windows/plan.hpp"

namespace manyfit {

// Calls worker(entries) for vectors of the numbers in [0, total), with worker = make_worker() on each thread. Spare
// lanes repeat the last.
template <class MakeWorker>
void for_each_vector(Index total, Job& job, MakeWorker make_worker) {
  constexpr Index kEntriesInTask = 8 * kLanes;
  job.run(ceil_div(total, kEntriesInTask), [&](Tasks& tasks) {
    auto worker = make_worker();
    for (Index task; tasks.next(task);) {
      const Index end = std::min(total, (task + 1) * kEntriesInTask);
      for (Index first = task * kEntriesInTask; first < end; first += kLanes) {
        worker(per_lane([&](int l) { return std::min(first + l, total - 1); }));
      }
    }
  });
}

// An entry of a list of items, each of which stands once for every position in the batch.
struct ItemInBatch {
  VecIndex item, batch;

  ItemInBatch(VecIndex entry, Index batch_size)
      : item(per_lane([&](int l) { return quotient(entry[l], batch_size); })), batch(entry - item * batch_size) {}
};

// A node is seen from its last place.
template <class Form>
class SegmentTriangles {
 public:
  // Builds the plan's trees that are `wanted`.
  SegmentTriangles(const Rows& rows, const Rows& undecayed, const WindowPlan& plan, const std::vector<bool>& wanted,
                   Job& job)
      : rows_(rows), plan_(plan), length_(packed_length(rows.size)), nodes_(plan.nodes * rows.batch_size * length_) {
    std::fill_n(nodes_.get(), rows.batch_size * length_, 0);
    for (std::size_t level = 0;; ++level) {
      const std::vector<Node> nodes = nodes_of(level, wanted);
      if (nodes.empty()) break;
      for_each_vector(std::ssize(nodes) * rows.batch_size, job, [&] {
        return [&, feeder = RowFeeder<Form>(rows, undecayed), memory = Buffer<Vec>(2 * length_)](
                   VecIndex entry) mutable { build(feeder, memory, nodes, level, {entry, rows.batch_size}); };
      });
    }
  }

  void read(Vec* to, VecIndex node, VecIndex batch) const {
    const VecIndex at = node * rows_.batch_size + batch;
    Index places[kLanes];
    store(places, (Vec)at);
    read_rows<Vec>(nodes_, places, length_, to);
  }

 private:
  struct Node {
    Index id, start, left_child;
  };

  std::vector<Node> nodes_of(std::size_t level, const std::vector<bool>& wanted) const {
    std::vector<Node> nodes;
    for (std::size_t at = 0; at < plan_.trees.size(); ++at) {
      const SegmentTree& tree = plan_.trees[at];
      for (Index j = 0; wanted[at] && j < tree.segments >> level; ++j) {
        nodes.push_back({tree.first_node[level] + j, tree.start + j * (plan_.segment << level),
                         level > 0 ? tree.first_node[level - 1] + 2 * j : 0});
      }
    }
    return nodes;
  }

  void build(RowFeeder<Form>& feeder, Vec* memory, const std::vector<Node>& nodes, std::size_t level, ItemInBatch at) {
    const auto field = [&](Index Node::* member) { return per_lane([&](int l) { return nodes[at.item[l]].*member; }); };
    const PackedTriangle<Index> node{memory, rows_.size}, other{memory + length_, rows_.size};
    const Index span = plan_.segment << level;
    const VecIndex start = field(&Node::start);
    if (level == 0) {
      VecIndex now = start;
      node.clear();
      feeder.add(node.data, at.batch, start, VecIndex{} + span, now);
    } else {
      read(node.data, field(&Node::left_child), at.batch);
      read(other.data, field(&Node::left_child) + 1, at.batch);
      if (rows_.decays()) feeder.form.discount(node, feeder.fade(start + (span / 2 - 1), start + (span - 1)));
      feeder.form.join(node, other);
    }
    Index places[kLanes];
    store(places, (Vec)(field(&Node::id) * rows_.batch_size + at.batch));
    write_rows<Vec>(node.data, length_, nodes_, places);
  }

  const Rows& rows_;
  const WindowPlan& plan_;
  Index length_;
  Buffer<double> nodes_;  // (nodes, batch, length)
};

}  // namespace manyfit
