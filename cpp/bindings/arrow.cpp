// Takes columns through the Arrow C stream interface, which needs neither a copy nor the Arrow library.
#include <deque>

#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

// The three structures of that interface. Each owns what it points to until its `release` is called.
struct Schema {
  const char *format, *name, *metadata;
  std::int64_t flags, child_count;
  Schema **children, *dictionary;
  void (*release)(Schema*);
  void* state;
};

struct Array {
  std::int64_t length, null_count, offset, buffer_count, child_count;
  const void** buffers;
  Array **children, *dictionary;
  void (*release)(Array*);
  void* state;
};

struct Stream {
  int (*get_schema)(Stream*, Schema*);
  int (*get_next)(Stream*, Array*);
  const char* (*get_last_error)(Stream*);
  void (*release)(Stream*);
  void* state;
};

template <class T>
struct Owned : T {
  Owned() : T{} {}
  Owned(const Owned&) = delete;
  ~Owned() {
    if (this->release) this->release(this);
  }
};

struct Imported {
  std::deque<Owned<Array>> arrays;
  ArrowColumn column;
};

constexpr const char* kCapsuleName = "manyfit.column";

void append_chunk(ArrowColumn& column, const Schema& schema, const Array& array) {
  column.format = schema.format;
  if (array.length == 0) return;
  require(array.buffer_count >= 2, "an Arrow column has no values");
  const Index begin = column.size();
  ArrowColumn::Chunk chunk{begin,
                           begin + array.length,
                           array.offset - begin,
                           array.null_count != 0 ? array.buffers[0] : nullptr,
                           array.buffers + 1,
                           array.buffer_count - 1,
                           nullptr};
  if (schema.dictionary) {
    chunk.dictionary = std::make_shared<ArrowColumn>();
    append_chunk(*chunk.dictionary, *schema.dictionary, *array.dictionary);
  }
  column.chunks.push_back(std::move(chunk));
}

py::dict import_column(const py::object& source) {
  const py::object capsule = source.attr("__arrow_c_stream__")();
  auto* stream = static_cast<Stream*>(PyCapsule_GetPointer(capsule.ptr(), "arrow_array_stream"));
  if (!stream) throw py::error_already_set();
  const auto check = [&](int code) {
    if (code == 0) return;
    const char* reason = stream->get_last_error(stream);
    throw py::value_error(std::string("could not read an Arrow column: ") + (reason ? reason : "no reason given"));
  };
  Owned<Schema> schema;
  check(stream->get_schema(stream, &schema));
  auto imported = std::make_unique<Imported>();
  imported->column.format = schema.format;
  while (true) {
    Array& array = imported->arrays.emplace_back();
    check(stream->get_next(stream, &array));
    if (!array.release) break;
    append_chunk(imported->column, schema, array);
  }
  const ArrowColumn& column = imported->column;
  const bool numeric = !schema.dictionary && (column.element() || column.is_boolean() || column.decimal_divisor());
  const auto release = [](PyObject* self) { delete static_cast<Imported*>(PyCapsule_GetPointer(self, kCapsuleName)); };
  return py::dict("capsule"_a = py::capsule(imported.release(), kCapsuleName, +release), "is_numeric"_a = numeric);
}

}  // namespace

const ArrowColumn& to_arrow(py::handle column) {
  const auto* imported = static_cast<Imported*>(PyCapsule_GetPointer(column.attr("capsule").ptr(), kCapsuleName));
  if (!imported) throw py::error_already_set();
  return imported->column;
}

void bind_arrow(py::module_& module) { module.def("import_column", &import_column, "source"_a); }

}  // namespace manyfit::bindings
