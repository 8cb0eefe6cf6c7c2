// What Python sees of the compiled core. `engine/compiled/` drives it.

#include "../engine/judge.h"
#include "../engine/lifted.h"
#include "../engine/smo.h"
#include "../functions/chain.h"
#include "../interior/steps.h"
#include "dives.h"
#include "factors.h"
#include "gil.h"
#include "passes.h"
#include "programs.h"
#include "systems.h"

namespace {

// False unless its counts are plain ints, as a capsule's name tells.
template <class Pointer>
bool link(Pointer& pointer, const py::dict& capsules, const char* name) {
    py::capsule routine = capsules[name];
    pointer = reinterpret_cast<Pointer>(routine.get_pointer());
    return std::string_view(routine.name()).find(", int *") != std::string_view::npos;
}

// Steps free of the GIL, up to `most` and while `step` asks for more.
struct Taken {
    int count = 0;
    bool broke_down = false;

    template <class Step>
    Taken(int most, Step step) {
        without_gil([&] {
            try {
                for (bool more = true; more && count < most; ++count) more = step();
            } catch (const Breakdown&) {
                broke_down = true;
            }
        });
    }
};

// What the cost model needs of a system: see `engine/compiled/costs.py`.
py::tuple counts(const Matrix& rows, const Analysis& analysis) {
    const Supernodes& factor = analysis.pattern;
    double blocked = rows.blocked_entries();
    return py::make_tuple(factor.fits, rows.width + rows.height(), rows.values.size() - blocked,
                          blocked, factor.entries, analysis.thin_flops + factor.thin_flops,
                          analysis.gram_flops + factor.blocked_flops);
}

// Each of these works on a program, which it keeps alive.
template <class Part>
struct On {
    std::shared_ptr<HeldProgram> held;
    Part part;

