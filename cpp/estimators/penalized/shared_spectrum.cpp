#include "estimators/penalized/shared_spectrum.hpp"

#include "estimators/penalized/filter.hpp"
#include "layouts/copied.hpp"
#include "linalg/panels.hpp"

namespace manyfit {
namespace {

// All that does not depend on the response.
struct SharedSpectrum {
  SharedSpectrum(const Rows& rows, const Tuning& tuning, const SpectralFilter& kind, Job& job)
      : source(rows, tuning.preparation, job), spectrum(tuning, kind, job) {
    Rows design = rows;
    double zero = 0;
    design.batch_shape.clear();
    design.batch_size = 1;
    design.values.back() = {reinterpret_cast<char*>(&zero), {'f', 8}, 1, 0, 8, {}};
    std::erase_if(design.gaps,
                  [](const Operand& mask) { return std::ranges::any_of(mask.batch_strides, std::identity{}); });
    for_each_single_fit(design, job, [&] { return [&](FitRows<double>& all) { source.copy(all, &places); }; });
    spectrum.compute(source.fit);
    if (kind.loadings) spectrum.describe(source.fit, loadings, ratios);
    const Index m = source.fit.rows(), size = spectrum.size;
    to_effects = {m, size, [&](Index i, Index j) { return spectrum.left[j][i]; }};
    to_rows = {size, m, [&](Index j, Index i) { return spectrum.left[j][i]; }};
    to_slopes = {size, source.fit.predictors(), [&](Index j, Index c) { return spectrum.direction[j][c]; }};
    if (tuning.choice == Choice::kLeaveOneOut) find_leverages(tuning, job);
  }

  // As in Filter::leave_out.
  void find_leverages(const Tuning& tuning, Job& job) {
    const Index m = source.fit.rows(), count = std::ssize(tuning.values);
    std::vector<double> squares(spectrum.size);
    has_unit_leverage.resize(m);
    inflation.resize(m * count);
    for (Index i = 0; i < m; ++i) {
      job.periodic_checkpoint(i);
      const double root = source.root_weight[i];
      double one_minus_h = 1 - (tuning.preparation.intercept ? root * root / source.fit.weight : 0);
      for (Index j = 0; j < spectrum.size; ++j) {
        squares[j] = spectrum.left[j][i] * spectrum.left[j][i];
        one_minus_h -= squares[j];
      }
      has_unit_leverage[i] = one_minus_h < kUnitLeverageGap || spectrum.rank >= spectrum.max_rank;
      any_unit_leverage = any_unit_leverage || has_unit_leverage[i];
      for (Index a = 0; a < count; ++a) {
        const double added = dot(spectrum.damping[a], squares.data(), spectrum.size);
        inflation[i * count + a] = 1 / (has_unit_leverage[i] ? added : one_minus_h + spectrum.penalty[a] * added);
      }
    }
  }

  void write_factors(const Tuning& tuning, const PathFactors& to) const {
    const Index p = source.fit.predictors();
    for (Index j = 0; j < spectrum.size; ++j) {
      for (std::size_t a = 0; a < tuning.places.size(); ++a)
        to.shares[tuning.places[a] * to.size + j] = spectrum.filter_factor[a][j];
      for (Index c = 0; c < p; ++c) to.directions[j * p + c] = spectrum.direction[j][c] / source.fit.unit[c];
    }
  }

  CentredSource<double> source;
  Spectrum<double> spectrum;
  std::vector<Index> places;  // of its rows
  std::vector<double> loadings, ratios;
  Panels to_effects{0, 0}, to_rows{0, 0}, to_slopes{0, 0};
  std::vector<char> has_unit_leverage;
  bool any_unit_leverage = false;
  std::vector<double> inflation;  // (rows, values): from a residual to the error with its row left out
};

// Fits a few packets of responses at a time, each with a response in every lane.
class PacketFitter {
 public:
  static constexpr Index kPackets = Panels::kLaneColumns;

  PacketFitter(const SharedSpectrum& shared, const Rows& responses, const Tuning& tuning, const SpectralFilter& kind,
               const PathResults& out)
      : shared_(shared),
        design_(shared.source.fit),
        responses_(responses),
        tuning_(tuning),
        kind_(kind),
        factors_(out.factors),
        values_(std::ssize(tuning.values)),
        height_(Plan{responses}.block_height()),
        reader_(responses, height_),
        y_(kPackets, responses.rows),
        effects_(kPackets, shared.spectrum.size),
        scaled_(kPackets * values_, shared.spectrum.size),
        left_out_(kPackets * values_) {
    for (Index c = 0; c <= design_.predictors(); ++c) {
      scales_.unit.push_back(splat(design_.unit[c]));
      scales_.mean.push_back(splat(design_.mean[c]));
    }
    scales_.nobs = splat(design_.nobs);
    scales_.weight = splat(design_.weight);
    for (Index p = 0; p < kPackets; ++p) paths_.emplace_back(tuning, out).coef.resize(values_, design_.predictors());
  }

