// What Python sees of the compiled core. `engine/compiled/` drives it.

#include "../engine/judge.h"
#include "../engine/lifted.h"
#include "../finish/interior.h"
#include "../finish/pairs.h"
#include "../functions/chain.h"
#include "factors.h"
#include "gil.h"
#include "programs.h"

namespace {

constexpr size_t LONG_WORK = 20000;  // entries, from which other threads may run meanwhile

// False unless its counts are plain ints, as a capsule's name tells.
template <class Pointer>
bool link(Pointer& pointer, const py::dict& capsules, const char* name) {
    py::capsule routine = capsules[name];
    pointer = reinterpret_cast<Pointer>(routine.get_pointer());
    return std::string_view(routine.name()).find(", int *") != std::string_view::npos;
}

template <class Work>
void unlocked(const Program& program, Work work) {
    program.rows.values.size() > LONG_WORK ? without_gil(work) : work();
}

// What the cost model needs of a system: see `engine/compiled/costs.py`.
py::tuple counts(const Matrix& rows, const Analysis& analysis) {
    const Supernodes& factor = analysis.pattern;
    double blocked = rows.blocked_entries();
    return py::make_tuple(factor.fits, rows.width + rows.height(), rows.values.size() - blocked,
                          blocked, factor.entries, analysis.thin_flops + factor.thin_flops,
                          analysis.gram_flops + factor.blocked_flops);
}

// Each of these works on a twin, which it keeps alive.
template <class Part>
struct On {
    std::shared_ptr<Twin> twin;
    Part part;

