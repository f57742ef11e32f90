/* Choosing step sizes, taking steps and sampling them. */

#define SLOW_SWEEPS 16      /* beyond this, a longer step costs more than it saves */
#define CAUTION 6           /* aim at an error of 2^(-CAUTION/2), so that few steps fail */
#define STALL_CHECK 1048576 /* steps between looks at the progress */

INLINE void set_nudge(Runner *r) { r->nudge = 64 * DBL_EPSILON * (fabs(r->t) + r->span) + 1e-250; }

/* Rungs to climb so that an error of order nine comes to rest safely below 1. */
INLINE int rungs_for(double error)
{
    union { double value; int64_t bits; } e = {error};
    const int halves = (int)(e.bits >> 51) - 2046; /* 2 log₂ error, roughly */
    const int rungs = (9000 - RUNGS * (halves + CAUTION) / 2) / 9 - 1000;
    return rungs < -3 * RUNGS ? -3 * RUNGS : rungs > 2 * RUNGS ? 2 * RUNGS : rungs;
}

/* Set up the attempt; return whether it ends on a stop. */
INLINE int plan_attempt(Runner *r)
{
    if (r->level > r->top_level) r->level = r->top_level;
    /* The finer rungs pay for their tables only in a run that goes on for a while. */
    if (GALERKIN && r->steps < r->coarse_steps) r->level &= ~(RUNGS - 1);
    r->h = ladder_step(r->level);
    r->end = r->t + r->h;
    const int stops = r->end + r->h / 16 >= r->next_stop;
    if (stops) {
        r->end = r->next_stop;
        r->h = r->end - r->t;
    }
    r->table = stops ? odd_table(r, r->h) : ladder_table(r, r->level);
    r->times = axpy(r->h, NODE_TIMES[0].all, splat(r->t));
    if (SWITCHES && stops) LANE(r->times, LAST) -= lesser(r->nudge, r->h / 32);
    r->side = -r->nudge;
    r->path.edge[r->path.count + 1] = r->end;
    r->path.stretch[r->path.count] = 2 / r->h;
    r->fault = FINE;
    r->crowded = 0;
    return stops;
}

INLINE void accept_attempt(Runner *r)
{
    EACH_COMPONENT {
        r->x[i] = LANE(PRESENT(r, i), LAST);
        r->slope[i] = LANE(r->f[i], LAST);
        r->peak[i] = greater(r->peak[i], fabs(r->x[i]));
        r->motion[i] = r->next_motion[i];
        r->tolerance[i] = r->next_tolerance[i];
#if GALERKIN
        Block *block = &r->blocks[i];
        lanes *next = block->previous;
        propagate(block, r->table, block->state, &r->f[i], next);
        block->previous = block->state;
        block->state = next;
#endif
    }
    r->t = r->end;
    r->path.count++;
    r->steps++;
    r->fresh = 0;
    watch(r);
    set_nudge(r);
}

/* Turn to Newton's method when the plain iteration, not the error, has long been
 * what holds the step back. */
SELDOM void relieve_strain(Runner *r)
{
    if (!HAS_NEWTON) return;
    r->implicit = 1;
    r->strain = r->implicit_steps = 0;
    r->explicit_level = r->level;
}

/* Leave Newton's method when its steps are too short to pay for it. */
SELDOM void review_newton(Runner *r)
{
    const double cost =
        1 + UNKNOWNS * (SWEEP_COST + 2.0 * UNKNOWNS * COMPONENTS) / (SLOW_SWEEPS * SWEEP_COST);
    if (ladder_step(r->level) > cost * ladder_step(r->explicit_level) && r->implicit_steps % 256)
        return;
    if (r->implicit_steps <= 16 && r->patience < 4096) r->patience *= 2;
    r->implicit = 0;
    r->strain = r->implicit_steps % 256 ? 0 : r->patience;
    memset(r->stiffness, 0, sizeof r->stiffness);
}

