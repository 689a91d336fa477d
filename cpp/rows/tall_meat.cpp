#include "rows/tall_meat.hpp"

namespace manyfit {

// A pass over one piece. Its sums are made by the thread that runs it.
struct TallMeat::Piece {
  const TallMeat& owner;
  Scorer<double> scorer;
  Index start;   // the fit's first place
  Index window;  // in rows; 0 without lags
  bool is_first;
  ScoreBlock* scores = nullptr;

  std::vector<double> meat{};  // of the rows one by one, unless no term needs it
  std::vector<std::optional<ClusterSums>> terms{};
  std::optional<WindowSums> windows{};

  void reset() {
    scorer.reset();
    bool by_rows = owner.wanted_.kind < Sandwich::kCluster;
    for (const ClusterLayout& layout : owner.survey_.layouts) {
      terms.emplace_back();
      by_rows |= layout.kind == ClusterLayout::kAlone;
      if (layout.kind != ClusterLayout::kAlone) terms.back().emplace(layout, *scores);
    }
    if (by_rows) meat.resize(scores->k * scores->k);
    if (window > 0) windows.emplace(window, is_first, *scores);
  }

  void add(Block& block, const Span& span) {
    scorer.score<false>(block, scores->by_lane);
    if (!meat.empty()) add_outer_products(scores->by_lane, block.rows, scores->k, meat.data(), block.prefetch);
    if (owner.wanted_.kind < Sandwich::kCluster) return;
    Index rows = 0;
    for (int l = 0; l < kLanes; ++l) rows += span.count[l];
    scores->prefetch = block.prefetch;
    scores->list_rows(block, span.start[0] - start, rows);
    if (windows) windows->add(*scores);
    for (auto& term : terms) {
      if (term) term->add(*scores);
    }
    block.prefetch = std::exchange(scores->prefetch, {});
  }
};

TallMeat::TallMeat(const Rows& rows, const FittedLine<double>& line, const Sandwich& wanted, Job& job)
    : sums(line.k, std::ssize(wanted.terms)),
      rows_(rows),
      line_(line),
      wanted_(wanted),
      job_(job),
      block_(line.k, std::min(Plan{rows}.block_height(), ceil_div(rows.rows + 1, kLanes))) {}

void TallMeat::find(FitRows<double>& rows, double inv_sigma, double lags) {
  const Index fit = *rows.fits;
  if (wanted_.kind == Sandwich::kCluster) survey_.update(rows_, fit, wanted_.terms, job_);
  const Index window = wanted_.kind == Sandwich::kNeweyWest ? static_cast<Index>(std::min(lags, line_.nobs)) + 1 : 0;
  Scorer<double> scorer(line_, wanted_);
  scorer.inv_sigma = splat(inv_sigma);
  std::vector<Piece> pieces;
  const Index count = count_pieces(rows_.count(fit), window);
  pieces.reserve(count);
  for (Index piece = 0; piece < count; ++piece) pieces.push_back({*this, scorer, rows_.start(fit), window, piece == 0});
  scan(rows, pieces);
  join(pieces, lags);
}

// Each piece holds a table of the scattered clusters, or two windows of scores. Where those are long, there are fewer
// pieces, so that together they stay a small part of the rows.
Index TallMeat::count_pieces(Index count, Index window) const {
  constexpr Index kRowsPerHeldRow = 12, kNegligibleValues = 1 << 20;
  Index held = 2 * window + 1;
  for (const ClusterLayout& layout : survey_.layouts) {
    if (layout.kind == ClusterLayout::kScattered) held += layout.clusters;
  }
  const Index affordable = (count / kRowsPerHeldRow + kNegligibleValues / rows_.size) / held;
  const auto most = static_cast<Index>(std::bit_floor(static_cast<std::size_t>(affordable)));
  return std::clamp<Index>(most, 1, Plan{rows_}.pieces(count));
}

void TallMeat::scan(FitRows<double>& rows, std::vector<Piece>& pieces) {
  const Index count = rows_.count(*rows.fits), size = std::ssize(pieces), height = Plan{rows_}.block_height();
  if (size == 1) {
    pieces[0].scores = &block_;
    return rows.scan_in_order(pieces[0]);
  }
  job_.run(size, [&](Tasks& tasks) {
    BlockReader reader(rows_, height);
    ScoreBlock scores(line_.k, height);
    for (Index piece; tasks.next(piece);) {
      const Index begin = count * piece / size, end = count * (piece + 1) / size;
      pieces[piece].scores = &scores;
      run_pass(pieces[piece], reader, Lanes(rows_, *rows.fits, begin, end, height), nullptr, &job_);
      job_.advance(end - begin);
    }
  });
}

void TallMeat::join(std::vector<Piece>& pieces, double lags) {
  Piece& whole = pieces[0];
  for (auto next = pieces.begin() + 1; next != pieces.end(); ++next) {
    job_.checkpoint();
    whole.scorer.merge(next->scorer);
    for (std::size_t i = 0; i < whole.meat.size(); ++i) whole.meat[i] += next->meat[i];
    if (whole.windows) whole.windows->join(std::move(*next->windows), block_);
    for (std::size_t term = 0; term < whole.terms.size(); ++term) {
      if (whole.terms[term]) whole.terms[term]->join(*next->terms[term]);
    }
  }
  whole.scorer.residuals.verify();
  sums.unit_leverage = any(whole.scorer.unit_leverage);
  if (whole.windows) {
    whole.windows->finish(lags - line_.nobs, block_, job_);
    std::ranges::transform(whole.windows->meat, sums.meat(), [&](double entry) { return entry / (lags + 1); });
  } else if (whole.terms.empty()) {
    std::ranges::copy(whole.meat, sums.meat());
  }
  for (Index term = 0; term < std::ssize(whole.terms); ++term) {
    std::optional<ClusterSums>& own = whole.terms[term];
    if (own) own->finish(block_, job_);
    std::ranges::copy(own ? own->meat : whole.meat, sums.meat(term));
    sums.clusters[term] = own ? static_cast<double>(own->clusters) : line_.nobs;
  }
}

}  // namespace manyfit
