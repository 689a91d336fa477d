// Many responses on one design, or on one design for each group: what is shared, and who does what.
#include "layouts/shared/responses.hpp"

#include "layouts/memory_order.hpp"
#include "layouts/shared/response_worker.hpp"

namespace manyfit {
namespace {

// Sharing a design may take this much memory (32 MB), and one more double for every so many values of the responses.
constexpr Index kSharingDoubles = 4'000'000, kResponseValuesPerDouble = 20;
// With fewer responses, or values in a group, factoring each group's design on its own costs more than fitting groups
// across the lanes.
constexpr Index kLeastGroupResponses = 64, kLeastGroupValues = 1024;
// And in groups shorter than this, one gap too often leaves a response to be fitted from its rows after all.
constexpr Index kLeastRowsPerColumn = 2;
// The designs of the groups in hand take about this much memory (8 MB), unless one alone takes more.
constexpr Index kGroupDesignDoubles = 1'000'000;
// Factoring a design, however small, costs about as much as this many more rows would, in time and in memory.
constexpr Index kOverheadRows = 32;

// Whether Q in its several forms and the lanes' triangles stay small beside the responses, for a design of `count`
// rows.
bool has_room_to_share(const Rows& rows, Index count) {
  const Index doubles = count * (4 * rows.size + 2 * ColumnStream::kColumns) + 8 * kLanes * rows.size * rows.size;
  return doubles < kSharingDoubles + rows.rows * rows.batch_size / kResponseValuesPerDouble;
}

// Without groups, all the rows are one.
struct GroupDesign {
  std::optional<SharedDesign> design;
  std::optional<Panels> panels;  // Q; none if the design cannot be shared
  SharedRow row;
};

class ResponseStreamer {
 public:
  ResponseStreamer(const Rows& rows, const TriangleStore* store, const Estimator& estimator, Job& job)
      : order_(rows),
        rows_(order_.rows()),
        design_rows_(design_only(rows)),
        store_(store),
        estimator_(estimator),
        job_(job) {}

  // Returns the fits that are left.
  std::vector<Index> run() {
    job_.expect(rows_.rows * rows_.batch_size);
    for (Index first = 0, end = 0; first < rows_.groups.size; first = end) {
      Index held = 0;
      for (; end < rows_.groups.size && held * 2 * rows_.size < kGroupDesignDoubles; ++end) {
        held += count_of(end) + kOverheadRows;
      }
      std::vector<GroupDesign> groups(end - first);
      const Index group_cost = held / (end - first) * rows_.size;
      job_.for_ranges(end - first, 1 + kStreamTaskCost / (kFactoringCost * group_cost), [&](Index from, Index to) {
        for (Index at = from; at < to; ++at) factor(groups[at], first + at);
      });
      stream(groups, first, group_cost);
    }
    if (!std::ranges::is_sorted(rest_)) std::ranges::sort(rest_);
    return std::move(rest_);
  }

 private:
  static constexpr Index kFactoringCost = 64;  // as a number of responses

  // What one thread needs for any of the groups.
  struct Tools {
    ColumnStream stream;
    ResponseWorker worker;
    Matrix<Vec> effects;
    std::optional<EmptyFits> empty;
    std::vector<Index> rest;

    Tools(const ResponseStreamer& owner, const SharedDesign& design)
        : stream(owner.rows_, owner.rows_.values.back(), design),
          worker(design, owner.store_, owner.estimator_),
          effects(ColumnStream::kPackets, design.width) {}
  };

  Index count_of(Index group) const { return rows_.count(group * rows_.batch_size); }

  void factor(GroupDesign& own, Index group) {
    if (count_of(group) < rows_.size || !has_room_to_share(rows_, count_of(group))) return;
    const SharedDesign& design = own.design.emplace(design_rows_, std::vector<Index>{}, job_, group);
    if (!design.usable) return;
    design.copy_to(own.panels.emplace(design.rows, design.width));
    if (store_ && !rows_.groups.count) own.row.take_first(*store_, design.triangle);
  }

