/* One attempt at a step: find f at the nodes, and estimate the error. */

#define MAX_SWEEPS 24
#define SETTLED 0.01          /* of the tolerance; iteration errors add up from step to step */
#define TOP_SHARE 0.004       /* the error of x, as a share of its top coefficient */
#define UNKNOWNS (NODES * COMPONENTS)
#define HAS_NEWTON (COMPONENTS <= NEWTON_LIMIT)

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
        const lanes room = axpy(relative, magnitude(r->next_f[i]), splat(r->tolerance[i] / reach(r, i)));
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
    return change < 0.5 * before && change * greater(change, 0.01 * before) < SETTLED * (before - change);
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

#if HAS_NEWTON
APART void sweep_apart(Runner *r) { sweep(r); }

/* A typical size of f for component i; it makes Newton's method blind to units. */
INLINE double unit_of(const Runner *r, int i)
{
    return (fabs(r->x[i]) + r->motion[i] + r->tolerance[i]) / reach(r, i);
}

/* Replace r->jacobian by the inverse of I - ∂next_f/∂f, stored by columns. */
APART void invert_jacobian(Runner *r)
{
    lanes *matrix = (lanes *)r->jacobian, base[COMPONENTS];
    double units[COMPONENTS];
    int pivots[UNKNOWNS];
    for (int i = 0; i < COMPONENTS; i++) units[i] = unit_of(r, i);
    memcpy(base, r->next_f, sizeof base);
    for (int u = 0; u < UNKNOWNS; u++) {
        double *entry = &LANE(r->f[0], u);
        const double saved = *entry;
        *entry += 1e-6 * units[u / NODES];
        sweep_apart(r);
        *entry = saved;
        for (int i = 0; i < COMPONENTS; i++)
            matrix[u * COMPONENTS + i] = scale(1e6 / units[i], sub(base[i], r->next_f[i]));
        if (u % NODES == LAST) r->stiffness[u / NODES] = NODES * NODES * fabs(r->jacobian[u * UNKNOWNS + u]);
        r->jacobian[u * UNKNOWNS + u] += 1;
    }
    memcpy(r->next_f, base, sizeof base);

    /* Gauss-Jordan elimination in place, by columns. */
    for (int u = 0; u < UNKNOWNS; u++) {
        int best = u;
        for (int v = u + 1; v < UNKNOWNS; v++)
            if (fabs(r->jacobian[v * UNKNOWNS + u]) > fabs(r->jacobian[best * UNKNOWNS + u])) best = v;
        pivots[u] = best;
        const double inverse = 1 / r->jacobian[best * UNKNOWNS + u];
        r->jacobian[best * UNKNOWNS + u] = 1;
        for (int i = 0; i < COMPONENTS; i++) {
            base[i] = scale(inverse, matrix[best * COMPONENTS + i]);
            matrix[best * COMPONENTS + i] = matrix[u * COMPONENTS + i];
        }
        for (int v = 0; v < UNKNOWNS; v++) {
            const double factor = r->jacobian[v * UNKNOWNS + u];
            for (int i = 0; i < COMPONENTS; i++)
                matrix[v * COMPONENTS + i] = axpy(-factor, base[i], matrix[v * COMPONENTS + i]);
            r->jacobian[v * UNKNOWNS + u] = -factor * inverse;
        }
        memcpy(matrix + u * COMPONENTS, base, sizeof base);
    }
    for (int u = UNKNOWNS - 1; u >= 0; u--)
        for (double *column = r->jacobian; column < r->jacobian + UNKNOWNS * UNKNOWNS; column += UNKNOWNS) {
            const double swapped = column[u];
            column[u] = column[pivots[u]];
            column[pivots[u]] = swapped;
        }
    r->work += UNKNOWNS * (UNKNOWNS * COMPONENTS + SWEEP_COST);
}

APART int iterate_newton(Runner *r)
{
    const lanes *inverse = (const lanes *)r->jacobian;
    double before = 0;
    for (int count = 1; count <= MAX_SWEEPS / 2; count++) {
        lanes residual[COMPONENTS];
        sweep_apart(r);
        if (count == 1) invert_jacobian(r);
        for (int i = 0; i < COMPONENTS; i++)
            residual[i] = scale(1 / unit_of(r, i), sub(r->next_f[i], r->f[i]));
        for (int i = 0; i < COMPONENTS; i++) {
            lanes update = splat(0);
            for (int u = 0; u < UNKNOWNS; u++)
                update = axpy(LANE(residual[0], u), inverse[u * COMPONENTS + i], update);
            r->next_f[i] = axpy(unit_of(r, i), update, r->f[i]);
        }
        const double change = adopt(r);
        if (change < SETTLED || (count > 2 && has_settled(change, before))) return count;
        if (!(change < INFINITY)) r->fault = NOT_FINITE;
        if (count > 1 && !(change < before)) break;
        before = change;
    }
    return 0;
}
#else
static int iterate_newton(Runner *r) { return 0; }
#endif

/* The error allowed in a component of this size that moves by `motion` in a step.
 * Even motion below the relative tolerance is followed roughly, so that a small
 * disturbance of an unstable state grows. */
INLINE double tolerance_for(const Runner *r, int i, double size, double motion)
{
    const double own = lesser(SETTING(r, ABSOLUTE), SETTING(r, OF_PEAK) * r->peak[i])
                     + lesser(SETTING(r, RELATIVE) * size, 1e-3 * motion + 1e-11 * size);
    const double users = SETTING(r, USER_ABSOLUTE) + SETTING(r, USER_RELATIVE) * size;
    return greater(lesser(own, users), 32 * DBL_EPSILON * size + 1e-290);
}

/* The error of the attempt in units of the tolerance, from two signs of what its
 * polynomials miss: the top coefficient of x, and the mismatch of f at the start. */
INLINE double estimate_error(Runner *r, int lenient)
{
    lanes error = splat(0);
    EACH_COMPONENT {
        update_present(r, i);
        const double rise = worst(magnitude(draft_piece(r, i)));
        const double size = greater(greater(fabs(r->x[i]), fabs(LANE(PRESENT(r, i), LAST))), rise / 2);
        r->next_motion[i] = greater(rise, 0.9 * r->motion[i]);
        double tolerance = r->next_tolerance[i] = tolerance_for(r, i, size, r->next_motion[i]);
        /* A component that a jump in f moves off zero has no scale to be held to yet. */
        if (lenient) tolerance += SETTING(r, RELATIVE) * r->peak[i] + (r->x[i] == 0 ? rise : 1e-10);

        double mismatch = r->fresh ? 0 : -r->slope[i];
        UNROLL for (int j = 0; j < NODES; j++) mismatch += AT_START[0].at[j] * LANE(r->f[i], j);
        const double damping = 1 + 0.05 * (r->stiffness[i] - r->h * RATE(r, i));
        const double of_f = r->fresh ? 0 : 0.025 * r->h * fabs(mismatch) / damping;
        const double of_x = TOP_SHARE * fabs(LANE(r->path.shape[r->path.count * COMPONENTS + i], LAST));
        error = worse(error, magnitude(splat((of_f + of_x) / tolerance)));
    }
    return LANE(error, 0);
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
        for (int j = 0; has_moving_tap[i] && j < block->size; j++) block->modes[j] = splat(state[j]);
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
        if (isfinite(r->slope[i])) continue;
        r->slope[i] = 0;
        r->fresh = 1;
    }
}
