#include "layouts/keys/grouping.hpp"

#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

// A view of a manyfit._problem.labels.keys.Key, which must outlive it.
KeyColumn to_keys(py::handle source) {
  const py::object given = field<"values">(source), mask = field<"mask">(source);
  if (!py::isinstance<py::array>(given)) return arrow_keys(to_arrow(given));
  const auto values = given.cast<py::array>();
  require(values.ndim() == 1, "keys must have one axis");
  KeyColumn keys = strided_keys(static_cast<const char*>(values.data()), values.size(), values.strides(0),
                                values.dtype().kind(), values.itemsize());
  if (mask.is_none()) return keys;
  require(Contiguous<bool>::check_(mask) && py::len(mask) == py::len(values), "the mask of the keys");
  return masked_keys(std::move(keys), mask.cast<Contiguous<bool>>().data());
}

bool same_text(PyObject* a, PyObject* b) {
  if (!PyUnicode_CheckExact(a) || !PyUnicode_CheckExact(b)) return false;
  const Index length = PyUnicode_GET_LENGTH(a), width = PyUnicode_KIND(a);
  return length == PyUnicode_GET_LENGTH(b) && width == PyUnicode_KIND(b) &&
         std::memcmp(PyUnicode_DATA(a), PyUnicode_DATA(b), length * width) == 0;
}

// None, and whatever does not plainly equal itself: NaN, NaT and pandas.NA.
bool is_missing(py::handle item) {
  if (item.is_none()) return true;
  if (PyUnicode_CheckExact(item.ptr())) return false;
  const auto equal = py::reinterpret_steal<py::object>(PyObject_RichCompare(item.ptr(), item.ptr(), Py_EQ));
  if (!equal) throw py::error_already_set();
  return equal.is(item) ? !PyBool_Check(item.ptr()) && !py::hasattr(item, "dtype") : !py::bool_(equal);
}

PyObject* object_at(const py::array& objects, Index i) {
  PyObject* stored;
  std::memcpy(&stored, objects.data(i), sizeof stored);
  return stored ? stored : Py_None;
}

// Which objects of an array are missing. A list or an array is not, and is never asked whether it equals itself.
py::array_t<bool> missing_objects(const py::array& objects) {
  require(objects.ndim() == 1 && objects.dtype().kind() == 'O', "not a column of objects");
  auto gaps = allocate<bool>({objects.size()});
  bool* gap = gaps.mutable_data();
  for (Index i = 0; i < gaps.size(); ++i) {
    const auto item = py::reinterpret_borrow<py::object>(object_at(objects, i));
    gap[i] = Py_TYPE(item.ptr())->tp_hash != PyObject_HashNotImplemented && is_missing(item);
  }
  return gaps;
}

// The UTF-8 of an array's strings, which must outlive it. Any other object is missing.
KeyColumn text_keys(const py::array& objects) {
  require(objects.ndim() == 1, "keys must have one axis");
  const auto labels = std::make_shared<std::vector<Label>>(objects.size(), Label::missing());
  for (Index i = 0; i < objects.size(); ++i) {
    PyObject* item = object_at(objects, i);
    if (!PyUnicode_Check(item)) continue;
    Py_ssize_t size;
    if (const char* text = PyUnicode_AsUTF8AndSize(item, &size)) {
      (*labels)[i] = Label::of_bytes(text, size);
    } else {
      PyErr_Clear();  // a lone surrogate
    }
  }
  return make_keys(objects.size(), [labels](Index row) { return (*labels)[row]; });
}

// Gives the `distinct` objects of an array in order of appearance, and the `codes` into them, -1 for missing ones.
py::dict number_objects(const py::array& objects) {
  require(objects.ndim() == 1 && objects.dtype().kind() == 'O', "not a column of objects");
  auto codes = allocate<std::int32_t>({objects.size()});
  std::int32_t* code = codes.mutable_data();
  py::dict seen;
  py::object previous;
  for (Index i = 0; i < codes.size(); ++i) {
    if (i % 65536 == 0 && PyErr_CheckSignals() != 0) throw py::error_already_set();
    PyObject* stored = object_at(objects, i);
    if (i > 0 && (stored == previous.ptr() || same_text(stored, previous.ptr()))) {
      code[i] = code[i - 1];
      continue;
    }
    previous = py::reinterpret_borrow<py::object>(stored);
    if (PyObject* known = PyDict_GetItemWithError(seen.ptr(), stored)) {
      code[i] = static_cast<std::int32_t>(PyLong_AsLong(known));
    } else if (PyErr_Occurred()) {
      throw py::error_already_set();
    } else if (is_missing(previous)) {
      code[i] = -1;
    } else {
      code[i] = static_cast<std::int32_t>(seen.size());
      seen[previous] = code[i];
    }
  }
  return py::dict("codes"_a = codes, "distinct"_a = py::list(seen));
}

