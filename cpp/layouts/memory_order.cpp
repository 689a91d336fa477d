#include "layouts/memory_order.hpp"

#include <algorithm>

namespace manyfit {

MemoryOrder::MemoryOrder(const Rows& rows) : given_(rows) {
  const Operand& y = rows.values.back();
  if (rows.batch_shape.size() < 2 || rows.batch_size == 0 || y.sparse) return;
  std::vector<Index> axes;
  for (Index axis = 0; axis < std::ssize(rows.batch_shape); ++axis) {
    if (rows.batch_shape[axis] > 1) axes.push_back(axis);
  }
  const auto stride_of = [&](Index axis) { return std::abs(y.batch_strides[axis]); };
  if (std::ranges::is_sorted(axes, std::greater{}, stride_of)) return;
  std::ranges::stable_sort(axes, std::greater{}, stride_of);

  const auto reorder = [&](std::vector<Index>& by_axis) {
    std::vector<Index> reordered;
    for (const Index axis : axes) reordered.push_back(by_axis[axis]);
    by_axis = std::move(reordered);
  };
  Rows& own = transposed_.emplace(rows);
  reorder(own.batch_shape);
  for (std::vector<Operand>* operands : {&own.values, &own.weights, &own.gaps}) {
    for (Operand& operand : *operands) reorder(operand.batch_strides);
  }
  Index stride = rows.batch_size;
  for (const Index length : rows.batch_shape) positions_.batch_strides.push_back(stride /= length);
  reorder(positions_.batch_strides);
}

}  // namespace manyfit
