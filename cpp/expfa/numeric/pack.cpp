#include "expfa/numeric/pack.hpp"

namespace expfa {

Index pack_bytes() { return sizeof(Pack<double>); }
const char* simd_instructions() { return Eigen::SimdInstructionSetsInUse(); }

}  // namespace expfa
