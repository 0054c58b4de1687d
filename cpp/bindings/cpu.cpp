// Reports what the processor can run. It is baseline code, and shares nothing with the core.
#include <pybind11/pybind11.h>

PYBIND11_MODULE(_cpu, module) {
  pybind11::list levels;
  levels.append("baseline");
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_MSC_VER)
  // These also ask whether the system saves the wide registers.
  __builtin_cpu_init();
  const bool v3 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                  __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool v4 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                  __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512vl");
  if (v3) levels.append("x86-64-v3");
  if (v3 && v4) levels.append("x86-64-v4");
#endif
  module.attr("supported") = levels;
}
