// Matrices that need no knowledge of the vector type.
#pragma once

#include "runtime/index.hpp"

namespace manyfit {

template <class V>
struct MatrixView {
  V* data = nullptr;
  Index stride = 0;

  V* operator[](Index row) const { return data + row * stride; }
  MatrixView corner(Index row, Index column) const { return {data + row * stride + column, stride}; }
};

// A resizable matrix of `count` columns of `length` values, for shapes that change from fit to fit. a[j] is column j.
template <class V>
class Columns : public MatrixView<V> {
 public:
  Columns() = default;
  Columns(Index columns, Index values) { resize(columns, values); }

  // Loses the contents.
  void resize(Index columns, Index values) {
    const Index needed = columns * (values | 1);
    if (needed > capacity_) {
      memory_ = Buffer<V>(needed);
      capacity_ = needed;
    }
    count = columns;
    length = values;
    this->data = memory_;
    this->stride = values | 1;
  }

  void clear(Index columns, Index values) {
    resize(columns, values);
    std::fill_n(this->data, count * this->stride, V{});
  }

  void assign(const Columns& other) {
    resize(other.count, other.length);
    for (Index j = 0; j < count; ++j) std::copy_n(other[j], length, (*this)[j]);
  }

  Index count = 0, length = 0;

 private:
  Buffer<V> memory_;
  Index capacity_ = 0;
};

}  // namespace manyfit
