// The bindings are compiled once. This gives them the name of one instruction set's module.
#include <Python.h>

PyMODINIT_FUNC PyInit__core();  // NOLINT(bugprone-reserved-identifier): Python's name for it

PyMODINIT_FUNC EXPFA_ENTRY() { return PyInit__core(); }
