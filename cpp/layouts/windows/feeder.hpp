// Feeds runs of rows to triangles, one run in each lane.
//
// With decay, a triangle is "seen from" a place, its `now`: a row there has its full weight, and earlier rows have
// decayed.
#pragma once

#include "layouts/reader.hpp"
#include "special/elementary.hpp"
#include "triangle/update.hpp"

namespace manyfit {

// `Form` is one of forms.hpp.
template <class Form>
class RowFeeder {
 public:
  // The feeder applies the decay itself, so it reads the same rows `undecayed`.
  RowFeeder(const Rows& rows, const Rows& undecayed)
      : form(rows),
        rows_(rows),
        reader_(undecayed, kBlockRows),
        size_(rows.size),
        length_(packed_length(rows.size)),
        is_even_(rows.weights.empty() && !rows.decays()) {}

  // From one place to a later one. Most steps of a series are alike, so the last answer is kept.
  MANYFIT_INLINE Vec fade(VecIndex place, VecIndex later) {
    if (rows_.times.any()) {
      const Vec time = per_lane<Vec>([&](int l) { return place[l] < later[l] ? rows_.time(place[l], later[l]) : 0; });
      if (any(time != last_time_)) remember(time);
    } else if (const VecIndex steps = later - place; any(steps != last_steps_)) {
      last_steps_ = steps;
      remember(per_lane<Vec>([&](int l) { return static_cast<double>(std::max<Index>(steps[l], 0)); }));
    }
    return last_fade_;
  }

  // Adds rows [start, start + count) to the triangle.
  void add(Vec* triangle, VecIndex batch, VecIndex start, VecIndex count, VecIndex& now) {
    forward(triangle, {triangle, size_, 0}, batch, start, count, now, [](Index, Index, const Vec*) {});
  }

  // The same in runs. After the `length` rows from `offset` on, states[t] is the triangle up to row offset + t, and
  // done(offset, length, fades) may overwrite it. `fades` are those from row to row, or null.
  template <class Done>
  MANYFIT_INLINE void forward(Vec* triangle, TriangleRun states, VecIndex batch, VecIndex start, VecIndex count,
                              VecIndex& now, Done done) {
    const Lanes lanes(batch, start, count, kBlockRows);
    Vec fades[Form::kRun];
    for (Index offset = 0; offset < lanes.most_left; offset += kBlockRows) {
      const Span next = lanes.span(offset + kBlockRows);
      Block& block = reader_.read(lanes.span(offset), &next);
      for (Index first = 0; first < block.rows; first += Form::kRun) {
        const RowRun run{block.values[first], block.values.stride, std::min(Form::kRun, block.rows - first),
                         rows_.decays() ? fades : nullptr};
        Tally tally(triangle, size_);
        if (is_even_) count_even_rows(tally, run, states);
        for (Index t = 0; t < run.count && !is_even_; ++t) {
          if (run.fades) {
            const Index row = offset + first + t;
            const VecIndex place = count > row ? start + row : now;
            fades[t] = fade(now, place);
            now = place;
            tally.log_weight *= Form::decay_of(fades[t]);
          }
          count_row(tally, block, first + t, splat(1), states[t]);
        }
        form.add_rows(triangle, run, states, block.prefetch);
        if (states.data != triangle) std::copy_n(states[run.count - 1].data, length_, triangle);
        done(offset + first, run.count, run.fades);
      }
    }
  }

  // suffixes[j] becomes the triangle of rows [start + j, start + count), seen from `now`. The caller reads the rows
  // `following` next.
  void backward(Vec* suffixes, VecIndex batch, VecIndex start, VecIndex count, VecIndex now, const Span& following) {
    const Lanes lanes(batch, start, count, kBlockRows);
    Vec* triangle = suffixes + lanes.most_left * length_;
    std::fill_n(triangle, length_, Vec{});
    Vec row_fade = splat(1);
    for (Index offset = round_up(lanes.most_left, kBlockRows) - kBlockRows; offset >= 0; offset -= kBlockRows) {
      const Span next = offset > 0 ? lanes.span(offset - kBlockRows) : following;
      Block& block = reader_.read(lanes.span(offset), &next);
      for (Index last = block.rows - 1; last >= 0; last -= Form::kRun) {
        const RowRun run{block.values[last], -block.values.stride, std::min(Form::kRun, last + 1), nullptr};
        const TriangleRun states{triangle - length_, size_, -length_};
        Tally tally(triangle, size_);
        if (is_even_) count_even_rows(tally, run, states);
        for (Index t = 0; t < run.count && !is_even_; ++t) {
          if (rows_.decays()) {
            const Index row = offset + last - t;
            const VecIndex place = count > row ? start + row : now;
            row_fade *= fade(place, now);
            now = place;
          }
          count_row(tally, block, last - t, row_fade, states[t]);
        }
        form.add_rows(triangle, run, states, block.prefetch);
        triangle -= run.count * length_;
      }
    }
  }

  static constexpr Index kBlockRows = 32;
  Form form;

 private:
  struct Tally {
    Vec nobs, log_weight;
    Tally(Vec* triangle, Index size)
        : nobs(PackedTriangle<Index>{triangle, size}.nobs()),
          log_weight(PackedTriangle<Index>{triangle, size}.log_weight()) {}
  };

  void remember(Vec time) {
    last_time_ = time;
    last_fade_ = exp(-std::numbers::ln2 * Form::kFadePower * (time / rows_.halflife));
  }

  MANYFIT_INLINE static void count_even_rows(Tally tally, RowRun run, TriangleRun states) {
    for (Index t = 0; t < run.count; ++t) {
      tally.nobs += run[t][0];
      states[t].nobs() = tally.nobs;
      states[t].log_weight() = Vec{};
    }
  }

  // Counts any row, writes the counts to `state`, and gives the row its weight.
  MANYFIT_INLINE void count_row(Tally& tally, Block& block, Index i, Vec row_fade, PackedTriangle<Index> state) const {
    Vec& first = block.values[i][0];
    const VecMask used = first > 0.0;
    tally.nobs += keep(used, splat(1));
    if (rows_.decays()) {
      tally.log_weight += keep(used, Form::decay_of(row_fade));
    } else {
      tally.log_weight += 2.0 * log(select(used, first, splat(1)));
    }
    state.nobs() = tally.nobs;
    state.log_weight() = tally.log_weight;
    form.weigh(block, i);
    if (rows_.decays()) first = Form::faded(first, row_fade);
  }

  const Rows& rows_;
  BlockReader reader_;
  Index size_, length_;
  bool is_even_;  // whether every weight is 1 or 0
  VecIndex last_steps_{};
  Vec last_time_{}, last_fade_ = splat(1);
};

}  // namespace manyfit
