#include "rows/residual_tests.hpp"

#include "rows/previous_rows.hpp"
#include "rows/residual_pass.hpp"
#include "rows/strips.hpp"
#include "special/elementary.hpp"
#include "triangle/pack.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {
namespace {

// Sums over the residuals r. Their powers are taken about the means of the first rows, so that little cancels.
struct ResidualSums {
  Vec count, step_squares, squares;
  Vec powers[4];                // of r less its centre
  Vec varying, varying_square;  // of r^2 less its centre
};

template <class V>
class ResidualTester {
 public:
  ResidualTester(const Rows& rows, const FittedModel& model, const ResidualTests& tests, Job& job)
      : rows_(rows),
        tests_(tests),
        y_(rows.size - 1),
        height_(round_up(Plan{rows}.block_height(), kLanes)),
        line_(std::make_unique<FittedLine<V>>(model, rows.size, false, job)),
        pass_(*line_),
        packer_(tests.design),
        design_(rows.size),
        solver_(tests.solver, job),
        previous_(1, kWidth<V> == 1),
        previous_timed_(2, kWidth<V> == 1),
        residuals_(height_),
        before_(height_),
        timed_(height_, 2),
        timed_before_(height_, 2),
        products_(rows.size),
        effects_(rows.size) {}

  template <class Source>
  void operator()(Source& rows) {
    line_->load(rows.fits);
    packer_.read_next(design_, rows.fits);
    solver_.solve(design_);
    if (const SerialCorrelation& correlation = tests_.correlation; correlation.rho) {
      is_negative_ = spread(read_values<V>(correlation.rho, rows.fits)) < 0.0;
      const Vec log_size = spread(read_values<V>(correlation.log_size, rows.fits));
      log_size_ = select(log_size == log_size, log_size, splat(-kInfinity));
    }
    const V norm = line_->residual_norm;
    scale_ = spread(unit_reciprocal(binary_unit(norm)));
    reset();
    if (any(norm == norm)) {
      if constexpr (kWidth<V> == 1) {
        rows.scan_in_order(*this);
      } else {
        rows.scan(*this);
      }
      pass_.verify();
    }
    write(rows.fits);
  }

  void reset() {
    pass_.reset();
    previous_.reset();
    previous_timed_.reset();
    sums_ = ResidualSums{};
    centre_ = square_centre_ = splat(kNaN);
    std::fill_n(products_.get(), y_, Vec{});
  }

  void add(Block& block, const Span& span) {
    pass_.add(block);
    for (Index i = 0; i < block.rows; ++i) {
      residuals_[i] = keep(block.weight[i] > 0.0, pass_.of(block, i) * block.values[i][0] * scale_);
    }
    if (tests_.correlation.rho) decorrelate(block, span);
    if (any(centre_ != centre_)) find_centres(block);
    previous_.lag({residuals_, 1}, block.weight, block.rows, {before_, 1});
    add_powers(block);
    add_products(block);
  }

 private:
  // Under this share of their mean square, the variance of the residuals or of their squares is rounding.
  static constexpr double kLeastVarianceShare = 1e-24;

  // Neither this nor the next is inlined, since GCC 12 crashes for SSE2 if both are.
  [[gnu::noinline]] void decorrelate(const Block& block, const Span& span) {
    read_times(rows_, tests_.correlation.times, span, before_);
    for (Index i = 0; i < block.rows; ++i) {
      timed_[i][0] = residuals_[i];
      timed_[i][1] = before_[i];
    }
    previous_timed_.lag(timed_, block.weight, block.rows, timed_before_);
    Vec last_step = splat(kNaN), correlation{}, gain{};
    for (Index i = 0; i < block.rows; ++i) {
      const Vec step = timed_[i][1] - timed_before_[i][1];
      const VecMask follows = (block.weight[i] > 0.0) & (step > 0.0);
      if (any(follows & (step != last_step))) {
        last_step = select(follows, step, splat(1));
        const Vec size = exp(last_step * log_size_);
        correlation = select(is_negative_ & is_odd(last_step), -size, size);
        gain = 1.0 / sqrt((1.0 - size) * (1.0 + size));
      }
      residuals_[i] = select(follows, (residuals_[i] - correlation * timed_before_[i][0]) * gain, residuals_[i]);
    }
  }

  [[gnu::noinline]] void find_centres(const Block& block) {
    Vec sum{}, squares{};
    for (Index i = 0; i < block.rows; ++i) {
      sum += residuals_[i];
      squares = mul_add(residuals_[i], residuals_[i], squares);
    }
    const VecMask unknown = centre_ != centre_;
    centre_ = select(unknown, spread(pool<V>(sum) / pool<V>(block.used)), centre_);
    square_centre_ = select(unknown, spread(pool<V>(squares) / pool<V>(block.used)), square_centre_);
  }