    template <class... Arguments>
    explicit On(std::shared_ptr<Twin> twin, Arguments&&... arguments)
        : twin(twin), part(*twin, std::forward<Arguments>(arguments)...) {}
};

void add_programs(py::module_& module) {
    py::class_<Analyses, std::shared_ptr<Analyses>>(module, "Analyses")
        .def(py::init<double>())
        .def_readonly("made", &Analyses::made);
    py::class_<Twin, std::shared_ptr<Twin>>(module, "Twin")
        .def(py::init<py::object, size_t, std::shared_ptr<Analyses>, const py::object&>())
        .def("units", &Twin::unit_fields)
        .def("is_far", [](Twin& twin,
                          py::object x) { return twin.scales->is_far(vector_of(x, twin.size())); })
        .def("has_prohibitive_costs",
             [](Twin& twin) { return twin.scales->has_prohibitive_costs(); })
        .def("prox",
             [](Twin& twin, int k, py::object v, py::object step) {
                 const Function& function = *twin.proximal.at(k).function;
                 Vec x(function.size);
                 function.prox(vector_of(v, x.size()).data(), vector_of(step, x.size()).data(),
                               x.data());
                 return to_numpy(x);
             })
        .def("counts",
             [](Twin& twin) {
                 return counts(twin.rows, *twin.analyses->of(twin.rows, twin.pinned, twin.forms));
             })
        .def("has_prox", [](Twin& twin, int k) { return twin.proximal.at(k).function->has_prox(); })
        .def("has_barrier",
             [](Twin& twin, int k) { return has_barrier(*twin.proximal.at(k).function); });
}

void add_judge(py::module_& module) {
    py::class_<On<Judge>>(module, "Judge")
        .def(py::init([](std::shared_ptr<Twin> twin, double eps_abs, double eps_rel) {
            return new On<Judge>(twin, *twin->scales, eps_abs, eps_rel);
        }))
        .def("test", [](On<Judge>& judge, py::object point, bool settled) {
            const Twin& twin = *judge.twin;
            Trial trial = judge.part.test(twin.candidate(point));
            if (!settled) judge.part.foresee(trial);
            return py::make_tuple(twin.fields(trial.point), trial.objective, trial.primal,
                                  trial.dual, trial.gap, trial.allowed, to_numpy(trial.residual));
        });
}

void add_lifted(py::module_& module) {
    using Stage = On<Lifted>;
    py::class_<Stage>(module, "Lifted")
        .def(py::init([](std::shared_ptr<Twin> twin, py::object start, double level, int memory) {
            return new Stage(twin, twin->candidate(start), level, memory);
        }))
        .def("advance", [](Stage& stage) { unlocked(*stage.twin, [&] { stage.part.advance(); }); })
        .def("leave_factor",
             [](Stage& stage) { stage.part.system.leave_factor(*stage.twin->analyses); })
        .def("revise_from", [](Stage& stage, int first) { stage.part.balance.next = first; })
        .def("candidate", [](Stage& stage) { return stage.twin->fields(stage.part.candidate()); })
        .def("drift",
             [](Stage& stage) {
                 Candidate heading = stage.part.drift();
                 return py::make_tuple(to_numpy(heading.x), stage.twin->by_term(heading.duals));
             })
        .def_property_readonly("level", [](Stage& stage) { return stage.part.balance.level; })
        .def_property_readonly("factorizations",
                               [](Stage& stage) { return stage.part.factorizations; });
}

void add_interior(py::module_& module) {
    using Steps = On<Interior>;
    py::class_<Steps>(module, "Interior")
        .def(py::init([](std::shared_ptr<Twin> twin, py::object start) {
            return new Steps(twin, twin->candidate(start));
        }))
        .def("advance",
             [](Steps& steps) {
                 unlocked(*steps.twin, [&] { steps.part.advance(); });
                 return py::make_tuple(steps.part.progress, steps.part.length, steps.part.growth);
             })
        .def("candidate",
             [](Steps& steps) { return steps.twin->fields(steps.part.point.candidate()); })
        .def("ray", [](Steps& steps) { return to_numpy(steps.part.ray()); })
        .def("counts", [](Steps& steps) {
            const System& system = steps.part.newton.system();
            return counts(system.rows, *system.analysis);
        });
}

void add_pairs(py::module_& module) {
    py::class_<PairSteps>(module, "PairSteps")
        .def(py::init([](py::array_t<double, py::array::c_style> matrix, double scale,
                         py::object ridge, py::tuple ends, py::object normal, py::object x,
                         py::object gradient) {
                 size_t n = matrix.shape(0);
                 if (size_t(matrix.size()) != n * n)
                     throw std::invalid_argument("the matrix is not square");
                 auto end = [&](int k) { return vector_of(ends[k], n); };
                 return new PairSteps(matrix.data(), scale, vector_of(ridge, n),
                                      {end(0), end(1), end(2), end(3), end(4)},
                                      normal.is_none() ? Vec() : vector_of(normal, n),
                                      vector_of(x, n), vector_of(gradient, n));
             }),
             py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
             py::arg(), py::keep_alive<1, 2>())
        .def("advance", [](PairSteps& pairs, int steps,
                           double goal) { without_gil([&] { pairs.advance(steps, goal); }); })
        .def("multiplier", &PairSteps::multiplier)
        .def_readonly("violation", &PairSteps::violation)
        .def_property_readonly("x", [](PairSteps& steps) { return to_numpy(steps.point()); });
}

void heed() {
    with_gil([] {
        if (PyErr_CheckSignals()) throw py::error_already_set();
        call(py::module_::import("fdrs_model.linear.deadline").attr("heed"));
    });
}

void add_kernels(py::module_& module) {
    py::class_<SparseFactor>(module, "SparseFactor")
        .def(py::init<int, int, const py::object&, const py::object&, double>())
        .def("factorize", &SparseFactor::factorize)
        .def("solve", &SparseFactor::solve)
        .def("times_inverse", &SparseFactor::times_inverse)
        .def("pivots", &SparseFactor::pivots)
        .def("lower", &SparseFactor::lower)
        .def("counts", [](SparseFactor& factor) {
            const Supernodes& own = factor.pattern;
            return py::make_tuple(own.fits, own.entries, own.thin_flops, own.blocked_flops);
        });
    module.def("total_variation",
               [](Array<double> v, Array<double> weights, Array<double> down, Array<double> up) {
                   int n = int(v.size());
                   if (weights.size() != n || down.size() != n - 1 || up.size() != n - 1)
                       throw std::invalid_argument("an array has the wrong size");
                   py::array_t<double> x(n);
                   Sweep(n, v.data(), weights.data()).run(down.data(), up.data(), x.mutable_data());
                   return x;
               });
}

}  // namespace

PYBIND11_MODULE(_core, module) {
    py::register_local_exception_translator([](std::exception_ptr error) {
        try {
            std::rethrow_exception(error);
        } catch (const Breakdown&) {
            PyErr_SetNone(PyExc_FloatingPointError);
        }
    });
    py::dtype::of<double>();  // pybind11 finds NumPy under a lock, which no fork may inherit
    Heedful::heed = heed;
    module.attr("fingerprint") = FINGERPRINT;
    module.def("knows", [](const std::string& name) { return TWINS.count(name) > 0; });
    module.def("link", [](py::dict routines) {
        return link(blas::dgemv, routines, "dgemv") && link(blas::dgemm, routines, "dgemm") &&
               link(blas::dsyrk, routines, "dsyrk") && link(blas::dsyevd, routines, "dsyevd");
    });
    module.def("tune", [](py::object look_up) {
        for (Tuned* constant : Tuned::all())
            constant->value = look_up(constant->name).cast<double>();
    });
    add_kernels(module), add_pairs(module), add_programs(module), add_judge(module),
        add_lifted(module), add_interior(module);
}
