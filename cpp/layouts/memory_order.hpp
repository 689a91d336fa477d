// The order in which a batch of responses lies in memory. For a transposed array that is not the order of the fits, and
// reading in theirs would use one value of each cache line.
#pragma once

#include <optional>

#include "layouts/rows.hpp"

namespace manyfit {

class MemoryOrder {
 public:
  explicit MemoryOrder(const Rows& rows);

  bool is_transposed() const { return transposed_.has_value(); }

  // The same rows, with the axes of the batch in that order.
  const Rows& rows() const { return transposed_ ? *transposed_ : given_; }

  // From a position in the batch of rows() to the one in the caller's.
  Index given_position(Index position) const {
    return transposed_ ? static_cast<Index>(transposed_->origin(positions_, position)) : position;
  }

 private:
  const Rows& given_;
  std::optional<Rows> transposed_;
  Operand positions_{};  // an array at address 0, whose strides count the caller's positions
};

}  // namespace manyfit
