#include "rows/lane_meat.hpp"

namespace manyfit {
namespace {

// One lane of a matrix of vectors, whose entry (i, j) is then [i][j * kLanes].
MatrixView<double> lane_of(MatrixView<Vec> matrix, int l) {
  return {reinterpret_cast<double*>(matrix.data) + l, matrix.stride * kLanes};
}

}  // namespace

LaneMeat::LaneMeat(const Rows& rows, const FittedLine<Vec>& line, const Sandwich& wanted, Job& job)
    : sums(line.k, std::ssize(wanted.terms)),
      rows_(rows),
      line_(line),
      wanted_(wanted),
      job_(job),
      k_(line.k),
      scorer_(line, wanted),
      lane_sums_(k_, job) {}

void LaneMeat::find(FitRows<Vec>& rows, Vec inv_sigma, Vec lags) {
  scorer_.inv_sigma = inv_sigma;
  find_from_blocks(rows, lags);
}

void LaneMeat::find(StripRows& rows, Vec inv_sigma, Vec lags) {
  scorer_.inv_sigma = inv_sigma;
  if (!has_large_batch(rows_) || !shared_.prepare(rows, scorer_)) return find_from_blocks(rows, lags);
  if (line_.model.verify) {
    rows.scan(scorer_.residuals);
    scorer_.residuals.verify();
  }
  std::ranges::fill(sums.meats, Vec{});
  sums.unit_leverage = shared_.unit_leverage ? ~VecMask{} : VecMask{};
  if (sums_by_squares(rows_, wanted_, k_, rows.count)) {
    if (!squares_) squares_ = std::make_unique<StripSquares>(rows_, line_.model, wanted_, job_);
    return squares_->find(rows, shared_, sums.meat());
  }
  const FactoredScores<double> scores = shared_.score(rows, scorer_);
  if (wanted_.kind == Sandwich::kNeweyWest) return sum_windows(scores, rows.used, lags);
  if (wanted_.kind != Sandwich::kCluster) return lane_sums_.add_rows(scores, rows.used, sums.meat());
  update(rows_in_use_, rows.fits[0], &shared_.rows_in_use);
  for (Index term = 0; term < std::ssize(wanted_.terms); ++term) {
    const ClusterOrder& order = rows_in_use_.terms[term];
    lane_sums_.add_clusters(scores, order, sums.meat(term));
    sums.clusters[term] = splat(static_cast<double>(order.ends.size()));
  }
}

template <class Source>
void LaneMeat::find_from_blocks(Source& rows, Vec lags) {
  const Index* fits = rows.fits;
  Index longest = 0;
  bool one_group = true;
  for (int l = 0; l < kLanes; ++l) {
    longest = std::max(longest, rows_.count(fits[l]));
    one_group &= !rows_.groups.count || rows_.group_of(fits[l]) == rows_.group_of(fits[0]);
  }
  const Index held = wanted_.kind >= Sandwich::kCluster ? longest : Plan{rows_}.block_height();
  by_squares_ = sums_by_squares(rows_, wanted_, k_, longest);
  scores_.resize(held, k_ + 1);
  used_.resize(held);
  rows.scan(*this);
  scorer_.residuals.verify();
  sums.unit_leverage = scorer_.unit_leverage;
  if (wanted_.kind == Sandwich::kNeweyWest) {
    close_gaps();
    const auto most = static_cast<Index>(pool_max<double>(line_.nobs));
    sum_windows(stored(), std::min(most, count_), lags);
  } else if (wanted_.kind == Sandwich::kCluster && one_group) {
    sum_common_clusters(fits[0]);
  } else if (wanted_.kind == Sandwich::kCluster) {
    sum_own_clusters(fits);
  }
}

void LaneMeat::reset() {
  scorer_.reset();
  std::ranges::fill(sums.meats, Vec{});
  count_ = 0;
}

void LaneMeat::add(Block& block, const Span&) {
  if (wanted_.kind < Sandwich::kCluster && !by_squares_) {
    scorer_.score<false>(block, scores_);
    return add_outer_products(scores_, block.rows, k_, sums.meat(), block.prefetch);
  }
  scorer_.score<true>(block, scores_.corner(count_, 0));
  if (by_squares_) return add_by_squares(scores_, block.rows, k_, sums.meat());
  VecMask* used = used_.data() + count_;
  for (Index i = 0, rows = block.rows; i < rows; ++i) used[i] = block.weight[i] > 0.0;
  count_ += block.rows;
}

// Lags count the rows in use, so those of each lane are moved together.
void LaneMeat::close_gaps() {
  VecMask has_gap{};
  for (Index i = 1; i < count_; ++i) has_gap |= used_[i] & ~used_[i - 1];
  for (int l = 0; l < kLanes; ++l) {
    if (!has_gap[l]) continue;
    const MatrixView<double> scores = lane_of(scores_, l);
    with_size<6>(k_ + 1, [&, count = count_, used = used_.data()](auto width) {
      double* to = scores.data;
      for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j < width; ++j) to[j * kLanes] = scores[i][j * kLanes];
        to += scores.stride & used[i][l];
      }
      for (; to != scores[count]; to += scores.stride) {
        for (Index j = 0; j < width; ++j) to[j * kLanes] = 0;
      }
    });
  }
}

