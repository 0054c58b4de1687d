// Reports what the processor can run. It is baseline code, and shares nothing with the core.
#include <Python.h>

#include <array>

namespace {

constexpr std::array kLevels{"baseline", "x86-64-v3", "x86-64-v4"};

// How many of kLevels the processor runs.
int supported_levels() {
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_MSC_VER)
  // These also ask whether the system saves the wide registers.
  __builtin_cpu_init();
  const bool v3 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                  __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool v4 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                  __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512vl");
  if (v3) return v4 ? 3 : 2;
#endif
  return 1;
}

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): Python's name for it
  static PyModuleDef definition{PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0};
  PyObject* module = PyModule_Create(&definition);
  PyObject* all = Py_BuildValue("[sss]", kLevels[0], kLevels[1], kLevels[2]);
  PyObject* levels = all != nullptr ? PyList_GetSlice(all, 0, supported_levels()) : nullptr;
  if (module != nullptr && PyModule_AddObjectRef(module, "supported", levels) < 0) Py_CLEAR(module);
  Py_XDECREF(all);
  Py_XDECREF(levels);
  return module;
}
