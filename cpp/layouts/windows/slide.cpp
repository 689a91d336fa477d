// Builds the triangles of windows, one stretch of the plan per lane.
#include "layouts/passes.hpp"
#include "layouts/triangles.hpp"
#include "layouts/windows/plan.hpp"
#include "special/elementary.hpp"
#include "triangle/pack.hpp"
#include "triangle/update.hpp"

namespace manyfit {
namespace {

constexpr Index kBlockRows = 32;
// Sorting by length is local, so that the lanes still read rows that are near one another.
constexpr Index kStretchesSortedTogether = 256;
// Larger triangles are slow enough to check for Ctrl-C after each window.
constexpr Index kMostUncheckedSize = 16;

using Packed = PackedTriangle<Index>;

// Feeds rows to triangles. With decay, a triangle is "seen from" a place, its `now`: a row there has its full weight,
// and earlier rows have decayed.
class RowFeeder {
 public:
  RowFeeder(const Rows& rows, const Rows& undecayed) : rows_(rows), reader_(undecayed, kBlockRows) {}

  // The square root of the decay from one place to a later one.
  Vec root_decay(VecIndex place, VecIndex later) const {
    return exp(-std::numbers::ln2 / 2 *
               per_lane<Vec>([&](int l) { return place[l] < later[l] ? rows_.age(place[l], later[l]) : 0; }));
  }

  // Adds rows [start, start + count) in turn, and calls done(t) after row t of the lanes that have one.
  template <class Done>
  MANYFIT_INLINE void forward(Packed triangle, VecIndex batch, VecIndex start, VecIndex count, VecIndex& now,
                              Done done) {
    const Lanes lanes(batch, start, count, kBlockRows);
    for (Index offset = 0; offset < lanes.most_left; offset += kBlockRows) {
      const Span next = lanes.span(offset + kBlockRows);
      Block& block = reader_.read(lanes.span(offset), &next);
      for (Index i = 0; i < block.rows; ++i) {
        if (rows_.decays()) {
          const VecIndex place = count > offset + i ? start + (offset + i) : now;
          triangle.discount(root_decay(now, place));
          now = place;
        }
        add(triangle, block, i, splat(1));
        done(offset + i);
      }
    }
  }

  // suffixes[j] becomes the triangle of rows [start + j, start + count), seen from `now`.
  void backward(Vec* suffixes, Index size, VecIndex batch, VecIndex start, VecIndex count, VecIndex now) {
    const Lanes lanes(batch, start, count, kBlockRows);
    const Index length = Packed{nullptr, size}.length();
    Packed triangle{suffixes + lanes.most_left * length, size};
    triangle.clear();
    for (Index offset = round_up(lanes.most_left, kBlockRows) - kBlockRows; offset >= 0; offset -= kBlockRows) {
      const Span next = lanes.span(std::max<Index>(offset - kBlockRows, 0));
      Block& block = reader_.read(lanes.span(offset), &next);
      for (Index i = block.rows - 1; i >= 0; --i) {
        triangle.data -= length;
        triangle.copy(triangle.data + length);
        add(triangle, block, i, rows_.decays() ? root_decay(start + (offset + i), now) : splat(1));
      }
    }
  }

 private:
  void add(Packed triangle, Block& block, Index i, Vec discount) const {
    block.prefetch.fetch(triangle.size);
    Vec* row = block.values[i];
    const VecMask used = row[0] > 0.0;
    triangle.nobs() += keep(used, splat(1));
    if (rows_.decays()) {
      triangle.log_weight() += keep(used, discount * discount);
      row[0] *= discount;
    } else if (!rows_.weights.empty()) {
      triangle.log_weight() += 2.0 * log(select(used, row[0], splat(1)));
    }
    add_row_to(triangle, row);
  }

  const Rows& rows_;
  BlockReader reader_;
};

class Slider {
 public:
  Slider(const Rows& rows, Index size, Job& job)
      : rows_(rows),
        undecayed_(rows),
        plan_(rows),
        size_(size),
        length_(Packed{nullptr, size}.length()),
        nodes_(plan_.nodes * rows.batch_size * length_),
        job_(job) {
    undecayed_.halflife = kInfinity;
    std::fill_n(nodes_.get(), rows.batch_size * length_, 0);
  }