py::object starts_of_runs(const py::list& sources, int threads) {
  std::vector<KeyColumn> keys;
  for (const py::handle source : sources) {
    keys.push_back(to_keys(source));
    require(keys.back().size == keys.front().size, "the keys differ in length");
  }
  require(!keys.empty(), "there are no keys");
  const auto starts = run_job(threads, py::none(), [&](Job& job) { return run_starts(keys, job); });
  return starts ? py::object(to_array(*starts)) : py::none();
}

// Gives the `codes` of the keys, or of those at `rows`, and the `first` row that has each code.
py::dict encode_keys(py::handle source, const std::optional<Contiguous<std::int64_t>>& rows, int threads) {
  const KeyColumn keys = to_keys(source);
  auto codes = allocate<std::int32_t>({rows ? rows->size() : keys.size});
  std::int32_t* out = codes.mutable_data();
  const auto first_rows = run_job(threads, py::none(), [&](Job& job) {
    return encode(rows ? selected_keys(keys, rows->data(), rows->size(), job) : keys, out, job);
  });
  return py::dict("codes"_a = codes, "first"_a = to_array(first_rows));
}

// Gives the `hashes` of text keys, and the code points whose row of `steps` is `unknown`.
py::dict hash_folded(py::handle source, const Contiguous<std::uint64_t>& steps, int threads) {
  require(steps.size() == 2 * kCodePoints, "the steps of the code points");
  const py::object values = field<"values">(source);
  const char kind = py::isinstance<py::array>(values) ? values.cast<py::array>().dtype().kind() : 0;
  const KeyColumn keys = kind == 'O' ? text_keys(values) : to_keys(source);
  const bool is_utf8 = kind != 'U';
  auto hashes = allocate<std::uint64_t>({keys.size});
  std::uint64_t* out = hashes.mutable_data();
  const auto* table = reinterpret_cast<const FoldStep*>(steps.data());
  const auto unknown =
      run_job(threads, py::none(), [&](Job& job) { return folded_hashes(keys, is_utf8, table, out, job); });
  return py::dict("hashes"_a = hashes, "unknown"_a = to_array(unknown));
}

// Gives the `order` of the rows by code, and the `length` of each group.
py::dict partition_rows(const Contiguous<std::int32_t>& codes, Index groups, int threads) {
  auto order = allocate<std::int64_t>({codes.size()}), length = allocate<std::int64_t>({groups});
  std::int64_t *rows = order.mutable_data(), *sizes = length.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { partition(codes.data(), codes.size(), groups, rows, sizes, job); });
  return py::dict("order"_a = order, "length"_a = length);
}

// The same by key.
py::dict sort_by_key(py::handle source, int threads) {
  const KeyColumn keys = to_keys(source);
  auto codes = allocate<std::int32_t>({keys.size});
  auto order = allocate<std::int64_t>({keys.size});
  std::int32_t* scratch = codes.mutable_data();
  std::int64_t* rows = order.mutable_data();
  const auto counts = run_job(threads, py::none(), [&](Job& job) { return sort_rows(keys, scratch, rows, job); });
  return py::dict("order"_a = order, "length"_a = to_array(counts));
}

}  // namespace

void bind_grouping(py::module_& module) {
  module.def("number_objects", &number_objects, "objects"_a);
  module.def("missing_objects", &missing_objects, "objects"_a);
  module.def("run_starts", &starts_of_runs, "keys"_a, py::kw_only(), "threads"_a);
  module.def("encode", &encode_keys, "key"_a, py::kw_only(), "rows"_a = py::none(), "threads"_a);
  module.def("folded_hashes", &hash_folded, "key"_a, py::kw_only(), "steps"_a, "threads"_a);
  module.def("partition", &partition_rows, "codes"_a, py::kw_only(), "groups"_a, "threads"_a);
  module.def("sort_rows", &sort_by_key, "key"_a, py::kw_only(), "threads"_a);
}

}  // namespace manyfit::bindings
