/* One attempt at a step: finding f at the nodes. */

#define MAX_SWEEPS 24
#define SETTLED 0.01 /* of the tolerance; iteration errors add up from step to step */

/* The part of each tap that does not depend on f. */
INLINE void begin_attempt(Runner *r)
{
    EACH_COMPONENT {
        r->f[i] = splat(r->slope[i]);
#if GALERKIN
        const Block *block = &r->blocks[i];
        const lanes *row = tap_rows(r, i);
        for (int k = first_tap[i]; k < first_tap[i + 1]; k++, row += COLUMNS(block))
            r->known[k] = respond_to_state(row, block->state, block->chunks);
        for (int j = 0; has_moving_tap[i] && j < block->size; j++, row += COLUMNS(block))
            block->known_modes[j] = respond_to_state(row, block->state, block->chunks);
#else
        r->known[first_tap[i]] = scale(r->x[i], *tap_rows(r, i));
#endif
    }
#if !GALERKIN
    r->overlaps = r->shortest_delay < r->h;
    read_delayed_taps(r, 0);
#endif
}

INLINE void update_present(Runner *r, int i)
{
    const lanes *driven = tap_rows(r, i) + NODES * (GALERKIN ? r->blocks[i].chunks : 1);
    PRESENT(r, i) = add(r->known[first_tap[i]], combine(driven, &LANE(r->f[i], 0)));
}

/* Write the polynomial through the start and the nodes as the path's next piece. */
INLINE lanes draft_piece(Runner *r, int i)
{
    const lanes rise = shift(PRESENT(r, i), -r->x[i]);
    r->path.left[r->path.count * COMPONENTS + i] = r->x[i];
    r->path.shape[r->path.count * COMPONENTS + i] = APPLY(SHAPE, rise);
    return rise;
}

#if !GALERKIN
APART void read_own_step(Runner *r)
{
    for (int i = 0; i < COMPONENTS; i++) {
        update_present(r, i);
        draft_piece(r, i);
    }
    read_delayed_taps(r, 1);
}
#endif

/* The map whose fixed point is sought: r->f to r->next_f. */
INLINE void sweep(Runner *r)
{
    EACH_COMPONENT {
        if (reads_present[i]) update_present(r, i);
#if GALERKIN
        const Block *block = &r->blocks[i];
        const int columns = COLUMNS(block);
        const double *f = &LANE(r->f[i], 0);
        const lanes *driven = tap_rows(r, i) + 2 * columns - NODES;
        for (int k = first_tap[i] + 1; k < first_tap[i + 1]; k++, driven += columns)
            r->tap[k] = add(r->known[k], combine(driven, f));
        for (int j = 0; has_moving_tap[i] && j < block->size; j++, driven += columns)
            block->modes[j] = add(block->known_modes[j], combine(driven, f));
#endif
    }
#if !GALERKIN
    if (MOVING || r->overlaps) read_own_step(r);
#endif
    if (MOVING) r->fault = FINE;
    evaluate(r, r->next_f);
    r->sweeps++;
}

/* How far a unit change of f can move component i within the attempt. */
INLINE double reach(const Runner *r, int i) { return r->h / (1 - r->h * RATE(r, i)); }

/* Take r->next_f as the new f, and return the change in units of the tolerance. */
INLINE double adopt(Runner *r)
{
    const double relative = 0.1 * lesser(SETTING(r, RELATIVE), SETTING(r, USER_RELATIVE));
    lanes change = splat(0);
    EACH_COMPONENT {
        /* The second term serves a component that is only now leaving zero. */
        const lanes room =
            axpy(relative, magnitude(r->next_f[i]), splat(r->tolerance[i] / reach(r, i)));
        change = worse(change, magnitude(divide(sub(r->next_f[i], r->f[i]), room)));
        r->f[i] = r->next_f[i];
    }
    return worst(change);
}

/* Whether an iteration whose last two changes were these has come close enough.
 * It must contract even when it moves little, or a small disturbance would be lost. */
INLINE int has_settled(double change, double before)
{
    if (change < 1e-5) return 1;
    return change < 0.5 * before &&
           change * greater(change, 0.01 * before) < SETTLED * (before - change);
}

/* Each iteration returns its number of sweeps, or 0 if it failed. */
INLINE int iterate_plainly(Runner *r)
{
    double before = 0;
    for (int count = 1; count <= MAX_SWEEPS; count++) {
        sweep(r);
        if (!GALERKIN && !READS_PRESENT && !r->overlaps) {
            EACH_COMPONENT r->f[i] = r->next_f[i];
            return 1;
        }
        const double change = adopt(r);
        if (has_settled(change, before)) return count;
        if (!(change < INFINITY)) {
            r->fault = NOT_FINITE;
            break;
        }
        if (count >= 8 && change > before) break;
        before = change;
    }
    return 0;
}

/* Evaluate f just after r->t, where it may differ from its value just before. */
SELDOM void probe_start(Runner *r)
{
    r->times = splat(r->t + (SWITCHES ? r->nudge : 0));
    r->side = r->nudge;
    r->h = 0;
    r->path.stretch[r->path.count] = 0;
    for (int i = 0; i < COMPONENTS; i++) {
        PRESENT(r, i) = splat(r->x[i]);
        draft_piece(r, i);
#if GALERKIN
        const Block *block = &r->blocks[i];
        const double *reader = block->readers, *state = &LANE(block->state[0], 0);
        for (int k = first_tap[i]; k < first_tap[i + 1]; k++, reader += block->size) {
            double sum = 0;
            for (int j = 0; j < block->size; j++) sum += reader[j] * state[j];
            r->tap[k] = splat(sum);
        }
        for (int j = 0; has_moving_tap[i] && j < block->size; j++)
            block->modes[j] = splat(state[j]);
#endif
    }
#if !GALERKIN
    read_delayed_taps(r, 0);
#endif
    evaluate_apart(r, r->next_f);
    /* f may be undefined at this one point; then the step goes without it. */
    r->fresh = 0;
    for (int i = 0; i < COMPONENTS; i++) {
        r->slope[i] = LANE(r->next_f[i], 0);
        /* One that moves at once is more than leakage from the basis after one window. */
        if (!r->steps && r->slope[i] != 0)
            r->watch_from[i] = lesser(r->watch_from[i], r->t + r->span);
        if (isfinite(r->slope[i])) continue;
        r->slope[i] = 0;
        r->fresh = 1;
    }
}
