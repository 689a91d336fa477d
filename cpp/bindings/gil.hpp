// Dropping the GIL, and what becomes of a daemon thread that wants it back once the interpreter is exiting.
//
// CPython before 3.14 ends such a thread with pthread_exit, from inside any call that waits for the GIL. The core does
// not survive that: glibc unwinds the stack, so destructors free Python objects without the GIL or abort, and other
// systems free the stack while the job's other threads read it. So the thread sleeps until the process ends, as it does
// in 3.14. Its job may still be running then, so a job must use no static object that has a destructor.
#pragma once

#include <pybind11/pybind11.h>

#include <exception>

namespace manyfit::bindings {

// The GIL is released for as long as this lives.
class ReleasedGil {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ReleasedGil(const ReleasedGil&) = delete;
  ~ReleasedGil();

  // Takes the GIL to run signal handlers and progress(fraction), unless that is None. Throws what they raise.
  void poll(pybind11::handle progress, double fraction);

 private:
  // Kept, since asking Python for the thread's state is not safe during its exit.
  PyThreadState* state_;
  // Kept, so that the last reference to a Python error is dropped with the GIL held.
  std::exception_ptr raised_;
};

}  // namespace manyfit::bindings
