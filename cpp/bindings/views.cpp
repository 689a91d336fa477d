#include "bindings/common.hpp"

namespace manyfit::bindings {

static Element element_of(const py::array& array) {
  const py::dtype dtype = array.dtype();
  const Element element{dtype.kind(), static_cast<int>(dtype.itemsize()), dtype.byteorder() == '>'};
  require(std::string_view("biuf").find(element.kind) != std::string_view::npos, "a type is not real");
  return element;
}

Operand to_operand(const py::array& array, const Shape& batch_shape, Index rows, bool has_columns) {
  const Element element = element_of(array);
  const Index row_axis = array.ndim() - 1 - has_columns, spare_axes = std::ssize(batch_shape) - row_axis;
  require(row_axis >= 0 && spare_axes >= 0 && array.shape(row_axis) == rows, "the rows differ");
  Operand operand{static_cast<char*>(const_cast<void*>(array.data())),
                  element,
                  has_columns ? array.shape(row_axis + 1) : 1,
                  array.strides(row_axis),
                  has_columns ? array.strides(row_axis + 1) : element.size,
                  Shape(batch_shape.size())};
  for (Index axis = 0; axis < row_axis; ++axis) {
    if (array.shape(axis) == 1) continue;
    require(array.shape(axis) == batch_shape[spare_axes + axis], "the batch axes differ");
    operand.batch_strides[spare_axes + axis] = array.strides(axis);
  }
  return operand;
}

namespace {

Operand chunked_operand(const ArrowColumn& column, const Rows& rows) {
  const auto divisor = column.decimal_divisor();
  require(column.size() == rows.rows && (divisor || column.is_boolean() || column.element()),
          "an Arrow column differs");
  const Element element = divisor ? Element{'d', 16} : column.element().value_or(Element{'b', 1});
  const Index stride = column.is_boolean() ? 0 : element.size;
  if (column.element() && column.chunks.size() == 1 && !column.chunks[0].validity) {
    char* data = const_cast<char*>(column.chunks[0].buffer(0)) + column.chunks[0].lead * stride;
    return {data, element, 1, stride, stride, Shape(rows.batch_shape.size())};
  }
  return {nullptr, element, 1, stride, element.size, Shape(rows.batch_shape.size()), &column, divisor.value_or(1)};
}

bool is_sparse(py::handle item) { return !py::isinstance<py::array>(item) && py::hasattr(item, interned<"starts">()); }

// Its columns run over its own batch shape, which broadcasts to that of the rows.
Operand sparse_operand(py::handle columns, const Rows& rows) {
  Operand operand{nullptr, Element{}, 1, 0, 0, Shape(rows.batch_shape.size())};
  operand.sparse = std::make_shared<SparseMatrix>(to_sparse(columns));
  const auto batch = field<"batch", Shape>(columns);
  const Index spare_axes = std::ssize(rows.batch_shape) - std::ssize(batch);
  require(spare_axes >= 0 && operand.sparse->rows == rows.rows, "the rows differ");
  Index step = 1;
  for (Index axis = std::ssize(batch) - 1; axis >= 0; step *= batch[axis--]) {
    if (batch[axis] == 1) continue;
    require(batch[axis] == rows.batch_shape[spare_axes + axis], "the batch axes differ");
    operand.batch_strides[spare_axes + axis] = step;
  }
  require(step == operand.sparse->columns, "the batch and the columns differ");
  return operand;
}

bool has_more_axes(py::handle item, Index axes) {
  return py::isinstance<py::array>(item) && py::reinterpret_borrow<py::array>(item).ndim() > axes;
}

const std::int64_t* integers(py::handle array) {
  if (array.is_none()) return nullptr;
  require(Contiguous<std::int64_t>::check_(array), "groups must be contiguous int64");
  return py::reinterpret_borrow<Contiguous<std::int64_t>>(array).data();
}

}  // namespace

Rows to_rows(py::handle source) {
  const py::object weights = field<"weights">(source), groups = field<"groups">(source);
  Rows rows;
  rows.rows = field<"n", Index>(source);
  rows.batch_shape = field<"batch", Shape>(source);
  for (const Index length : rows.batch_shape) rows.batch_size *= length;
  const auto view = [&](py::handle item, bool may_have_columns) {
    if (is_sparse(item)) return sparse_operand(item, rows);
    if (!py::isinstance<py::array>(item)) {
      require(groups.is_none() || field<"order">(groups).is_none(), "chunks cannot be reordered");
      return chunked_operand(to_arrow(item), rows);
    }
    const auto array = py::reinterpret_borrow<py::array>(item);
    return to_operand(array, rows.batch_shape, rows.rows, may_have_columns && array.ndim() > 1);
  };
  for (const py::handle block : field<"blocks">(source)) {
    Operand operand = view(block, true);
    rows.size += operand.columns;
    rows.one_design &= !has_more_axes(block, 2) && !operand.sparse;
    if (operand.columns > 0) rows.values.push_back(std::move(operand));
  }
  rows.values.push_back(view(field<"y">(source), false));
  if (!weights.is_none()) rows.weights.push_back(view(weights, false));
  rows.one_design &= !has_more_axes(weights, 1);
  for (const py::handle mask : field<"gaps">(source)) rows.gaps.push_back(view(mask, true));
  if (!groups.is_none()) rows.groups = to_groups(groups);
  if (const py::object sliding = field<"sliding">(source); !sliding.is_none()) {
    if (const py::object series = field<"series">(sliding); !series.is_none()) rows.series = to_groups(series);
    rows.times = to_times(field<"times">(sliding), rows.rows);
    rows.window = {field<"ticks", std::uint64_t>(sliding), field<"size", double>(sliding)};
    rows.halflife = field<"halflife", double>(sliding);
  }
  return rows;
}

std::optional<Operand> to_row_values(const std::optional<py::array>& array, const Rows& rows) {
  if (!array) return std::nullopt;
  return to_operand(*array, rows.batch_shape, rows.rows, false);
}

SparseMatrix to_sparse(py::handle columns) {
  const auto indices = field<"indices", py::array>(columns), values = field<"values", py::array>(columns);
  const py::object starts = field<"starts">(columns), offset = field<"offset">(columns);
  const bool is_wide = Contiguous<std::int64_t>::check_(indices);
  SparseMatrix matrix{.by_row = field<"by_row", bool>(columns),
                      .rows = field<"n", Index>(columns),
                      .columns = field<"count", Index>(columns),
                      .starts = integers(starts),
                      .indices = indices.data(),
                      .has_wide_indices = is_wide,
                      .values = static_cast<const char*>(values.data()),
                      .element = element_of(values),
                      .offset = nullptr};
  const Index lines = matrix.by_row ? matrix.rows : matrix.columns;
  require((is_wide || Contiguous<std::int32_t>::check_(indices)) && (values.flags() & py::array::c_style) &&
              static_cast<Index>(py::len(starts)) == lines + 1 && matrix.starts[0] >= 0 &&
              std::is_sorted(matrix.starts, matrix.starts + lines + 1) &&
              matrix.starts[lines] <= std::min(indices.size(), values.size()),
          "the parts of a sparse matrix differ");
  if (offset.is_none()) return matrix;
  require(Contiguous<double>::check_(offset) && static_cast<Index>(py::len(offset)) == matrix.rows, "the rows differ");
  matrix.offset = py::reinterpret_borrow<Contiguous<double>>(offset).data();
  return matrix;
}

Groups to_groups(py::handle groups) {
  const py::object start = field<"start">(groups);
  return {static_cast<Index>(py::len(start)), integers(start), integers(field<"length">(groups)),
          integers(field<"order">(groups))};
}

Times to_times(py::handle times, Index rows) {
  if (times.is_none()) return {};
  require(static_cast<Index>(py::len(times)) == rows, "the times and the rows differ");
  if (!Contiguous<double>::check_(times)) return {integers(times), nullptr};
  return {nullptr, py::reinterpret_borrow<Contiguous<double>>(times).data()};
}

// The method's number is read directly: pybind11's own conversion would be a tenth of the time of a small fit.
Model to_model(py::handle model) {
  return {.intercept = field<"intercept", bool>(model),
          .method = static_cast<Method>(field<"_value_", int>(field<"method">(model))),
          .tolerance = field<"tolerance", std::vector<double>>(model),
          .singular_cutoff = field<"singular_cutoff", double>(model),
          .min_obs = field<"min_obs", double>(model)};
}

StoredTriangles::StoredTriangles(py::handle triangles)
    : design(field<"design">(triangles)),
      response(field<"response">(triangles)),
      nobs(field<"nobs">(triangles)),
      design_of(field<"design_of", decltype(design_of)>(triangles)) {
  const Index size = response.shape(response.ndim() - 1) - TriangleStore::response_width(0);
  require(
      design_of ? design_of->size() == nobs.size() : design.size() == nobs.size() * TriangleStore::design_width(size),
      "the parts of the triangles differ");
  store = {nobs.size(),
           size,
           const_cast<double*>(design.data()),
           const_cast<double*>(response.data()),
           const_cast<std::int64_t*>(nobs.data()),
           design_of ? const_cast<std::int64_t*>(design_of->data()) : nullptr};
}

}  // namespace manyfit::bindings
