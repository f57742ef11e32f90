/* The exponential collocation stepper, specialised for one equation.
 * docs/method.md derives it. Only numbers and names of our own are filled in. */

/* The code is vectorised by hand, and these passes of gcc would only take time. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-vectorize", "no-schedule-insns2", "no-gcse")
#pragma GCC optimize("no-tree-pre", "no-tree-vrp")
#endif

#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <Python.h>
#include <numpy/ndarrayobject.h>
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

{% for name, value in macros.items() %}
#define {{ name }} {{ value }}
{%- endfor %}

{% for name, values in indices.items() %}
static const int {{ name }}[] = { {{ (values or [0]) | join(", ") }} };
{%- endfor %}

enum { {{ header | join(", ") }}, HEADER_LENGTH };
typedef enum { {{ statuses | join(", ") }} } Status;

{% include "kernel/lanes.h" %}

{% for name, rows in matrices.items() %}
static const Row {{ name }}[] = {
{%- for row in rows %}
    { { {{ row | join(", ") }} } },
{%- endfor %}
};
{% endfor %}

{% for name, glibc in functions %}
#if HAS_VECTOR_MATH({{ glibc }})
VECTOR_FUNCTION({{ name }})
#else
SCALAR_FUNCTION({{ name }})
#endif
{% endfor %}

{% include "kernel/runner.h" %}
{% include "kernel/path.c" %}
{% include "kernel/tables.c" %}
{% include "kernel/taps.c" %}

#define RHS_PARAMETERS Runner *r, const lanes t, const double *restrict k, \
    const lanes *restrict tap, lanes *restrict local, lanes *restrict f

{% for chunk in chunks %}
{{ "INLINE" if chunks | length == 1 else "APART" }} void rhs_{{ loop.index }}(RHS_PARAMETERS)
{
{%- for line in chunk %}
    {{ line }};
{%- endfor %}
}
{% endfor %}

/* The right-hand side at all nodes, less the decay that the tables hold. */
INLINE void evaluate(Runner *r, lanes *f)
{
{%- for chunk in chunks %}
    rhs_{{ loop.index }}(r, r->times, r->constants, r->tap, r->local, f);
{%- endfor %}
}

APART void evaluate_apart(Runner *r, lanes *f) { evaluate(r, f); }

{% include "kernel/collocation.c" %}
{% include "kernel/newton.c" %}
{% include "kernel/error.c" %}
{% include "kernel/watch.c" %}
{% include "kernel/stops.c" %}
{% include "kernel/control.c" %}
{% include "kernel/lifecycle.c" %}
#if TANGENTS
{% include "kernel/tangents.c" %}
#endif
{% include "kernel/module.c" %}

PyMODINIT_FUNC PyInit_{{ module_name }}(void)
{
    static struct PyModuleDef definition = {
        PyModuleDef_HEAD_INIT, "{{ module_name }}", NULL, -1, methods};
    import_array();
    return PyModule_Create(&definition);
}
