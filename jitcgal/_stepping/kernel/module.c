/* The Python functions. Arrays arrive as contiguous buffers of doubles from
 * our own Python code, which has made them the right size. */

static void destroy(PyObject *capsule)
{
    Runner *r = PyCapsule_GetPointer(capsule, NULL);
    Py_XDECREF(r->callback);
    free_runner(r);
}

/* A converter for PyArg_ParseTuple. */
APART int idle_runner(PyObject *capsule, Runner **r)
{
    if (!(*r = PyCapsule_GetPointer(capsule, NULL))) return 0;
    if ((*r)->busy) {
        PyErr_SetString(PyExc_RuntimeError, "This model is already being integrated. "
                                            "Give each thread its own copy.copy(model).");
        return 0;
    }
    (*r)->interrupted = 0;
    return 1;
}

#define WITHOUT_GIL(r, statement) \
    (r)->busy = 1; \
    Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS \
    (r)->busy = 0

SELDOM PyObject *py_create(PyObject *module, PyObject *args)
{
    Py_buffer layout;
    PyObject *callback;
    if (!PyArg_ParseTuple(args, "y*O", &layout, &callback)) return NULL;
    Runner *r = allocate(sizeof(Runner));
    const int built = r && build_runner(r, layout.buf);
    PyBuffer_Release(&layout);
    if (!built) {
        if (r) free_runner(r);
        return PyErr_NoMemory();
    }
    Py_INCREF(r->callback = callback);
    return PyCapsule_New(r, NULL, destroy);
}