  // Of the fits from `first` on. Marks those that lack a row.
  void fit(Index first, std::vector<char>& is_left) {
    const Index fits = responses_.fits();
    count_ = std::min(kPackets, ceil_div(fits - first, kLanes));
    for (Index p = 0; p < count_; ++p) {
      for (int l = 0; l < kLanes; ++l) packets_[p].fits[l] = std::min(first + p * kLanes + l, fits - 1);
      const VecMask complete = load(packets_[p], y_[p]);
      for (int l = 0; l < kLanes; ++l) is_left[packets_[p].fits[l]] = !complete[l];
    }
    shared_.to_effects.multiply(y_, count_, [&](Index j, Index p, Vec effect) { effects_[p][j] = effect; });
    if (tuning_.choice != Choice::kLeaveOneOut) {
      find_residuals();
    } else if (shared_.any_unit_leverage) {
      find_residuals();
      leave_out_from_residuals();
    } else {
      leave_out();
    }
    for (Index p = 0; p < count_; ++p) measure(p);
    if (factors_.effects) {
      find_chosen_slopes();
    } else {
      find_all_slopes();
    }
    for (Index p = 0; p < count_; ++p) write(p);
  }

 private:
  struct Packet {
    Index fits[kLanes];
    Vec mean, unit, least_rss;
  };

  struct ResponseReader {
    Vec* y;

    void reset() {}
    void add(const Block& block, const Span& span) {
      for (Index i = 0; i < block.rows; ++i)
        y[span.start[0] + i] = select(block.values[i][0] > 0.0, block.values[i][1], splat(kNaN));
    }
  };

  // Centred, weighted and of about unit size, on the design's rows. Returns the lanes that have them all.
  VecMask load(Packet& packet, Vec* y) {
    ResponseReader pass{y};
    run_pass(pass, reader_, Lanes(responses_, packet.fits, height_), nullptr, nullptr);
    const std::vector<double>& root = shared_.source.root_weight;
    const bool intercept = tuning_.preparation.intercept;
    const Index m = design_.rows();
    Vec finite_check{};
    Vec mean = intercept ? y[shared_.places[std::ranges::max_element(root) - root.begin()]] : Vec{};
    for (Index i = 0; i < m; ++i) {
      y[i] = (y[shared_.places[i]] - mean) * root[i];
      finite_check += y[i] * 0.0;
    }
    for (int round = 0; round < 2 * intercept; ++round) {
      Vec offset{};
      for (Index i = 0; i < m; ++i) offset += y[i] * root[i];
      offset /= design_.weight;
      mean += offset;
      for (Index i = 0; i < m; ++i) y[i] -= offset * root[i];
    }
    packet.mean = mean;
    packet.unit = normalise(y, m);
    return finite_check == 0.0;
  }

  // A column for each value tried and packet, the packets of a value side by side.
  void scale_effects(const Columns<double>& factors) {
    for (Index a = 0; a < values_; ++a) {
      for (Index p = 0; p < count_; ++p) {
        for (Index j = 0; j < factors.length; ++j) scaled_[a * count_ + p][j] = effects_[p][j] * factors[a][j];
      }
    }
  }

  Index value_of(Index column) const { return count_ == kPackets ? column / kPackets : column / count_; }

  // Of least squares.
  void find_residuals() {
    shared_.to_rows.multiply(effects_, count_, [&](Index i, Index p, Vec fitted) { y_[p][i] -= fitted; });
    for (Index p = 0; p < count_; ++p) packets_[p].least_rss = dot(y_[p], y_[p], design_.rows());
  }

  // This spares the product for those: their rss is that at the lightest penalty, less what the penalty adds.
  void leave_out() {
    const Spectrum<double>& spectrum = shared_.spectrum;
    const Index lightest = values_ - 1;
    std::ranges::fill(left_out_, Vec{});
    for (Index p = 0; p < count_; ++p) packets_[p].least_rss = Vec{};
    scale_effects(spectrum.filter_factor);
    shared_.to_rows.multiply(scaled_, count_ * values_, [&](Index i, Index c, Vec fitted) {
      const Index a = value_of(c), p = c - a * count_;
      const Vec residual = y_[p][i] - fitted, error = residual * shared_.inflation[i * values_ + a];
      left_out_[c] += error * error;
      if (a == lightest) packets_[p].least_rss += residual * residual;
    });
    for (Index p = 0; p < count_; ++p) {
      Vec added{};
      for (Index j = 0; j < spectrum.size; ++j) {
        const Vec shrunk = spectrum.penalty[lightest] * spectrum.damping[lightest][j] * effects_[p][j];
        added += shrunk * shrunk;
      }
      packets_[p].least_rss = max(Vec{}, packets_[p].least_rss - added);
    }
  }

