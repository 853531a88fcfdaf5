// The kernels for one instruction set, as an extension module of their own. In a separate shared library, no inline
// function compiled for a wide instruction set can be chosen by the linker for code that runs on any processor.
#include <Python.h>

#include "tensortoc/kernels/simd/kernels.hpp"

#define TENSORTOC_TEXT_OF(word) #word
#define TENSORTOC_TEXT(word) TENSORTOC_TEXT_OF(word)
#define TENSORTOC_INIT_OF(variant) PyInit__kernels_##variant
#define TENSORTOC_INIT(variant) TENSORTOC_INIT_OF(variant)

namespace {

constexpr tensortoc::detail::Kernels table =
    tensortoc::detail::simd::make_kernels<xsimd::default_arch>(TENSORTOC_TEXT(TENSORTOC_VARIANT));

int add_table(PyObject* module) {
  PyObject* capsule = PyCapsule_New(const_cast<tensortoc::detail::Kernels*>(&table), "tensortoc.kernels", nullptr);
  const int status = PyModule_AddObjectRef(module, "table", capsule);
  Py_XDECREF(capsule);
  return status;
}

PyModuleDef_Slot slots[] = {{Py_mod_exec, reinterpret_cast<void*>(add_table)}, {0, nullptr}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT,
                          "_kernels_" TENSORTOC_TEXT(TENSORTOC_VARIANT),
                          nullptr,
                          0,
                          nullptr,
                          slots,
                          nullptr,
                          nullptr,
                          nullptr};

}  // namespace

PyMODINIT_FUNC TENSORTOC_INIT(TENSORTOC_VARIANT)() { return PyModuleDef_Init(&definition); }
