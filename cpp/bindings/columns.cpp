// Columns of tables. Their time goes in first touching the pages, which threads can share.
#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

constexpr Index kCopiedPerTask = 1 << 18;

template <class T>
void write_repeated(const char* values, Index size, Index stride, Index each, Index begin, Index end, T* out) {
  Index at = begin / each % size, left = each - begin % each;
  for (Index i = begin; i < end; ++i) {
    out[i] = value_at<T>(values + at * stride);
    if (--left > 0) continue;
    left = each;
    at = at + 1 < size ? at + 1 : 0;
  }
}

// A new array: numpy.tile(values.repeat(each), times), for numbers of 1, 2, 4 or 8 bytes along one axis.
py::object repeated(const py::array& values, Index each, Index times, int threads) {
  const Index bytes = values.itemsize();
  require(values.ndim() == 1 && each >= 0 && times >= 0, "a column has one axis");
  require(values.dtype().kind() != 'O' && bytes <= 8 && std::has_single_bit<std::size_t>(bytes),
          "a column is not numbers");
  const Index size = values.size(), stride = values.strides(0), total = size * each * times;
  auto result = py::reinterpret_steal<py::array>(new_array(values.dtype(), {total}, {}).release());
  const char* from = static_cast<const char*>(values.data());
  char* to = static_cast<char*>(result.mutable_data());
  run_job(threads, py::none(), [&](Job& job) {
    job.for_ranges(total, kCopiedPerTask, [&](Index begin, Index end) {
      const auto write = [&]<class T>(T) {
        write_repeated(from, size, stride, each, begin, end, reinterpret_cast<T*>(to));
      };
      if (total == size && stride == bytes) {
        std::memcpy(to + begin * bytes, from + begin * bytes, (end - begin) * bytes);
      } else if (bytes == 8) {
        write(std::uint64_t{});
      } else if (bytes == 4) {
        write(std::uint32_t{});
      } else if (bytes == 2) {
        write(std::uint16_t{});
      } else {
        write(std::uint8_t{});
      }
    });
  });
  return result;
}

}  // namespace

void bind_columns(py::module_& module) {
  module.def("repeated", &repeated, "values"_a, py::kw_only(), "each"_a, "times"_a, "threads"_a);
}

}  // namespace manyfit::bindings
