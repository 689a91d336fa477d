// Builds the triangles of windows, one stretch of the plan per lane.
//
// All are tried in the quick form first, and those that it cannot hold are built again in the scaled one. Each triangle
// along the way holds only rows of the window, so a window's own rows decide which form it gets.
#include <bitset>
#include <mutex>
#include <optional>

#include "layouts/windows/faded_columns.hpp"
#include "layouts/windows/forms.hpp"
#include "layouts/windows/run.hpp"
#include "layouts/windows/tree.hpp"
#include "triangle/pack.hpp"

namespace manyfit {
namespace {

// Larger triangles are slow enough to check for Ctrl-C after each window.
constexpr Index kMostUncheckedSize = 16;

using WindowSet = std::bitset<WindowPlan::kMostStretchWindows>;

// Windows of one stretch that are still to be built. The entry counts over (stretches, batch).
struct Unbuilt {
  Index entry;
  WindowSet windows;
};

// What the threads of one call share.
struct Slide {
  const Rows& rows;  // whose size is that of the triangles
  Rows undecayed;    // as they are read
  WindowPlan plan;
  const TriangleStore* store;
  const Estimator& estimator;
  Job& job;
  bool has_response;  // if not, the triangles are of a design alone, and are never solved
};

// One thread's work.
template <class Form>
class Slider {
 public:
  Slider(const Slide& slide, const SegmentTriangles<Form>& segments)
      : rows_(slide.rows),
        plan_(slide.plan),
        segments_(segments),
        job_(slide.job),
        size_(rows_.size),
        length_(packed_length(size_)),
        clears_faded_(!kInRuns && rows_.decays() && slide.has_response),
        feeder_(rows_, slide.undecayed),
        prefix_(length_),
        windows_(Form::kRun * length_),
        picked_(Form::kRun * length_),
        suffixes_((plan_.longest_suffix + 1) * length_),
        triangle_(size_),
        store_(slide.store),
        sink_(slide.estimator.sink(Vec{})),
        run_sink_(kInRuns ? dynamic_cast<RunSink*>(sink_.get()) : nullptr),
        lines_(arrays_used(), Form::kRun) {
    if (store_ && !kInRuns) packer_.emplace(*store_);
  }

  // Builds each lane's windows, or those `wanted` of it. Those that the form cannot hold are left in `unsound`.
  void run(VecIndex entry, const WindowSet* wanted) {
    const ItemInBatch at(entry, rows_.batch_size);
    const auto field = [&](Index Stretch::* member) {
      return per_lane([&](int l) { return plan_.stretches[at.item[l]].*member; });
    };
    batch_ = at.batch;
    low_ = field(&Stretch::low);
    first_ = field(&Stretch::first);
    count_ = field(&Stretch::end) - first_;
    wanted_ = wanted;
    suffix_fade_ = splat(1);
    for (WindowSet& windows : unsound) windows.reset();

    const VecIndex lead = field(&Stretch::core_end);
    const bool has_lead = any(lead != first_);
    if (!rows_.window.is_endless()) {
      const Lanes following(batch_, lead, has_lead ? first_ - lead : count_, RowFeeder<Form>::kBlockRows);
      feeder_.backward(suffixes_, batch_, low_, field(&Stretch::split) - low_, first_, following.span(0));
    }
    VecIndex now = lead;
    load_core(at.item, now);
    if (has_lead) feeder_.add(prefix_, batch_, lead, first_ - lead, now);
    feeder_.forward(prefix_, {windows_, size_, length_}, batch_, first_, count_, now,
                    [this](Index offset, Index count, const Vec* fades) { finish(offset, count, fades); });
    Index total = 0;
    for (int l = 0; l < kLanes; ++l) total += count_[l];
    if (!wanted) job_.advance(total);
  }

  WindowSet unsound[kLanes];

 private:
  static constexpr bool kInRuns = std::is_same_v<Form, RootFreeForm>;

