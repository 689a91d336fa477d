#include "bindings/gil.hpp"

#include <pthread.h>
#include <unistd.h>

#if defined(MANYFIT_WRAP_PERSONALITY)
#include <unwind.h>
#endif

namespace manyfit::bindings {
namespace {

[[noreturn]] void sleep_until_exit(void*) {
  while (true) pause();
}

// Calls `body`, which must not throw. If Python ends the thread in there, it sleeps with the callers' stack intact.
template <class Body>
[[gnu::noinline]] void without_thread_exit(Body&& body) {
  pthread_cleanup_push(sleep_until_exit, nullptr);
  body();
  pthread_cleanup_pop(0);
}

// False, with Python's error set, if a signal handler or `progress` raises.
bool report(pybind11::handle progress, double fraction) {
  if (PyErr_CheckSignals() != 0) return false;
  if (progress.is_none()) return true;
  PyObject* result = PyObject_CallFunction(progress.ptr(), "d", fraction);
  const bool returned = result != nullptr;
  Py_XDECREF(result);
  return returned;
}

}  // namespace

ReleasedGil::~ReleasedGil() {
  without_thread_exit([&] { PyEval_RestoreThread(state_); });
}

void ReleasedGil::poll(pybind11::handle progress, double fraction) {
  without_thread_exit([&] {
    PyEval_RestoreThread(state_);
    try {
      if (!raised_ && !report(progress, fraction)) throw pybind11::error_already_set();
    } catch (const std::exception&) {
      raised_ = std::current_exception();
    }
    PyEval_SaveThread();
  });
  if (raised_) std::rethrow_exception(raised_);
}

}  // namespace manyfit::bindings

#if defined(MANYFIT_WRAP_PERSONALITY)
// Nearly any call of Python may wait for the GIL: a cast by NumPy, a property, a hash, a finaliser. Many are inside
// pybind11, out of reach of without_thread_exit. But the unwinder asks C++'s "personality routine" before it runs any
// destructor or handler, and the linker's --wrap sends this module's frames here first. Exceptions pass through;
// pthread_exit, which is a forced unwind, goes no further.
extern "C" {

_Unwind_Reason_Code __real___gxx_personality_v0(int, _Unwind_Action, _Unwind_Exception_Class, _Unwind_Exception*,
                                                _Unwind_Context*);

[[gnu::used]] _Unwind_Reason_Code __wrap___gxx_personality_v0(int version, _Unwind_Action actions,
                                                              _Unwind_Exception_Class kind,
                                                              _Unwind_Exception* exception, _Unwind_Context* context) {
  if (actions & _UA_FORCE_UNWIND) manyfit::bindings::sleep_until_exit(nullptr);
  return __real___gxx_personality_v0(version, actions, kind, exception, context);
}
}
#endif
