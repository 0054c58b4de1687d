#include "expfa/optimiser/parameter_map.hpp"

#include <map>

namespace expfa {

Freedom ParameterMap::freedom(const Model& model) const {
  Freedom freedom{model.fixed};
  for (Index j = 0; j < model.columns(); ++j) {
    const Index* roles = coefficient_roles[j];
    Index free = 0;
    Index zeros = 0;
    for (Index a = model.fixed; a < model.fixed + model.rank; ++a) {
      free += roles[a] == kFree ? 1 : 0;
      zeros += roles[a] == kFixed && model.coefficients[j][a] == 0 ? 1 : 0;
    }
    if (zeros == model.rank) continue;  // no change of z touches this column
    const auto is_free = [](Index role) { return role == kFree; };
    freedom.shifts = std::find_if_not(roles, roles + freedom.shifts, is_free) - roles;
    if (free == model.rank) continue;
    freedom.stretch =
        std::min(freedom.stretch, free + zeros == model.rank ? Freedom::kScales : Freedom::kNone);
  }
  return freedom;
}

std::vector<std::vector<Index>> ties(Panel<const Index> family_roles, Index columns) {
  std::map<Index, std::size_t> set_of_role;
  std::vector<std::vector<Index>> sets;
  for (Index k = 0; k < columns * family_roles.stride; ++k) {
    if (family_roles.data[k] < 0) continue;
    const auto [place, is_new] = set_of_role.try_emplace(family_roles.data[k], sets.size());
    if (is_new) sets.emplace_back();
    sets[place->second].push_back(k);
  }
  return sets;
}

}  // namespace expfa