  std::vector<FitArray> arrays_used() const {
    std::vector<FitArray> arrays = run_sink_ ? run_sink_->arrays : std::vector<FitArray>{};
    if (!kInRuns || !store_) return arrays;
    constexpr Index kBytes = sizeof(double);
    arrays.push_back({store_->design, kBytes * TriangleStore::design_width(size_)});
    arrays.push_back({store_->response, kBytes * TriangleStore::response_width(size_)});
    arrays.push_back({store_->nobs, kBytes});
    return arrays;
  }

  // Starts the prefix with the whole segments, seen from `now`.
  void load_core(VecIndex item, VecIndex now) {
    const PackedTriangle<Index> prefix{prefix_, size_}, node{picked_, size_};
    prefix.clear();
    if (plan_.trees.empty()) return;
    std::size_t most = 0;
    for (int l = 0; l < kLanes; ++l) {
      plan_.core_of(plan_.stretches[item[l]], cores_[l]);
      most = std::max(most, cores_[l].size());
    }
    for (std::size_t i = 0; i < most; ++i) {
      const auto core = [&](int l) {
        return i < cores_[l].size() ? cores_[l][i] : std::pair<Index, Index>{0, Index{now[l]}};
      };
      segments_.read(node.data, per_lane([&](int l) { return core(l).first; }), batch_);
      if (rows_.decays()) {
        feeder_.form.discount(node, feeder_.fade(per_lane([&](int l) { return core(l).second; }), now));
      }
      feeder_.form.join(prefix, node);
    }
  }

  // Of window t in its stretch. A lane that has finished gives its last window again.
  VecIndex number_of(Index t) const { return count_ > t ? t : count_ - 1; }

  // Turns the prefixes of windows [offset, offset + count) into their triangles, and hands those on.
  void finish(Index offset, Index count, const Vec* fades) {
    if (kInRuns && !any(is_finite(windows_[0]))) {  // every lane's prefix is spoilt, and stays so
      for (Index t = 0; t < count; ++t) choose_lanes(~VecMask{}, VecMask{}, number_of(offset + t));
      return;
    }
    VecIndex places[Form::kRun];
    LaneFits fits[Form::kRun];
    const std::int64_t* order = rows_.groups.order;
    const VecIndex last = first_ + count_ - 1;
    VecIndex place = first_ + offset;
    for (Index t = 0; t < count; ++t, place += 1) {
      places[t] = place < last ? place : last;
      store(fits[t].at, (Vec)places[t]);
    }
    for (Index t = 0; t < count && order; ++t) {
      for (Index& row : fits[t].at) row = order[row];
    }
    const Vec* suffixes[Form::kRun] = {};
    const bool has_suffixes = !rows_.window.is_endless();
    if (has_suffixes) find_suffixes(places, fits, count, suffixes);
    for (Index t = 0; t < count && rows_.batch_size > 1; ++t) {
      store(fits[t].at, (Vec)(load_indices(fits[t].at) * rows_.batch_size + batch_));
    }
    Prefetch prefetch = kInRuns ? lines_.list(fits, count) : Prefetch();
    if (has_suffixes) merge_suffixes(suffixes, offset, count, fades, prefetch);
    prefetch.drain();
    hand_on(offset, count, fits);
  }

  // Each window's suffix starts at its first row.
  MANYFIT_INLINE void find_suffixes(const VecIndex* places, const LaneFits* rows, Index count, const Vec** suffixes) {
    const std::int64_t* starts = rows_.times.any() ? rows_.groups.start : nullptr;
    const VecIndex low = low_, last_whole = low + (rows_.window.rows() - 1);
    // Windows of a count of rows mostly move in step.
    const VecIndex past = places[0] - last_whole;
    if (!starts && !any((past != past[0]) | (places[count - 1] - places[0] != count - 1))) {
      const Vec* all = suffixes_;
      for (Index t = 0, length = length_; t < count; ++t) suffixes[t] = all + std::max<Index>(past[0] + t, 0) * length;
      return;
    }
    for (Index t = 0; t < count; ++t) {
      const VecIndex skipped = starts ? per_lane([&](int l) { return starts[rows[t].at[l]]; }) - low
                                      : (places[t] - last_whole) & (places[t] > last_whole);
      suffixes[t] = pick_suffix(skipped, picked_ + t * length_);
    }
  }