  void run(const TriangleStore* store, const Estimator& estimator) {
    job_.expect(rows_.fits());
    for (std::size_t level = 0; build_level(level); ++level) {
    }
    // Stretches of like length go side by side.
    for (auto at = plan_.stretches.begin(); at != plan_.stretches.end();) {
      const auto first = std::exchange(at, at + std::min<Index>(plan_.stretches.end() - at, kStretchesSortedTogether));
      std::stable_sort(first, at, [](const Stretch& a, const Stretch& b) { return a.end - a.first < b.end - b.first; });
    }
    for_lanes(std::ssize(plan_.stretches), [&] {
      return [this, work = Work(*this, store, estimator)](VecIndex item, VecIndex batch) mutable {
        slide(work, item, batch);
      };
    });
  }

 private:
  struct Work {
    RowFeeder feeder;
    Buffer<Vec> memory;
    Packed prefix, window, other;
    Vec* suffixes;
    Triangle<Vec> triangle;
    std::optional<TrianglePacker<Vec>> packer;
    std::unique_ptr<TriangleSink<Vec>> sink;
    std::vector<std::pair<Index, Index>> cores[kLanes];

    Work(const Slider& owner, const TriangleStore* store, const Estimator& estimator)
        : feeder(owner.rows_, owner.undecayed_),
          memory((owner.plan_.longest_suffix + 4) * owner.length_),
          prefix{memory, owner.size_},
          window{memory + owner.length_, owner.size_},
          other{memory + 2 * owner.length_, owner.size_},
          suffixes(memory + 3 * owner.length_),
          triangle(owner.size_),
          sink(estimator.sink(Vec{})) {
      if (store) packer.emplace(*store);
    }
  };

  // Calls worker(items, batch positions) over all pairs of them, with worker = make_worker() on each thread.
  template <class MakeWorker>
  void for_lanes(Index items, MakeWorker make_worker) {
    const Index total = items * rows_.batch_size, chunk = 4 * kLanes;
    job_.run(ceil_div(total, chunk), [&](Tasks& tasks) {
      auto worker = make_worker();
      for (Index task; tasks.next(task);) {
        for (Index first = task * chunk; first < std::min(total, (task + 1) * chunk); first += kLanes) {
          const VecIndex at = per_lane([&](int l) { return std::min(first + l, total - 1); });
          const VecIndex item = per_lane([&](int l) { return quotient(at[l], rows_.batch_size); });
          worker(item, at - item * rows_.batch_size);
        }
      }
    });
  }

  void read_node(Packed to, VecIndex node, VecIndex batch) const {
    const VecIndex at = node * rows_.batch_size + batch;
    read_rows<Vec>(nodes_, reinterpret_cast<const Index*>(&at), length_, to.data);
  }

  // Returns whether any tree has this level. A node is seen from its last place.
  bool build_level(std::size_t level) {
    struct Node {
      Index id, start, left_child;
    };
    std::vector<Node> nodes;
    const Index span = plan_.segment << level;
    for (const SegmentTree& tree : plan_.trees) {
      for (Index j = 0; j < tree.segments >> level; ++j) {
        nodes.push_back(
            {tree.first_node[level] + j, tree.start + j * span, level > 0 ? tree.first_node[level - 1] + 2 * j : 0});
      }
    }
    for_lanes(std::ssize(nodes), [&] {
      return [&, feeder = RowFeeder(rows_, undecayed_), memory = Buffer<Vec>(2 * length_)](VecIndex item,
                                                                                           VecIndex batch) mutable {
        const auto field = [&](Index Node::* member) {
          return per_lane([&](int l) { return nodes[item[l]].*member; });
        };
        const Packed node{memory, size_}, other{memory + length_, size_};
        VecIndex start = field(&Node::start);
        if (level == 0) {
          node.clear();
          feeder.forward(node, batch, start, VecIndex{} + span, start, [](Index) {});
        } else {
          read_node(node, field(&Node::left_child), batch);
          read_node(other, field(&Node::left_child) + 1, batch);
          if (rows_.decays()) node.discount(feeder.root_decay(start + (span / 2 - 1), start + (span - 1)));
          merge_and_centre(node, other);
        }
        const VecIndex at = field(&Node::id) * rows_.batch_size + batch;
        write_rows<Vec>(node.data, length_, nodes_, reinterpret_cast<const Index*>(&at));
      };
    });
    return !nodes.empty();
  }