  // Leaves the centred squares in place of the residuals.
  void add_powers(const Block& block) {
    ResidualSums sums = sums_;
    sums.count += block.used;
    for (Index i = 0; i < block.rows; ++i) {
      const VecMask used = block.weight[i] > 0.0;
      const Vec residual = residuals_[i], step = keep(used & (before_[i] == before_[i]), residual - before_[i]);
      const Vec centred = keep(used, residual - centre_), square = centred * centred;
      const Vec varying = residuals_[i] = keep(used, residual * residual - square_centre_);
      sums.step_squares = mul_add(step, step, sums.step_squares);
      sums.squares = mul_add(residual, residual, sums.squares);
      sums.powers[0] += centred;
      sums.powers[1] += square;
      sums.powers[2] = mul_add(square, centred, sums.powers[2]);
      sums.powers[3] = mul_add(square, square, sums.powers[3]);
      sums.varying += varying;
      sums.varying_square = mul_add(varying, varying, sums.varying_square);
    }
    sums_ = sums;
  }

  // Of the centred squares with the columns of the design, in its solver's units.
  void add_products(const Block& block) {
    for_tiles<4>(1, y_, [&](auto width, Index first) {
      constexpr int T = width;
      Vec sums[T], move[T], scale[T];
      for (int t = 0; t < T; ++t) {
        sums[t] = products_[first + t];
        move[t] = spread(line_->origin(first + t) - design_.shift[first + t]);
        scale[t] = spread(unit_reciprocal(solver_.unit[first + t]));
      }
      for (Index i = 0; i < block.rows; ++i) {
        const VecMask used = block.weight[i] > 0.0;
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          sums[t] = mul_add(keep(used, (block.values[i][first + t] + move[t]) * scale[t]), residuals_[i], sums[t]);
        }
      }
      std::copy_n(sums, T, products_ + first);
    });
  }

  // The part of the centred squares' sum of squares that the columns explain, beyond the mean.
  V explained_square() {
    products_[0] = sums_.varying * spread(unit_reciprocal(solver_.unit[0]));
    V explained{};
    for (Index j = 0; j < y_; ++j) {
      V rest = pool<V>(products_[j]);
      for (Index i = 0; i < j; ++i) rest = mul_add(-effects_[i], solver_.r[i][j], rest);
      effects_[j] = rest * solver_.inverse[j][j];
      if (j > 0) explained = mul_add(effects_[j], effects_[j], explained);
    }
    return explained;
  }

  void write(const Index* fits) {
    const V count = pool<V>(sums_.count), squares = pool<V>(sums_.squares), none = splat<V>(kNaN);
    const Mask<V> has_residuals = (line_->residual_norm > 0.0) & (count > 1.0);
    write_values(select(has_residuals, pool<V>(sums_.step_squares) / squares, none), tests_.durbin_watson, fits);

    const V mean = pool<V>(sums_.powers[0]) / count, second = pool<V>(sums_.powers[1]) / count;
    const V third = pool<V>(sums_.powers[2]) / count, fourth = pool<V>(sums_.powers[3]) / count;
    const V variance = second - mean * mean;
    const V central_third = third - mean * (3.0 * second - 2.0 * mean * mean);
    const V central_fourth = fourth - mean * (4.0 * third - mean * (6.0 * second - 3.0 * mean * mean));
    const Mask<V> varies = has_residuals & (variance > kLeastVarianceShare * squares / count);
    write_values(select(varies, central_third / (variance * sqrt(variance)), none), tests_.skew, fits);
    write_values(select(varies, central_fourth / (variance * variance), none), tests_.kurtosis, fits);

    const V sum = pool<V>(sums_.varying), total = pool<V>(sums_.varying_square) - sum * sum / count;
    const V df = solver_.rank - 1.0;
    const Mask<V> testable = has_residuals & (df > 0.0) & (total > kLeastVarianceShare * squares * squares / count);
    write_values(select(testable, count * explained_square() / total, none), tests_.breusch_pagan, fits);
    write_values(keep(testable, df), tests_.breusch_pagan_df, fits);
  }

  const Rows& rows_;
  const ResidualTests& tests_;
  const Index y_, height_;
  std::unique_ptr<FittedLine<V>> line_;
  ResidualPass<V> pass_;
  TrianglePacker<V> packer_;
  Triangle<V> design_;
  QrSolver<V> solver_;
  PreviousRows previous_, previous_timed_;
  Buffer<Vec> residuals_, before_;
  Matrix<Vec> timed_, timed_before_;  // each row's residual and time
  Buffer<Vec> products_;
  Buffer<V> effects_;
  ResidualSums sums_{};
  Vec scale_{}, centre_{}, square_centre_{}, log_size_{};
  VecMask is_negative_{};
};

}  // namespace

void residual_tests(const Rows& rows, const FittedModel& model, const ResidualTests& tests, Job& job) {
  second_pass(rows, LargeFits::kAll, job, [&]<class V>(V) { return ResidualTester<V>(rows, model, tests, job); });
}

}  // namespace manyfit