SELDOM PyObject *py_start(PyObject *module, PyObject *args)
{
    Runner *r;
    Py_buffer record;
    if (!PyArg_ParseTuple(args, "O&y*", idle_runner, &r, &record)) return NULL;
    const int started = start_runner(r, record.buf);
    PyBuffer_Release(&record);
    if (!started) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyObject *answer(Runner *r, Status status)
{
    if (status == INTERRUPTED && PyErr_Occurred()) return NULL;
    return PyLong_FromLong(status == FINE && is_unresolved(r) ? UNRESOLVED : status);
}

/* value(runner, time) -> the state as a new array, or else a status.
 * Loops in Python call this, and NumPy's C interface makes arrays the fastest. */
static PyObject *py_value(PyObject *module, PyObject *const *args, Py_ssize_t count)
{
    Runner *r;
    if (!idle_runner(args[0], &r)) return NULL;
    const double time = PyFloat_AsDouble(args[1]);
    npy_intp length = COMPONENTS;
    PyObject *state = PyArray_SimpleNew(1, &length, NPY_DOUBLE);
    if (!state) return NULL;
    double *out = PyArray_DATA((PyArrayObject *)state);
    size_t done = 0;
    Status status;
    if (time <= r->t) {
        status = sample(r, &time, 1, out, &done);
    } else {
        WITHOUT_GIL(r, status = sample(r, &time, 1, out, &done));
        if (status == FINE && is_unresolved(r)) status = UNRESOLVED;
    }
    if (status == FINE) return state;
    Py_DECREF(state);
    return answer(r, status);
}

/* sample(runner, times, out) -> status, number of samples written */
SELDOM PyObject *py_sample(PyObject *module, PyObject *args)
{
    Runner *r;
    Py_buffer times, out;
    if (!PyArg_ParseTuple(args, "O&y*w*", idle_runner, &r, &times, &out)) return NULL;
    size_t done = 0;
    Status status;
    WITHOUT_GIL(r, status = sample(r, times.buf, times.len / sizeof(double), out.buf, &done));
    PyBuffer_Release(&times);
    PyBuffer_Release(&out);
    return Py_BuildValue("Nn", answer(r, status), (Py_ssize_t)done);
}

/* For each member, write its samples, and its status, last time and whether it was unresolved. */
SELDOM void run_members(Runner *r, const double *records, size_t members, const double *times,
                        size_t count, double *out, double *outcomes)
{
    for (size_t m = 0; m < members && !r->interrupted;
         m++, out += count * COMPONENTS, outcomes += 3) {
        size_t done = 0;
        Status status = start_runner(r, records) ? STIFF : NO_MEMORY;
        while (status == STIFF) status = sample(r, times, count, out, &done);
        for (size_t j = done * COMPONENTS; j < count * COMPONENTS; j++) out[j] = NAN;
        outcomes[0] = status;
        outcomes[1] = r->t;
        outcomes[2] = is_unresolved(r);
        records += (size_t)records[LENGTH];
    }
}

/* members(runner, records, times, out, outcomes, cancelled) */
SELDOM PyObject *py_members(PyObject *module, PyObject *args)
{
    Runner *r;
    Py_buffer b[5];
    if (!PyArg_ParseTuple(args, "O&y*y*w*w*y*", idle_runner, &r, b, b + 1, b + 2, b + 3, b + 4))
        return NULL;
    r->cancelled = b[4].len ? b[4].buf : NULL;
    WITHOUT_GIL(r, run_members(r, b[0].buf, b[3].len / (3 * sizeof(double)), b[1].buf,
                               b[1].len / sizeof(double), b[2].buf, b[3].buf));
    r->cancelled = NULL;
    for (int j = 0; j < 5; j++) PyBuffer_Release(b + j);
    if (PyErr_Occurred()) return NULL;
    Py_RETURN_NONE;
}

/* report(runner) -> time, bad delay, local error, steps, attempts, sweeps, drifts, peaks */
SELDOM PyObject *py_report(PyObject *module, PyObject *capsule)
{
    Runner *r;
    if (!idle_runner(capsule, &r)) return NULL;
    return Py_BuildValue("dddLLLy#y#", r->t, r->bad_delay, r->local_error, (long long)r->steps,
                         (long long)r->attempts, (long long)r->sweeps, r->drift,
                         (Py_ssize_t)sizeof r->drift, r->peak, (Py_ssize_t)sizeof r->peak);
}

/* path(runner, since) -> edges, left values, shapes */
SELDOM PyObject *py_path(PyObject *module, PyObject *args)
{
    Runner *r;
    double since;
    if (!PyArg_ParseTuple(args, "O&d", idle_runner, &r, &since)) return NULL;
    const Path *path = &r->path;
    const ptrdiff_t first = locate(path, path->count - 1, path->count - 1, since);
    const Py_ssize_t bytes = (path->count - first) * sizeof(double);
    return Py_BuildValue("y#y#y#", path->edge + first, bytes + (Py_ssize_t)sizeof(double),
                         path->left + first * COMPONENTS, bytes * COMPONENTS,
                         path->shape + first * COMPONENTS, bytes * COMPONENTS * NODES);
}

#if GALERKIN
/* state(runner, time, out) */
SELDOM PyObject *py_state(PyObject *module, PyObject *args)
{
    Runner *r;
    double time;
    Py_buffer out;
    if (!PyArg_ParseTuple(args, "O&dw*", idle_runner, &r, &time, &out)) return NULL;
    const int found = state_at(r, time, out.buf);
    PyBuffer_Release(&out);
    if (!found) return PyErr_Occurred() ? NULL : PyErr_NoMemory();
    Py_RETURN_NONE;
}
#endif

#if TANGENTS
/* stretch(runner, until, units, growth) -> status */
SELDOM PyObject *py_stretch(PyObject *module, PyObject *args)
{
    Runner *r;
    double until;
    Py_buffer units, growth;
    if (!PyArg_ParseTuple(args, "O&dy*w*", idle_runner, &r, &until, &units, &growth)) return NULL;
    Status status;
    WITHOUT_GIL(r, status = stretch_tangents(r, until, units.buf, growth.buf));
    PyBuffer_Release(&units);
    PyBuffer_Release(&growth);
    return answer(r, status);
}
#endif

static PyMethodDef methods[] = {
    {"create", py_create, METH_VARARGS, NULL},
    {"start", py_start, METH_VARARGS, NULL},
    {"value", (PyCFunction)(void (*)(void))py_value, METH_FASTCALL, NULL},
    {"sample", py_sample, METH_VARARGS, NULL},
    {"members", py_members, METH_VARARGS, NULL},
    {"report", py_report, METH_O, NULL},
    {"path", py_path, METH_VARARGS, NULL},
#if GALERKIN
    {"state", py_state, METH_VARARGS, NULL},
#endif
#if TANGENTS
    {"stretch", py_stretch, METH_VARARGS, NULL},
#endif
    {NULL, NULL, 0, NULL},
};