  void leave_out_from_residuals() {
    std::ranges::fill(left_out_, Vec{});
    scale_effects(shared_.spectrum.damping);
    shared_.to_rows.multiply(scaled_, count_ * values_, [&](Index i, Index c, Vec added) {
      const Index a = value_of(c);
      const Vec residual = mul_add(splat(shared_.spectrum.penalty[a]), added, y_[c - a * count_][i]);
      const Vec error = (shared_.has_unit_leverage[i] ? added : residual) * shared_.inflation[i * values_ + a];
      left_out_[c] += error * error;
    });
  }

  void measure(Index p) {
    Path<Vec>& path = paths_[p];
    measure_path(shared_.spectrum, tuning_, effects_[p], packets_[p].least_rss, scales_, path);
    for (Index a = 0; tuning_.choice == Choice::kLeaveOneOut && a < values_; ++a)
      path.score[a] = left_out_[a * count_ + p] / design_.weight;
  }

  void find_all_slopes() {
    scale_effects(shared_.spectrum.filter_factor);
    shared_.to_slopes.multiply(scaled_, count_ * values_, [&](Index j, Index c, Vec slope) {
      const Index a = value_of(c);
      paths_[c - a * count_].coef[a][j] = slope;
    });
  }

  // They stand in every row of the path, of which only the chosen one is written.
  void find_chosen_slopes() {
    for (Index p = 0; p < count_; ++p) {
      const Vec chosen = paths_[p].choose();
      for (int l = 0; l < kLanes; ++l) {
        const double* shares = shared_.spectrum.filter_factor[static_cast<Index>(chosen[l])];
        double* effects = factors_.effects + packets_[p].fits[l] * factors_.size;
        for (Index j = 0; j < effects_.length; ++j) {
          scaled_[p][j][l] = effects_[p][j][l] * shares[j];
          effects[j] = effects_[p][j][l] * packets_[p].unit[l];
        }
      }
    }
    shared_.to_slopes.multiply(scaled_, count_, [&](Index j, Index p, Vec slope) {
      for (Index a = 0; a < values_; ++a) paths_[p].coef[a][j] = slope;
    });
  }

  void write(Index p) {
    const Packet& packet = packets_[p];
    scales_.mean.back() = packet.mean;
    scales_.unit.back() = packet.unit;
    paths_[p].write(scales_, packet.fits);
    for (int l = 0; kind_.loadings && l < kLanes; ++l) {
      write_rows(shared_.loadings.data(), std::ssize(shared_.loadings), kind_.loadings, packet.fits + l);
      write_rows(shared_.ratios.data(), std::ssize(shared_.ratios), kind_.variance_ratio, packet.fits + l);
    }
  }

  const SharedSpectrum& shared_;
  const Centred<double>& design_;
  const Rows& responses_;
  const Tuning& tuning_;
  const SpectralFilter& kind_;
  const PathFactors& factors_;
  const Index values_, height_;
  BlockReader reader_;
  std::vector<Path<Vec>> paths_;
  Scales<Vec> scales_;
  Packet packets_[kPackets];
  Index count_ = 0;  // of those in use
  Columns<Vec> y_;   // the responses, or after find_residuals() those
  Columns<Vec> effects_, scaled_;
  std::vector<Vec> left_out_;  // sums of squared errors
};

}  // namespace

std::vector<Index> shared_spectral_fits(const Rows& rows, const Tuning& tuning, const SpectralFilter& filter,
                                        const PathResults& out, Job& job) {
  const SharedSpectrum shared(rows, tuning, filter, job);
  if (out.factors.effects) shared.write_factors(tuning, out.factors);
  Rows responses = rows;
  responses.values = {rows.values.back()};
  responses.size = 2;
  const bool failed = shared.source.fit.status != 0;
  const Index fits = rows.fits(), step = PacketFitter::kPackets * kLanes;
  const Index chunk = step * (1 + Plan::kTaskCost / (1 + 8 * rows.rows * (shared.spectrum.size + 1)));
  std::vector<char> is_left(fits, failed);
  job.expect(fits * rows.rows);
  job.run(failed ? 0 : ceil_div(fits, chunk), [&](Tasks& tasks) {
    PacketFitter fitter(shared, responses, tuning, filter, out);
    for (Index task; tasks.next(task);) {
      for (Index first = task * chunk; first < std::min(fits, (task + 1) * chunk); first += step) {
        fitter.fit(first, is_left);
        job.advance(std::min(step, fits - first) * rows.rows);
      }
    }
  });
  std::vector<Index> left;
  for (Index fit = 0; fit < fits; ++fit) {
    if (is_left[fit]) left.push_back(fit);
  }
  return left;
}

}  // namespace manyfit