  // A task is a range of responses in a range of groups. `group_cost` is that of one response in a typical group.
  void stream(std::vector<GroupDesign>& groups, Index first_group, Index group_cost) {
    const Index responses = rows_.batch_size, count = std::ssize(groups);
    const bool by_blocks = rows_.groups.count && !ColumnSource(rows_, rows_.values.back()).is_side_by_side();
    Index width = by_blocks ? ColumnStream::kBlock : ColumnStream::task_size(responses, group_cost);
    if (rows_.values.back().sparse) width = SparseProducts::strip_size(responses, rows_.size);
    const Index height = 1 + kStreamTaskCost / (std::min(width, responses) * group_cost),
                down = ceil_div(count, height);
    const Index across = ceil_div(responses, width);
    job_.run(across * down, [&](Tasks& tasks) {
      std::optional<Tools> tools;
      for (Index task; tasks.next(task);) {
        const Index begin = (by_blocks ? task / down : task % across) * width, end = std::min(responses, begin + width);
        const Index top = (by_blocks ? task % down : task / across) * height;
        Index done = 0;
        for (Index at = top; at < std::min(count, top + height); ++at) {
          if (!groups[at].panels) continue;
          if (!tools) tools.emplace(*this, *groups[at].design);
          stream_range(*tools, groups[at], (first_group + at) * responses, begin, end);
          done += (end - begin) * groups[at].design->rows;
        }
        job_.advance(done);
      }
      if (!tools) return;
      if (tools->empty) tools->empty->flush();
      const std::lock_guard lock(mutex_);
      rest_.insert(rest_.end(), tools->rest.begin(), tools->rest.end());
    });
    for (Index at = 0; at < count; ++at) {
      if (groups[at].panels) continue;
      job_.expect(-responses * count_of(first_group + at));  // the other route counts them
      for (Index i = 0; i < responses; ++i) rest_.push_back((first_group + at) * responses + i);
    }
  }

  // Responses [begin, end) of the group whose fits start at `offset`.
  void stream_range(Tools& tools, GroupDesign& group, Index offset, Index begin, Index end) {
    ColumnStream& stream = tools.stream;
    stream.use(*group.design);
    tools.worker.use(*group.design, group.row);
    for (Index first = begin; first < end; first += ColumnStream::kColumns) {
      stream.read(first, end, *group.panels, group.design->width, tools.effects);
      for (int s = 0; s < stream.count; ++s) {
        ColumnPacket& packet = stream.packets[s];
        Index fits[kLanes];
        store(fits, (Vec)(load_indices(packet.at) + offset));
        if (order_.is_transposed()) {
          for (int l = 0; l < kLanes; ++l) fits[l] = offset + order_.given_position(packet.at[l]);
        }
        const VecMask left = tools.worker(stream, packet, tools.effects[s], fits);
        if (any(left)) set_aside(tools, fits, left & (first + s * kLanes + lane_numbers() < end), packet.is_empty());
      }
    }
  }

  void set_aside(Tools& tools, const Index* fits, VecMask lanes, VecMask empty) {
    if (any(empty) && !tools.empty) tools.empty.emplace(rows_.size, store_, empty_row_, estimator_);
    for (int l = 0; l < kLanes; ++l) {
      if (!lanes[l]) continue;
      if (empty[l]) {
        tools.empty->add(fits[l]);
      } else {
        tools.rest.push_back(fits[l]);
      }
    }
  }

  const MemoryOrder order_;
  const Rows& rows_;  // in that order
  const Rows design_rows_;
  const TriangleStore* store_;
  const Estimator& estimator_;
  Job& job_;
  SharedRow empty_row_;
  std::mutex mutex_;
  std::vector<Index> rest_;
};

}  // namespace

bool shares_design(const Rows& rows, Method method) {
  // Decided by the layout rather than by strides, or a stack of one fit would round otherwise than a larger one.
  if (method == Method::kCholesky || rows.batch_shape.empty() || !rows.one_design) return false;
  if (!rows.groups.count) return has_room_to_share(rows, rows.rows);
  const bool are_windows = rows.series || rows.decays();
  const Index mean_count = rows.rows / std::max<Index>(rows.groups.size, 1);
  return !are_windows && rows.batch_size >= kLeastGroupResponses && rows.batch_size * mean_count >= kLeastGroupValues &&
         mean_count >= kLeastRowsPerColumn * rows.size && has_room_to_share(rows, rows.size);
}

std::optional<std::vector<Index>> stream_responses(const Rows& rows, const TriangleStore* store,
                                                   const Estimator& estimator, Job& job) {
  std::vector<Index> rest = ResponseStreamer(rows, store, estimator, job).run();
  if (std::ssize(rest) == rows.fits()) return std::nullopt;
  return rest;
}

}  // namespace manyfit
