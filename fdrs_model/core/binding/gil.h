// Letting go of the GIL and calling Python, in a way that a daemon thread survives at exit.
//
// Before Python 3.14, a thread that asks a finalizing interpreter for the GIL is ended by unwinding
// its stack. That aborts the process in a destructor, so pybind11's guards are not for us.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

namespace py = pybind11;

// For a call of Python's C API. If it ends the thread, the thread sleeps until the process is gone,
// and so releases no Python object without the GIL.
template <class Call>
auto or_sleep(Call call) {
    struct Sleeper {
        bool returned = false;
        ~Sleeper() {
            while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
        }
    } sleeper;
    auto result = call();
    sleeper.returned = true;
    return result;
}

// Unlike a destructor, `after` may be left by unwinding.
template <class Work, class After>
void followed_by(Work work, After after) {
    std::exception_ptr error;
    try {
        work();
    } catch (const std::exception&) {
        error = std::current_exception();
    }
    after();
    if (error) std::rethrow_exception(error);
}

// Other threads run during this work, which touches Python only through `with_gil`.
template <class Work>
void without_gil(Work work) {
    PyThreadState* state = PyEval_SaveThread();
    followed_by(work, [=] { or_sleep([=] { return PyEval_RestoreThread(state), true; }); });
}

// Whether or not this thread holds it already.
template <class Work>
void with_gil(Work work) {
    PyGILState_STATE before = or_sleep(PyGILState_Ensure);
    followed_by(work, [=] { PyGILState_Release(before); });
}

// The new reference from a call that runs Python code, which may give up the GIL at any line.
template <class Call>
py::object from_python(Call call) {
    PyObject* result = or_sleep(call);
    if (!result) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result);
}

template <class... Arguments>
py::object call(const py::object& function, Arguments&&... arguments) {
    py::tuple packed = py::make_tuple(std::forward<Arguments>(arguments)...);
    return from_python([&] { return PyObject_CallObject(function.ptr(), packed.ptr()); });
}