INLINE void choose_next_level(Runner *r, double error, int sweeps, int stopped)
{
    /* One small estimate may be luck, so a longer step needs two. */
    int rungs = rungs_for(greater(error, r->last_error));
    r->last_error = lesser(error, 1);
    if (r->implicit) {
        if (++r->implicit_steps % 16 == 0) review_newton(r);
    } else if (sweeps > SLOW_SWEEPS - 4 && rungs >= 0) {
        r->strain += rungs >= RUNGS / 2 ? 1 : -(r->strain > 0);
        rungs = sweeps > SLOW_SWEEPS + 2 ? -1 : sweeps < SLOW_SWEEPS && rungs > 0;
    } else if (rungs <= 0) {
        r->strain -= r->strain > 0;
    }
    if (r->strain > r->patience) relieve_strain(r);
    if (GALERKIN && r->steps < r->coarse_steps) /* by whole octaves */
        rungs = rungs < -1 ? -RUNGS : (rungs + 1) / RUNGS * RUNGS;
    if (stopped) {
        const int level = level_below(r->h) + rungs;
        if (level > r->level || rungs < 0) r->level = level;
        pass_stops(r);
    } else {
        r->level += rungs;
        if (rungs > 0) r->last_error *= (double)(1 << 2 * rungs);
    }
}

APART Status take_step(Runner *r)
{
    if (r->path.count + 2 > r->path.capacity && !make_room(r)) return NO_MEMORY;
    if (r->fresh) probe_start(r);
    for (int retries = 0;; retries++) {
        const int stopped = plan_attempt(r);
        if (!r->table) return r->interrupted ? INTERRUPTED : NO_MEMORY;
        begin_attempt(r);
        const int sweeps = r->implicit ? iterate_newton(r) : iterate_plainly(r);
        r->attempts++;
        if (interrupted_after(r, (sweeps ? sweeps : MAX_SWEEPS) * SWEEP_COST + r->table_length))
            return INTERRUPTED;
        /* A jump in f can need a step shorter than the clock can tell. */
        const int shortest = r->h < 2 * r->nudge;
        const double error = sweeps || shortest ? estimate_error(r, shortest) : 0;
        if (!(error < INFINITY)) r->fault = NOT_FINITE;
        if ((sweeps || shortest) && error <= 1 && r->fault == FINE && (shortest || !r->crowded)) {
            accept_attempt(r);
            r->local_error = greater(r->local_error, error);
            if (retries) r->last_error = 0.25;
            choose_next_level(r, error, sweeps, stopped);
            return FINE;
        }
        if (shortest) return r->fault == FINE ? STEP_UNDERFLOW : r->fault;
        if (!sweeps && !r->implicit && ++r->strain > r->patience && retries < 2) relieve_strain(r);
        if (stopped) r->level = level_below(r->h);
        const int rungs = error > 1 && error < INFINITY ? rungs_for(error) : -RUNGS;
        r->level += rungs < -1 ? rungs : -1;
        if (retries > 1) r->level -= RUNGS;
        if (ladder_step(r->level) < r->nudge) r->level = level_below(r->nudge) + 1;
    }
}

/* Refuse a run that crawls so slowly that it would never arrive. */
SELDOM Status check_progress(Runner *r, double target)
{
    const double mean_step = (r->t - r->milestone) / STALL_CHECK;
    const double scale = r->span > 0 ? r->span : r->t - SETTING(r, START);
    r->milestone = r->t;
    return mean_step < 1e-6 * scale && target - r->t > 1e8 * mean_step ? STALLED : FINE;
}

INLINE Status advance(Runner *r, double target, double final_target)
{
    while (r->t < target) {
        Status status = take_step(r);
        if (status == FINE && r->steps % STALL_CHECK == 0) status = check_progress(r, final_target);
        if (status != FINE) return status;
        if (!HAS_NEWTON && r->strain > 2000 && !r->told_stiff++) return STIFF;
    }
    return FINE;
}

/* Write the state at each of the ordered times, and count those done. */
APART Status sample(Runner *r, const double *times, size_t count, double *out, size_t *done)
{
    const Path *path = &r->path;
    Status status = FINE;
    size_t j = *done;
    if (j < count && times[j] < path->edge[0] && times[j] != r->t) return FORGOTTEN;
    for (ptrdiff_t k = path->count - 1; j < count && times[j] < r->t; j++) {
        k = locate(path, k, path->count - 1, times[j]);
        if (times[j] == SETTING(r, START) && path->edge[k + 1] == times[j]) k++;
        sample_piece(path, k, times[j], out + j * COMPONENTS);
    }
    for (; j < count && times[j] == r->t && !r->steps; j++)
        memcpy(out + j * COMPONENTS, r->x, sizeof r->x);
    while (j < count && (status = advance(r, times[j], times[count - 1])) == FINE)
        for (; j < count && times[j] <= r->t; j++)
            sample_piece(path, path->count - 1, times[j], out + j * COMPONENTS);
    *done = j;
    return status;
}
