// Fits two factors to a CSV file of counts with a header, and prints the estimates.
//
//     fit_csv FILE poisson|negative_binomial [variational|em|adam]
#include <expfa/fit.hpp>
#include <fstream>
#include <iostream>
#include <map>
#include <sstream>

namespace {

struct Table {
  std::vector<double> values;  // row after row
  expfa::Index rows = 0;
};

Table read_csv(const std::string& path) {
  std::ifstream file(path);
  std::string line;
  std::getline(file, line);
  Table table;
  for (; std::getline(file, line); ++table.rows) {
    std::istringstream fields(line);
    for (std::string field; std::getline(fields, field, ',');)
      table.values.push_back(std::stod(field));
  }
  if (table.rows == 0) throw std::invalid_argument(path + " has no rows");
  return table;
}

void print(const char* name, const std::vector<double>& values) {
  std::cout << name;
  for (const double value : values) std::cout << ' ' << value;
  std::cout << '\n';
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc < 3) throw std::invalid_argument("usage: fit_csv FILE FAMILY [SOLVER]");
  const std::map<std::string, expfa::Solver> solvers{{"variational", expfa::Solver::kVariational},
                                                     {"em", expfa::Solver::kEm},
                                                     {"adam", expfa::Solver::kAdam}};
  const Table table = read_csv(argv[1]);
  const expfa::Index columns = std::ssize(table.values) / table.rows;

  const auto matrix = expfa::make_dense(table.values.data(), columns, 1);
  const expfa::Block data{.rows = table.rows, .columns = columns, .values = matrix.get()};
  const std::vector<expfa::FamilySpec> families{{argv[2], "log"}};
  const expfa::Result result = expfa::fit(
      data, families, {.rank = 2, .solver = solvers.at(argc > 3 ? argv[3] : "variational")});

  std::cout.precision(12);
  print("objective", {result.summary.objective});
  print("loadings", result.loadings);
  print("intercepts", result.intercepts);
  print("dispersions", result.dispersions);
  print("scores", result.scores);
  return result.summary.converged ? 0 : 2;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