  MANYFIT_INLINE void merge_suffixes(const Vec* const* suffixes, Index offset, Index count, const Vec* fades,
                                     Prefetch& prefetch) {
    const TriangleRun windows{windows_, size_, length_};
    Vec suffix_fades[Form::kRun];
    for (Index t = 0; t < count; ++t) {
      const PackedTriangle<Index> suffix{const_cast<Vec*>(suffixes[t]), windows.size};
      Vec log_weight = suffix.log_weight();
      if (fades) {
        if (offset + t > 0) suffix_fade_ *= fades[t];  // the suffixes are seen from the first window's row
        suffix_fades[t] = suffix_fade_;
        log_weight *= Form::decay_of(suffix_fade_);
      }
      windows[t].nobs() += suffix.nobs();
      windows[t].log_weight() += log_weight;
    }
    feeder_.form.merge(windows, count, suffixes, fades ? suffix_fades : nullptr, prefetch);
  }

  // What is stored or written for an unsound lane is written over when its window is built again.
  MANYFIT_INLINE void hand_on(Index offset, Index count, LaneFits* fits) {
    const WindowRun run{{windows_, size_, length_}, count, fits};
    VecMask done[Form::kRun], stored[Form::kRun];
    if (run_sink_) run_sink_->take_run(run, done);
    if (kInRuns && store_) store_run(run, *store_, RootFreeForm::may_underflow(rows_), stored);
    const bool has_done = kInRuns && run_sink_, has_stored = store_;
    for (Index t = 0; t < count; ++t) {
      VecMask pending = ~VecMask{};
      if (has_done) pending = has_stored ? ~(done[t] & stored[t]) : ~done[t];
      if (!any(pending)) continue;
      const VecMask sound = feeder_.form.unpack(run.triangles[t], triangle_);
      const VecMask kept = choose_lanes(pending, sound, number_of(offset + t));
      if (!any(kept)) continue;
      if (any(~kept)) repeat_a_lane(kept, fits[t].at);
      if (clears_faded_) clear_faded_columns(triangle_);
      if (packer_) packer_->write(triangle_, fits[t].at);
      sink_->take(triangle_, fits[t].at);
      if (size_ > kMostUncheckedSize) job_.checkpoint();
    }
  }

  // Of the lanes `pending`, notes those that are unsound, and returns the others if they are wanted.
  MANYFIT_INLINE VecMask choose_lanes(VecMask pending, VecMask sound, VecIndex number) {
    VecMask kept = pending & sound;
    if (!wanted_ && !any(~sound)) return kept;
    for (int l = 0; l < kLanes; ++l) {
      if (pending[l] && !sound[l]) unsound[l].set(number[l]);
      if (wanted_ && !wanted_[l][number[l]]) kept[l] = 0;
    }
    return kept;
  }

  // Where the lanes differ, their suffixes are put together in `spare`.
  MANYFIT_INLINE Vec* pick_suffix(VecIndex skipped, Vec* spare) const {
    if (!any(skipped != skipped[0])) return suffixes_ + skipped[0] * length_;
    const Vec* own[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) own[l] = suffixes_ + skipped[l] * length_;
    for (Index i = 0, length = length_; i < length; ++i) {
      Vec picked = own[0][i];
      MANYFIT_UNROLL
      for (int l = 1; l < kLanes; ++l) picked = select(lane_numbers() == l, own[l][i], picked);
      spare[i] = picked;
    }
    return spare;
  }

  // Makes the lanes that are not `kept` repeat one that is.
  void repeat_a_lane(VecMask kept, Index* fits) {
    int source = 0;
    while (!kept[source]) ++source;
    const auto repeat = [&](Vec& entry) { entry = select(kept, entry, splat(entry[source])); };
    for (Index i = 0; i < size_; ++i) {
      repeat(triangle_.shift[i]);
      for (Index c = i; c < size_; ++c) repeat(triangle_.r[i][c]);
    }
    repeat(triangle_.nobs);
    repeat(triangle_.log_weight);
    for (int l = 0; l < kLanes; ++l) fits[l] = kept[l] ? fits[l] : fits[source];
  }