    template <class... Arguments>
    explicit On(std::shared_ptr<HeldProgram> held, Arguments&&... arguments)
        : held(held), part(*held, std::forward<Arguments>(arguments)...) {}
};

void add_programs(py::module_& module) {
    py::class_<Analyses, std::shared_ptr<Analyses>>(module, "Analyses")
        .def(py::init<double>())
        .def_readonly("made", &Analyses::made);
    py::class_<HeldProgram, std::shared_ptr<HeldProgram>>(module, "Program")
        .def(py::init<py::object, size_t, std::shared_ptr<Analyses>, const py::object&>())
        .def("update", &HeldProgram::update)
        .def("scaling", &HeldProgram::scaling_fields)
        .def("is_far", [](HeldProgram& held,
                          py::object x) { return held.scales->is_far(vector_of(x, held.size())); })
        .def("has_prohibitive_costs",
             [](HeldProgram& held) { return held.scales->has_prohibitive_costs(); })
        .def("prox",
             [](HeldProgram& held, int k, py::object v, py::object step) {
                 const Function& function = *held.proximal.at(k).function;
                 Vec x(function.size);
                 function.prox(vector_of(v, x.size()).data(), vector_of(step, x.size()).data(),
                               x.data());
                 return to_numpy(x);
             })
        .def("counts",
             [](HeldProgram& held) {
                 return counts(held.rows, *held.analyses->of(held.rows, held.pinned, held.forms));
             })
        .def("has_prox",
             [](HeldProgram& held, int k) { return held.proximal.at(k).function->has_prox(); })
        .def("has_barriers",
             [](HeldProgram& held) {
                 auto has = [](const Term& term) { return has_barrier(*term.function); };
                 return std::all_of(held.proximal.begin(), held.proximal.end(), has);
             })
        .def("has_barrier",
             [](HeldProgram& held, int k) { return has_barrier(*held.proximal.at(k).function); });
}

void add_judge(py::module_& module) {
    py::class_<On<Judge>>(module, "Judge")
        .def(py::init([](std::shared_ptr<HeldProgram> held, double eps_abs, double eps_rel) {
            return new On<Judge>(held, *held->scales, eps_abs, eps_rel);
        }))
        .def("test", [](On<Judge>& judge, py::object point, bool settled) {
            const HeldProgram& held = *judge.held;
            Trial trial = judge.part.test(held.candidate(point));
            settled ? judge.part.forget() : judge.part.foresee(trial);
            return py::make_tuple(held.fields(trial.point), trial.objective, trial.primal,
                                  trial.dual, trial.gap, trial.allowed, trial.spread, trial.level,
                                  to_numpy(trial.residual));
        });
}

void add_lifted(py::module_& module) {
    using Stage = On<Lifted>;
    py::class_<Stage>(module, "Lifted")
        .def(py::init([](std::shared_ptr<HeldProgram> held, py::object start, double level,
                         int memory, int revision) {
            return new Stage(held, held->candidate(start), level, memory, revision);
        }))
        .def("advance",
             [](Stage& stage, int most) {
                 Taken taken(most, [&] { return stage.part.advance(), true; });
                 return py::make_tuple(taken.count, taken.broke_down, stage.part.factorizations);
             })
        .def("leave_factor",
             [](Stage& stage) { stage.part.system.leave_factor(*stage.held->analyses); })
        .def("candidate", [](Stage& stage) { return stage.held->fields(stage.part.candidate()); })
        .def("drift",
             [](Stage& stage) {
                 Candidate heading = stage.part.drift();
                 return py::make_tuple(to_numpy(heading.x), stage.held->by_term(heading.duals));
             })
        .def_property_readonly("level", [](Stage& stage) { return stage.part.balance.level; });
}

void add_interior(py::module_& module) {
    using Steps = On<Interior>;
    py::class_<Steps>(module, "Interior")
        .def(py::init([](std::shared_ptr<HeldProgram> held, py::object start, double room) {
            return new Steps(held, held->candidate(start), room);
        }))
        .def("advance",
             [](Steps& steps, int most, double goal) {
                 Interior& own = steps.part;
                 Taken taken(most, [&] { return own.advance(), own.goes_well(goal); });
                 return py::make_tuple(taken.count, taken.broke_down, own.progress, own.length,
                                       own.growth);
             })
        .def("candidate",
             [](Steps& steps) { return steps.held->fields(steps.part.point.candidate()); })
        .def("ray", [](Steps& steps) { return to_numpy(steps.part.ray()); })
        .def("counts", [](Steps& steps) {
            const System& system = steps.part.newton.system();
            return counts(system.rows, *system.analysis);
        });
}

void add_smo(py::module_& module) {
    py::class_<SMO>(module, "SMO")
        .def(py::init([](py::array_t<double, py::array::c_style> matrix, double scale,
                         py::object ridge, py::tuple ends, py::object normal, py::object x,
                         py::object gradient) {
                 size_t n = matrix.shape(0);
                 if (size_t(matrix.size()) != n * n)
                     throw std::invalid_argument("the matrix is not square");
                 auto end = [&](int k) { return vector_of(ends[k], n); };
                 return new SMO(matrix.data(), scale, vector_of(ridge, n),
                                {end(0), end(1), end(2), end(3), end(4)},
                                normal.is_none() ? Vec() : vector_of(normal, n), vector_of(x, n),
                                vector_of(gradient, n));
             }),
             py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
             py::arg(), py::keep_alive<1, 2>())
        .def("advance", [](SMO& pairs, int steps,
                           double goal) { without_gil([&] { pairs.advance(steps, goal); }); })
        .def("multiplier", &SMO::multiplier)
        .def_readonly("violation", &SMO::violation)
        .def_property_readonly("x", [](SMO& steps) { return to_numpy(steps.point()); });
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
            PyErr_SetNone(
                py::module_::import("fdrs_model.linear.precision").attr("Breakdown").ptr());
        }
    });
    py::dtype::of<double>();  // pybind11 finds NumPy under a lock, which no fork may inherit
    Heedful::heed = heed;
    module.attr("fingerprint") = FINGERPRINT;
    module.def("knows", [](const std::string& name) { return COMPILED.count(name) > 0; });
    module.def("link", [](py::dict routines) {
        return link(blas::dgemv, routines, "dgemv") && link(blas::dgemm, routines, "dgemm") &&
               link(blas::dsyrk, routines, "dsyrk") && link(blas::dsyevd, routines, "dsyevd");
    });
    module.def("tune", [](py::object look_up) {
        for (Tuned* constant : Tuned::all())
            if (py::object found = look_up(constant->name); !found.is_none())
                constant->value = found.cast<double>();
    });
    add_instances(module), add_systems(module);
    add_kernels(module), add_smo(module), add_programs(module), add_judge(module),
        add_lifted(module), add_interior(module), add_passes(module), add_dives(module);
}
