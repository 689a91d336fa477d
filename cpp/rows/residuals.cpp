#include "rows/residuals.hpp"

#include "rows/residual_pass.hpp"
#include "rows/strips.hpp"

namespace manyfit {
namespace {

template <class V>
class ResidualWriter {
 public:
  ResidualWriter(const Rows& rows, const FittedModel& model, bool fitted, const Operand& out, Job& job)
      : line_(std::make_shared<FittedLine<V>>(model, rows.size, false, job)),
        pass_(*line_),
        write_(rows),
        fitted_(fitted),
        out_(out) {}

  template <class Source>
  void operator()(Source& rows) {
    write_.attach(rows);
    line_->load(rows.fits);
    rows.scan(*this);
    pass_.verify();
  }

  void reset() { pass_.reset(); }
  ResidualWriter fork() const { return *this; }
  void merge(const ResidualWriter& other) { pass_.merge(other.pass_); }

  void add(Block& block, const Span& span) {
    const Index y = line_->y;
    pass_.add(block);
    if (fitted_) {
      // From the coefficients rather than y less the residual, which would carry the rounding of a large y.
      for (Index i = 0; i < block.rows; ++i) {
        block.values[i][y] = select(block.weight[i] >= 0.0, line_->fitted(block.values[i]), splat(kNaN));
      }
    }
    write_(out_, span, block.values.corner(0, y));
  }

 private:
  std::shared_ptr<FittedLine<V>> line_;
  ResidualPass<V> pass_;
  RowWriter write_;
  bool fitted_;
  const Operand& out_;
};

}  // namespace

void residuals(const Rows& rows, const FittedModel& model, bool fitted, const Operand& out, Job& job) {
  second_pass(rows, LargeFits::kOfLargeBatches, job,
              [&]<class V>(V) { return ResidualWriter<V>(rows, model, fitted, out, job); });
}

}  // namespace manyfit
