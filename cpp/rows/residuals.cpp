#include "rows/residuals.hpp"

#include "layouts/passes.hpp"
#include "layouts/transfer.hpp"
#include "rows/residual_pass.hpp"

namespace manyfit {
namespace {

template <class V>
class ResidualWriter {
 public:
  ResidualWriter(const Rows& rows, const FittedModel& model, bool fitted, const Operand& out)
      : rows_(rows), pass_(model, rows.size), fitted_(fitted), out_(out) {}

  void operator()(FitRows<V>& rows) {
    pass_.load(rows.fits);
    rows.scan(*this);
    pass_.verify(rows.fits);
  }

  void reset() { pass_.reset(); }
  ResidualWriter fork() const { return *this; }
  void merge(const ResidualWriter& other) { pass_.merge(other.pass_); }

  void add(Block& block, const Span& span) {
    const Index y = rows_.size - 1;
    pass_.add(block);
    if (fitted_) {
      // From the coefficients rather than y less the residual, which would carry the rounding of a large y.
      for (Index i = 0; i < block.rows; ++i) {
        block.values[i][y] = select(block.weight[i] >= 0.0, pass_.line.fitted(block.values[i]), splat(kNaN));
      }
    }
    scatter(rows_, out_, span, block.values.corner(0, y));
  }

 private:
  const Rows& rows_;
  ResidualPass<V> pass_;
  bool fitted_;
  const Operand& out_;
};

}  // namespace

void residuals(const Rows& rows, const FittedModel& model, bool fitted, const Operand& out, Job& job) {
  for_each_fit(rows, {rows.fits()}, job, [&]<class V>(V) { return ResidualWriter<V>(rows, model, fitted, out); });
}

}  // namespace manyfit