  const Rows& rows_;
  const WindowPlan& plan_;
  const SegmentTriangles<Form>& segments_;
  Job& job_;
  const Index size_, length_;
  const bool clears_faded_;
  RowFeeder<Form> feeder_;
  Buffer<Vec> prefix_, windows_, picked_, suffixes_;
  Triangle<Vec> triangle_;
  std::optional<TrianglePacker<Vec>> packer_;
  const TriangleStore* store_;
  std::unique_ptr<TriangleSink<Vec>> sink_;
  RunSink* run_sink_;  // the same, if it takes runs
  RunLines lines_;
  std::vector<std::pair<Index, Index>> cores_[kLanes];

  // The stretches in hand.
  VecIndex batch_{}, low_{}, first_{}, count_{};
  Vec suffix_fade_{};
  const WindowSet* wanted_ = nullptr;
};

// Returns the windows that the form cannot hold.
template <class Form>
std::vector<Unbuilt> build_all_windows(const Slide& slide) {
  const WindowPlan& plan = slide.plan;
  const SegmentTriangles<Form> segments(slide.rows, slide.undecayed, plan, std::vector(plan.trees.size(), true),
                                        slide.job);
  std::vector<Unbuilt> unbuilt;
  std::mutex mutex;
  for_each_vector(std::ssize(plan.stretches) * slide.rows.batch_size, slide.job, [&] {
    return [&, slider = Slider<Form>(slide, segments)](VecIndex entry) mutable {
      slider.run(entry, nullptr);
      for (int l = 0; l < kLanes; ++l) {
        if (slider.unsound[l].none() || (l > 0 && entry[l] == entry[l - 1])) continue;
        const std::lock_guard lock(mutex);
        unbuilt.push_back({entry[l], slider.unsound[l]});
      }
    };
  });
  return unbuilt;
}

void build_scaled_windows(const Slide& slide, std::vector<Unbuilt> unbuilt) {
  std::ranges::sort(unbuilt, {}, &Unbuilt::entry);
  std::vector<bool> trees(slide.plan.trees.size());
  for (const Unbuilt& own : unbuilt) {
    const Stretch& stretch = slide.plan.stretches[own.entry / slide.rows.batch_size];
    if (stretch.has_core()) trees[stretch.tree] = true;
  }
  const SegmentTriangles<ScaledForm> segments(slide.rows, slide.undecayed, slide.plan, trees, slide.job);
  for_each_vector(std::ssize(unbuilt), slide.job, [&] {
    return [&, slider = Slider<ScaledForm>(slide, segments)](VecIndex at) mutable {
      WindowSet wanted[kLanes];
      for (int l = 0; l < kLanes; ++l) wanted[l] = unbuilt[at[l]].windows;
      slider.run(per_lane([&](int l) { return unbuilt[at[l]].entry; }), wanted);
    };
  });
}

void slide_columns(const Rows& given, bool has_response, const TriangleStore* store, const Estimator& estimator,
                   Job& job) {
  Rows rows = given;
  if (!has_response) --rows.size;
  Slide slide{rows, given, WindowPlan(rows, job), store, estimator, job, has_response};
  slide.undecayed.halflife = kInfinity;
  job.expect(rows.fits());
  if (rows.size > kMostRootFreeSize) {
    build_all_windows<ScaledForm>(slide);
  } else if (auto unbuilt = build_all_windows<RootFreeForm>(slide); !unbuilt.empty()) {
    build_scaled_windows(slide, std::move(unbuilt));
  }
}

}  // namespace

void slide_windows(const Rows& rows, const TriangleStore* store, const Estimator& estimator, Job& job) {
  slide_columns(rows, /*has_response=*/true, store, estimator, job);
}

void slide_designs(const Rows& rows, const Estimator& estimator, Job& job) {
  slide_columns(rows, /*has_response=*/false, nullptr, estimator, job);
}

}  // namespace manyfit
