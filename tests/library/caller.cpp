// Lets ctypes call expfa::fit.
#include <expfa/fit.hpp>
#include <sstream>

using expfa::Index;

namespace {

// One a line: the name, the link and the constants.
std::vector<expfa::FamilySpec> parse(const char* text) {
  std::vector<expfa::FamilySpec> specs;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    auto& spec = specs.emplace_back();
    words >> spec.name >> spec.link;
    for (double constant = 0; words >> constant;) spec.constants.push_back(constant);
  }
  return specs;
}

}  // namespace

// The table is CSR if it has indices. Returns a named vector on each line, or else an error.
extern "C" const char* call_fit(const double* values, const std::int32_t* indices,
                                const std::int32_t* row_starts, const double* covariate,
                                const double* row_offsets, const char* families, int rows,
                                int columns, int rank, int solver, int shared_dispersion,
                                int threads) {
  static std::string answer;
  std::ostringstream out;
  out.precision(17);
  const auto print = [&](const char* name, const std::vector<double>& numbers) {
    out << name;
    for (const double number : numbers) out << ' ' << number;
    out << '\n';
  };
  try {
    const auto matrix = indices != nullptr ? expfa::make_csr(values, indices, row_starts)
                                           : expfa::make_dense(values, columns, 1);
    const expfa::Result result = expfa::fit({.rows = rows,
                                             .columns = columns,
                                             .values = matrix.get(),
                                             .row_offsets = row_offsets,
                                             .covariates = {covariate, covariate != nullptr}},
                                            parse(families),
                                            {.rank = rank,
                                             .solver = static_cast<expfa::Solver>(solver),
                                             .shared_dispersion = shared_dispersion != 0,
                                             .tol = 1e-11,
                                             .threads = threads});
    print("objective", {result.summary.objective});
    print("loadings", result.loadings);
    print("intercepts", result.intercepts);
    print("slopes", result.slopes);
    print("dispersions", result.dispersions);
    print("scores", result.scores);
    print("last_estimates", result.family_estimates.back());
  } catch (const std::invalid_argument& error) {
    out << "invalid: " << error.what();
  }
  answer = out.str();
  return answer.c_str();
}
