/* The state of one integration. Runners share nothing, so each may have a thread.
 *
 * With GALERKIN, each component is a block of Legendre coefficients and every tap
 * reads a block. Without it, each block is the present value alone, and delayed
 * taps read the path. */

#define RUNGS 4          /* step sizes per doubling */
#define LADDER_SLOTS 256 /* tables kept for steps on the ladder */
#define ODD_SLOTS 32     /* and for steps that end on a stop */
#define MEMORY_LIMIT ((size_t)1 << 30) /* bytes, for the tables and for the path */

#if COMPONENTS <= 4 && TAPS <= 12
#define EACH_COMPONENT UNROLL for (int i = 0; i < COMPONENTS; i++)
#else
#define EACH_COMPONENT for (int i = 0; i < COMPONENTS; i++)
#endif

/* The constants: those of f, then from WEIGHTS_AT on those that shape the tables. */
#define WEIGHT(r, term) (r)->constants[WEIGHTS_AT + (term)]
#define DELAY(r, term) (r)->constants[DELAYS_AT + (term)]
#define RATE(r, i) (r)->constants[RATES_AT + (i)]
#define WINDOW(r, i) (r)->constants[WINDOWS_AT + (i)]

/* A piecewise polynomial. On piece k, with s running from -1 to 1, a component is
 * left + (s + 1) · Σ shape[j] s^j. Piece `count` is the step being attempted. */
typedef struct {
    int width;
    ptrdiff_t count, capacity;
    double *edge, *stretch, *left;
    lanes *shape;
} Path;

typedef struct {
    int size, chunks; /* coefficients, and lanes needed to hold them */
    int rows;         /* taps, followed by each coefficient if a moving tap reads them */
    size_t offset;    /* of this block in a table */
    double mass;
    double *readers;  /* for each row, its weight on each coefficient */
    lanes *state, *previous, *modes, *known_modes;
} Block;

/* For a step h, each block's response to its coefficients and to f at the nodes:
 * first the change of the coefficients, then each row at the nodes. */
typedef struct {
    double h;
    lanes *entries;
} Table;

/* A time at which the derivative of this order may jump. */
typedef struct {
    double time, order;
} Kink;

typedef struct {
    lanes times, tap[TAPS], known[TAPS], local[LOCALS + 1];
    lanes f[COMPONENTS], next_f[COMPONENTS], spare_f[COMPONENTS];

    double t, h, end; /* where the last step ended, and the attempt from there */
    const lanes *table;
    int level, top_level, fresh, unscaled, overlaps, crowded;
    double last_error, nudge, side, span, shortest_delay, next_stop;

    double x[COMPONENTS], slope[COMPONENTS];
    double peak[COMPONENTS], motion[COMPONENTS], tolerance[COMPONENTS];
    double next_motion[COMPONENTS], next_tolerance[COMPONENTS];
    double tail[COMPONENTS], drift[COMPONENTS], watch_from[COMPONENTS], stiffness[COMPONENTS];
    double local_error;

    int implicit, strain, patience, implicit_steps, explicit_level, told_stiff;
    double *jacobian;

    Status fault; /* why the last attempt was of no use */
    double bad_delay, longest_delay, milestone;
    int64_t coarse_steps, steps, attempts, sweeps, work;

    double header[HEADER_LENGTH], constants[CONSTANTS];
    Block blocks[COMPONENTS];
    Table tables[LADDER_SLOTS + ODD_SLOTS];
    size_t table_length, table_bytes;
    lanes *scratch;

    Path path, input;
    ptrdiff_t cursor[TERMS + MOVING + 1], input_cursor[INPUT_READS + 1];
    Kink *kinks;
    size_t kink_count, kink_capacity;
    double *input_stops;
    size_t input_stop_count, next_input_stop;

    PyObject *callback;
    const volatile char *cancelled;
    int busy, interrupted;
} Runner;

#define SETTING(r, name) (r)->header[name]
#define PRESENT(r, i) (r)->tap[first_tap[i]]

/* Work is counted in vector operations; this many take some tens of milliseconds. */
#define WORK_BETWEEN_POLLS 30000000

SELDOM void poll_for_interrupt(Runner *r)
{
    r->work = 0;
    if (r->cancelled) {
        r->interrupted |= *r->cancelled;
    } else if (!r->interrupted) {
        PyGILState_STATE gil = PyGILState_Ensure();
        r->interrupted = PyErr_CheckSignals() != 0;
        PyGILState_Release(gil);
    }
}

INLINE int interrupted_after(Runner *r, int64_t work)
{
    if ((r->work += work) > WORK_BETWEEN_POLLS) poll_for_interrupt(r);
    return r->interrupted;
}
