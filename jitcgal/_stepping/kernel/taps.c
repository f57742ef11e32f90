/* What f reads: fixed taps, taps that move, inputs and Python callbacks. */

/* The table's row for the first tap of component i, which is its present value. */
INLINE const lanes *tap_rows(const Runner *r, int i)
{
    if (!GALERKIN) return r->table + (4 * i + 2) * NODES;
    const Block *block = &r->blocks[i];
    return r->table + block->offset + block->chunks * COLUMNS(block);
}

#if GALERKIN
/* Visit L_j(s) or its slope in time, for j < size, at the given delays. */
#define EACH_MODE(r, i, order, delay, visit) \
    const double stretch = (r)->blocks[i].size > 1 ? 2 / WINDOW(r, i) : 0; \
    const lanes s = shift(scale(-stretch, delay), 1); \
    lanes value = splat(1), lower = splat(0), slope = splat(0); \
    for (int j = 0; j < (r)->blocks[i].size; j++) { \
        const lanes mode = (order) ? scale(stretch, slope) : value; \
        visit; \
        const double share = 1.0 / (j + 1); \
        const lanes higher = axpy(-j * share, lower, mul(scale(2 - share, s), value)); \
        if (order) slope = axpy(j + 1, value, mul(s, slope)); \
        lower = value; \
        value = higher; \
    }

SELDOM void set_readers(Runner *r, int i)
{
    const Block *block = &r->blocks[i];
    double *reader = block->readers;
    memset(reader, 0, (size_t)block->rows * block->size * sizeof(double));
    for (int k = first_tap[i]; k < first_tap[i + 1]; k++, reader += block->size)
        for (int term = first_term[k]; term < first_term[k + 1]; term++) {
            EACH_MODE(r, i, tap_order[k], splat(DELAY(r, term)),
                      reader[j] += WEIGHT(r, term) * LANE(mode, 0))
        }
    for (int j = 0; has_moving_tap[i] && j < block->size; j++) reader[j * block->size + j] = 1;
}
#else
SELDOM void set_readers(Runner *r, int i) { r->blocks[i].readers[0] = 1; }

/* Read the delayed taps from the path: all, or those that reach into the attempt. */
INLINE void read_delayed_taps(Runner *r, int only_overlapping)
{
    for (int i = 0; i < COMPONENTS; i++)
        for (int k = first_tap[i] + 1; k < first_tap[i + 1]; k++) {
            lanes fixed = only_overlapping ? r->known[k] : splat(0), moving = splat(0);
            int touched = !only_overlapping;
            for (int term = first_term[k]; term < first_term[k + 1]; term++) {
                const double delay = DELAY(r, term);
                if ((delay < r->h) != only_overlapping) continue;
                const lanes value = read_path(
                    r, &r->path, COMPONENTS, r->path.count, &r->cursor[term], i,
                    NEUTRAL && tap_order[k], shift(r->times, -delay),
                    LANE(r->times, 0) - delay, LANE(r->times, LAST) - delay);
                moving = axpy(WEIGHT(r, term), value, moving);
                touched = 1;
            }
            if (touched) r->tap[k] = add(fixed, moving);
            if (!only_overlapping) r->known[k] = moving;
        }
}
#endif

#if MOVING || INPUT_READS
INLINE void find_range(lanes a, double *least, double *most)
{
    *least = *most = LANE(a, 0);
    for (int j = 1; j < NODES; j++) {
        *least = lesser(*least, LANE(a, j));
        *most = greater(*most, LANE(a, j));
    }
}
#endif

#if MOVING
/* A delay outside the window is clamped so that the iteration can go on, and noted
 * so that the step is refused if it stays there. */
APART lanes moving_tap(Runner *r, int slot, int i, int order, lanes delay)
{
    if (!(worst(magnitude(delay)) < INFINITY)) return splat(NAN);
    double least, most;
    find_range(delay, &least, &most);
    const double window = WINDOW(r, i);
    /* The error of the state can push a vanishing delay just below zero. */
    const double slack = GALERKIN ? 1e-2 * window : 1e-3 * r->longest_delay;
    if (most > window * (1 + 1e-12) + r->nudge) {
        r->fault = LONG_DELAY;
        r->bad_delay = greater(r->bad_delay, most);
    } else if (least < -slack - r->nudge) {
        r->fault = NEGATIVE_DELAY;
    }
    if (r->side >= 0 || r->steps % 16 == 0)
        r->longest_delay = greater(r->longest_delay, lesser(most, r->t - r->path.edge[0]));
    if (least < 0 || most > window) delay = smaller(larger(delay, splat(0)), splat(window));
#if GALERKIN
    lanes sum = splat(0);
    EACH_MODE(r, i, order, delay, sum = add(sum, mul(mode, r->blocks[i].modes[j])))
    return sum;
#else
    const lanes when = sub(r->times, delay);
    find_range(when, &least, &most);
    r->overlaps |= most > r->t;
    return read_path(r, &r->path, COMPONENTS, r->path.count, &r->cursor[TERMS + slot], i, order,
                     when, least, most);
#endif
}
#endif

#if INPUT_READS
APART lanes input_tap(Runner *r, int slot, int i, int order, lanes when)
{
    double least, most;
    find_range(when, &least, &most);
    return read_path(r, &r->input, INPUTS, r->input.count - 1, &r->input_cursor[slot], i, order,
                     when, least, most);
}
#endif

#if CALLBACKS
/* Python gets the physical state and then the arguments, each at all nodes. */
APART lanes call_back(Runner *r, int index, int count, const lanes *arguments)
{
    lanes result = splat(NAN);
    if (r->interrupted) return result;
    PyGILState_STATE gil = PyGILState_Ensure();
    PyObject *answer = NULL;
    PyObject *data = PyBytes_FromStringAndSize(NULL, (COMPONENTS + count) * sizeof(lanes));
    if (data) {
        char *bytes = PyBytes_AS_STRING(data);
        for (int i = 0; i < COMPONENTS; i++, bytes += sizeof(lanes))
            memcpy(bytes, &PRESENT(r, i), sizeof(lanes));
        memcpy(bytes, arguments, count * sizeof(lanes));
        answer = PyObject_CallFunction(r->callback, "iN", index, data);
    }
    if (answer) memcpy(&result, PyBytes_AS_STRING(answer), sizeof(lanes));
    r->interrupted = !answer;
    Py_XDECREF(answer);
    PyGILState_Release(gil);
    return result;
}
#endif