  // Starts the prefix with the whole segments, seen from `now`.
  void load_core(Work& work, VecIndex item, VecIndex batch, VecIndex now) const {
    work.prefix.clear();
    std::size_t most = 0;
    for (int l = 0; l < kLanes; ++l) {
      plan_.core_of(plan_.stretches[item[l]], work.cores[l]);
      most = std::max(most, work.cores[l].size());
    }
    for (std::size_t i = 0; i < most; ++i) {
      const auto core = [&](int l) {
        return i < work.cores[l].size() ? work.cores[l][i] : std::pair<Index, Index>{0, Index{now[l]}};
      };
      read_node(work.other, per_lane([&](int l) { return core(l).first; }), batch);
      if (rows_.decays())
        work.other.discount(work.feeder.root_decay(per_lane([&](int l) { return core(l).second; }), now));
      merge_and_centre(work.prefix, work.other);
    }
  }

  void slide(Work& work, VecIndex item, VecIndex batch) const {
    const auto field = [&](Index Stretch::* member) {
      return per_lane([&](int l) { return plan_.stretches[item[l]].*member; });
    };
    const VecIndex low = field(&Stretch::low), split = field(&Stretch::split), first = field(&Stretch::first);
    const VecIndex lead = field(&Stretch::core_end), count = field(&Stretch::end) - first;
    VecIndex now = lead;
    work.feeder.backward(work.suffixes, size_, batch, low, split - low, first);
    load_core(work, item, batch, now);
    work.feeder.forward(work.prefix, batch, lead, first - lead, now, [](Index) {});
    work.feeder.forward(work.prefix, batch, first, count, now, [&](Index t) {
      // A lane that has finished gives its last window again.
      const VecIndex place = first + (count > t ? t : count - 1);
      const VecIndex row = per_lane([&](int l) { return rows_.row_at(place[l]); });
      pick_suffix(work, per_lane([&](int l) { return rows_.groups.start[row[l]]; }) - low);
      if (rows_.decays()) work.other.discount(work.feeder.root_decay(first, place));
      work.window.copy(work.prefix.data);
      merge_into(work.window, work.other);
      // Entries that have decayed this far have lost their digits.
      if (const VecMask faded = work.window[0][0] < kLeastRootWeight; rows_.decays() && any(faded)) {
        work.window.discount(keep(~faded, splat(1)));
      }
      work.window.unpack(work.triangle);
      Index fits[kLanes];
      store(fits, (Vec)(row * rows_.batch_size + batch));
      if (work.packer) work.packer->write(work.triangle, fits);
      work.sink->take(work.triangle, fits);
      if (size_ > kMostUncheckedSize) job_.checkpoint();
    });
    for (int l = 0; l < kLanes; ++l) job_.advance(count[l]);
  }

  MANYFIT_INLINE void pick_suffix(Work& work, VecIndex skipped) const {
    work.other.copy(work.suffixes + skipped[0] * length_);
    for (VecMask pending = skipped != skipped[0]; any(pending);) {
      int l = 0;
      while (!pending[l]) ++l;
      const VecMask same = skipped == skipped[l];
      const Vec* suffix = work.suffixes + skipped[l] * length_;
      for (Index i = 0; i < work.other.length(); ++i) work.other.data[i] = select(same, suffix[i], work.other.data[i]);
      pending &= ~same;
    }
  }

  const Rows& rows_;
  Rows undecayed_;
  WindowPlan plan_;
  Index size_;
  Index length_;
  Buffer<double> nodes_;  // (nodes, batch, length)
  Job& job_;
};

}  // namespace

void slide_windows(const Rows& rows, const TriangleStore* store, const Estimator& estimator, Job& job) {
  Slider(rows, rows.size, job).run(store, estimator);
}

}  // namespace manyfit
