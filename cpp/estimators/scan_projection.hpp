// What a scan computes once, before it streams the candidates.
#pragma once

#include <optional>

#include "layouts/shared/gaps.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {

// One of the batch's two axes, as a batch of its own.
inline Rows along_axis(const Rows& rows, int axis) {
  Rows part = rows;
  part.batch_size = rows.batch_shape[axis];
  part.batch_shape = {part.batch_size};
  for (auto* operands : {&part.values, &part.weights, &part.gaps}) {
    for (Operand& operand : *operands) operand.batch_strides = {operand.batch_strides[axis]};
  }
  return part;
}

// The covariates' basis, and the responses with the covariates taken out.
class Projection {
 public:
  Projection(const Rows& rows, const Model& model, Job& job) : responses(rows.batch_shape[1]) {
    if (!std::ranges::all_of(rows.weights, is_shared)) return;
    Rows covariates = rows;
    covariates.values.erase(covariates.values.end() - 2);
    --covariates.size;
    covariates = design_only(covariates);
    if (responses == 1) covariates.values.back() = rows.values.back();  // its gaps then cost nothing
    design.emplace(covariates, std::vector<Index>{}, job);
    if (!design->usable) return;

    Model reduced = model;
    reduced.tolerance.pop_back();
    QrSolver<double> solver(reduced, job);
    solver.solve(design->triangle);
    if (solver.condition_square() > kMostConditionSquare) return;
    std::vector<Index> kept;
    for (Index j = 0; j < solver.y; ++j) {
      if (solver.kept[j] > 0) kept.push_back(j);
      covariate_tolerance += reduced.tolerance[j] * sqrt(solver.square[j] * solver.variance[j]);
    }
    deficient = std::ssize(kept) < solver.y;
    if (deficient) design.emplace(covariates, kept, job);
    first_response = round_up(design->width, responses > 1 ? Panels::kWidth : 1);
    panels.emplace(rows.rows, first_response + responses);
    design->copy_to(*panels);
    for (Index i = 0; i < rows.rows; ++i) {  // a product with a whole panel reads the columns between the two
      for (Index c = design->width; c < first_response; ++c) (*panels)(i, c) = 0;
    }
    project_responses(along_axis(rows, 1), job);
  }

  struct Response {
    bool regular;
    double square, share_left;  // the second is of its sum of squares before the projection
    std::vector<Index> gaps;
  };

  static constexpr Index kResponsesPerTask = 8 * ColumnStream::kColumns;

  // A projected response, whose rows lie Panels::kWidth apart.
  const double* column(Index response) const { return &(*panels)(0, first_response + response); }

  bool has_gaps() const {
    return std::ranges::any_of(projected, [](const Response& response) { return !response.gaps.empty(); });
  }

  // Takes the gaps of response at[l] out of lane l.
  void remove_gaps(const Index* at, Downdate& downdate) const {
    downdate.gap_rows.clear();
    for (int l = 0; l < kLanes; ++l) {
      const std::vector<Index>& gaps = projected[at[l]].gaps;
      downdate.gap_rows.resize(std::max(downdate.gap_rows.size(), gaps.size()), VecIndex{} + design->rows);
      for (std::size_t i = 0; i < gaps.size(); ++i) downdate.gap_rows[i][l] = gaps[i];
    }
    downdate.remove_listed_gaps();
  }

  const Index responses;
  std::optional<SharedDesign> design;
  std::optional<Panels> panels;  // Q, then the responses; none if every pair needs its own fit
  Index first_response = 0;
  std::vector<Response> projected;
  bool deficient = false;
  double covariate_tolerance = 0;  // times a column's norm, bounds the rank rule's sum over the covariates

 private:
  // Covariates with a condition number over 1e5 are not projected out: every pair is then fitted from its rows.
  static constexpr double kMostConditionSquare = 1e10;
  // So are the pairs of a response that loses ten digits of its norm to the projection.
  static constexpr double kLeastResidualSquareShare = 1e-20;

  void project_responses(const Rows& rows, Job& job) {
    projected.resize(responses);
    job.for_ranges(responses, kResponsesPerTask, [&](Index begin, Index end) {
      ColumnStream stream(rows, rows.values.back(), *design);
      stream.keeps_values = true;
      Downdate downdate(*design);
      Matrix<Vec> effects(ColumnStream::kPackets, design->width);
      for (Index first = begin; first < end; first += ColumnStream::kColumns) {
        stream.read(first, end, *panels, design->width, effects);
        for (int s = 0; s < stream.count; ++s) project(stream.packets[s], effects[s], downdate);
      }
    });
  }

  void project(ColumnPacket& packet, Vec* effects, Downdate& downdate) {
    VecMask regular = packet.is_regular(*design);
    packet.keep_gaps(regular);
    downdate.remove_gaps(packet);
    regular &= downdate.factor(downdate.gram);
    downdate.solve_transposed(effects);
    downdate.solve(effects);
    const Vec square = subtract_fit(*design, packet, effects);
    regular &= square > kLeastResidualSquareShare * packet.square;
    for (int l = 0; l < kLanes; ++l) {
      Response& response = projected[packet.at[l]] = {regular[l] != 0, square[l], square[l] / packet.square[l], {}};
      for (Index i = 0; i < static_cast<Index>(packet.gap_count[l]); ++i)
        response.gaps.push_back(downdate.gap_rows[i][l]);
      for (Index i = 0; i < design->rows; ++i)
        (*panels)(i, first_response + packet.at[l]) = regular[l] ? packet.values[i][l] : 0;
    }
  }
};

}  // namespace manyfit
