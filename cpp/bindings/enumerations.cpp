// The core's enumerations, as Python's. Where a user chooses by a word, that word is the member's name.
#include <pybind11/native_enum.h>

#include "bindings/common.hpp"
#include "estimators/clustered/clustered.hpp"
#include "estimators/clustered/satterthwaite.hpp"
#include "estimators/penalized/penalized.hpp"
#include "linalg/batched.hpp"
#include "rows/influence.hpp"
#include "rows/sandwich.hpp"

namespace manyfit::bindings {
namespace {

template <class Enum>
void enumerate(py::module_& module, const char* name, std::initializer_list<std::pair<const char*, Enum>> members) {
  py::native_enum<Enum> type(module, name, "enum.Enum");
  for (const auto& [word, value] : members) type.value(word, value);
  type.finalize();
}

}  // namespace

void bind_enumerations(py::module_& module) {
  enumerate<Status>(module, "Status",
                    {{"RANK_DEFICIENT", kRankDeficient},
                     {"ILL_CONDITIONED", kIllConditioned},
                     {"NO_RESIDUAL_DF", kNoResidualDf},
                     {"TOO_FEW_ROWS", kTooFewRows},
                     {"NONFINITE", kNonfinite},
                     {"NOT_CONVERGED", kNotConverged},
                     {"BOUNDARY", kBoundary},
                     {"NOT_IDENTIFIED", kNotIdentified}});
  enumerate<HypothesisBasis>(module, "HypothesisBasis",
                             {{"as_given", HypothesisBasis::kAsGiven},
                              {"unit_triangle", HypothesisBasis::kUnitTriangle},
                              {"identity", HypothesisBasis::kIdentity}});
  enumerate<Method>(
      module, "Method",
      {{"auto", Method::kAuto}, {"qr", Method::kQr}, {"cholesky", Method::kCholesky}, {"svd", Method::kSvd}});
  enumerate<Sandwich::Kind>(module, "Sandwich",
                            {{"HC0", Sandwich::kHC0},
                             {"HC1", Sandwich::kHC1},
                             {"HC2", Sandwich::kHC2},
                             {"HC3", Sandwich::kHC3},
                             {"cluster", Sandwich::kCluster},
                             {"newey_west", Sandwich::kNeweyWest}});
  enumerate<Influence::Measure>(module, "Measure",
                                {{"leverage", Influence::kLeverage},
                                 {"loo_resid", Influence::kLooResid},
                                 {"loo_sigma", Influence::kLooSigma},
                                 {"standardized", Influence::kStandardized},
                                 {"studentized", Influence::kStudentized},
                                 {"cooks", Influence::kCooks},
                                 {"dffits", Influence::kDffits},
                                 {"covratio", Influence::kCovratio},
                                 {"loo_coef", Influence::kLooCoef},
                                 {"dfbeta", Influence::kDfbeta},
                                 {"dfbetas", Influence::kDfbetas},
                                 {"whitened", Influence::kWhitened},
                                 {"weighted_whitened", Influence::kWeightedWhitened}});
  enumerate<Choice>(module, "Choice",
                    {{"none", Choice::kNone},
                     {"loo", Choice::kLeaveOneOut},
                     {"gcv", Choice::kGcv},
                     {"cv", Choice::kFolds},
                     {"aic", Choice::kAic},
                     {"bic", Choice::kBic}});
  enumerate<Criterion>(module, "Criterion",
                       {{"fpe", Criterion::kFpe},
                        {"aic", Criterion::kAic},
                        {"bic", Criterion::kBic},
                        {"cp", Criterion::kCp},
                        {"adj_r2", Criterion::kAdjustedR2},
                        {"press", Criterion::kPress}});
  enumerate<Search>(module, "Search",
                    {{"best", Search::kBest}, {"forward", Search::kForward}, {"backward", Search::kBackward}});
  enumerate<WorkingModel::Correlation>(module, "Correlation",
                                       {{"independence", WorkingModel::kIndependence},
                                        {"exchangeable", WorkingModel::kExchangeable},
                                        {"ar1", WorkingModel::kAr1},
                                        {"unstructured", WorkingModel::kUnstructured},
                                        {"fixed", WorkingModel::kFixed}});
  enumerate<WorkingModel::Errors>(module, "GeeCovariance",
                                  {{"sandwich", WorkingModel::kSandwich},
                                   {"pooled", WorkingModel::kPooled},
                                   {"classical", WorkingModel::kClassical}});
  enumerate<MatrixFault::Kind>(module, "MatrixFault",
                               {{"not_finite", MatrixFault::kNotFinite},
                                {"not_symmetric", MatrixFault::kNotSymmetric},
                                {"not_positive_definite", MatrixFault::kNotPositiveDefinite},
                                {"singular_update", MatrixFault::kSingularUpdate}});
}

}  // namespace manyfit::bindings