// The lanes nearly always have the same lags. Where they do not, each width takes a turn.
template <class Scores>
void LaneMeat::sum_windows(Scores scores, Index count, Vec lags) {
  const Vec nobs = line_.nobs, widths = min(lags, nobs) + 1.0, inv_window = 1.0 / (lags + 1.0);
  Vec* meat = sums.meat();
  VecMask done{};
  for (int l = 0; l < kLanes; ++l) {
    if (done[l]) continue;
    const VecMask own = widths == widths[l];
    scratch_.assign(k_ * k_, Vec{});
    lane_sums_.add_windows(scores, count, nobs, static_cast<Index>(widths[l]), scratch_.data());
    // Windows longer than the fit hold all of it several times over.
    if (any(lags > nobs)) lane_sums_.add_total(scores, count, max(lags - nobs, Vec{}), scratch_.data());
    for (Index j = 0; j < k_; ++j) {
      for (Index at = j * k_ + j; at < (j + 1) * k_; ++at) meat[at] = select(own, scratch_[at] * inv_window, meat[at]);
    }
    done |= own;
  }
}

// With `chosen_rows`, the orders list places in that.
void LaneMeat::update(GroupOrders& orders, Index fit, const std::vector<std::int32_t>* chosen_rows) {
  if (orders.group == rows_.group_of(fit)) return;
  orders.group = rows_.group_of(fit);
  numbers_.resize(rows_.count(fit));
  const Index count = std::ssize(chosen_rows ? *chosen_rows : numbers_);
  for (Index term = 0; term < std::ssize(wanted_.terms); ++term) {
    const Index clusters = numbering_.assign(rows_, fit, wanted_.terms[term], numbers_.data(), job_);
    for (Index i = 0; chosen_rows && i < count; ++i) numbers_[i] = numbers_[(*chosen_rows)[i]];
    orders.terms[term].assign(numbers_.data(), count, clusters);
  }
}

// For lanes that have the same rows.
void LaneMeat::sum_common_clusters(Index fit) {
  update(all_rows_, fit, nullptr);
  const bool complete = !any(line_.nobs != static_cast<double>(count_));
  for (Index term = 0; term < std::ssize(wanted_.terms); ++term) {
    const ClusterOrder& order = all_rows_.terms[term];
    lane_sums_.add_clusters(stored(), order, sums.meat(term));
    Vec clusters = splat(static_cast<double>(order.ends.size()));
    for (Index cluster = 0, at = 0; !complete && cluster < std::ssize(order.ends); ++cluster) {
      VecMask used{};
      for (; at < order.ends[cluster]; ++at) used |= used_[order.rows[at]];
      clusters -= keep(~used, splat(1));
    }
    sums.clusters[term] = clusters;
  }
}

// The same sums in the same order, lane by lane. A last column counts each cluster's rows in use.
void LaneMeat::sum_own_clusters(const Index* fits) {
  numbers_.resize(count_);
  cluster_sums_.resize(count_, k_ + 1);
  for (Index term = 0; term < std::ssize(wanted_.terms); ++term) {
    Index most = 0;
    for (int l = 0; l < kLanes; ++l) {
      const Index clusters = numbering_.assign(rows_, fits[l], wanted_.terms[term], numbers_.data(), job_);
      if (clusters > most) std::fill(cluster_sums_[most], cluster_sums_[clusters], Vec{});
      most = std::max(most, clusters);
      const MatrixView<double> scores = lane_of(scores_, l), totals = lane_of(cluster_sums_, l);
      with_size<5>(k_, [&, count = rows_.count(fits[l])](auto k) {
        for (Index i = 0; i < count; ++i) {
          double* total = totals[numbers_[i]];
          const double *row = scores[i], residual = row[k * kLanes];
          for (Index j = 0; j < k; ++j) total[j * kLanes] = mul_add(row[j * kLanes], residual, total[j * kLanes]);
          total[k * kLanes] -= static_cast<double>(used_[i][l]);  // a mask holds -1
        }
      });
    }
    lane_sums_.add_stored(cluster_sums_, most, sums.meat(term));
    sums.clusters[term] = Vec{};
    for (Index cluster = 0; cluster < most; ++cluster) sums.clusters[term] += min(cluster_sums_[cluster][k_], splat(1));
  }
}

}  // namespace manyfit
