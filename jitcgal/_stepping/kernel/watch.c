/* The running estimate of the error due to a fixed basis. _galerkin/watch.py
 * states the formula, and holds its twin for SciPy's integrators. */

#if GALERKIN
#define WATCH_EVERY_STEP 40 /* at first, while the starting kink is in the window */
#define WATCH_INTERVAL 16

INLINE double top_two(const double *values, int size)
{
    return size < 2 ? 0 : fabs(values[size - 1]) + (size > 2 ? fabs(values[size - 2]) : 0);
}

/* Disturb each delayed tap by its share of the tail, and see how far f moves.
 * The signs differ from lane to lane, so that taps cannot cancel in all of them. */
APART void watch_tails(Runner *r)
{
    static const Row signs[4] = {
        { {1, -1, 1, -1, 1, -1, 1, -1} },
        { {1, 1, -1, -1, 1, 1, -1, -1} },
        { {1, 1, 1, 1, -1, -1, -1, -1} },
        { {1, -1, -1, 1, -1, 1, 1, -1} },
    };
    double longest = 0; /* the time over which such an error keeps its sign */
    for (int i = 0; i < COMPONENTS; i++)
        longest = greater(longest, WINDOW(r, i) / r->blocks[i].size);
    /* Newton's method leaves f further from the taps' own than the plain iteration does. */
    if (r->implicit) evaluate_apart(r, r->spare_f);
    const lanes *undisturbed = r->implicit ? r->spare_f : r->f;
    for (int i = 0; i < COMPONENTS; i++) {
        const Block *block = &r->blocks[i];
        const int size = block->size;
        if (size == 1) continue;
        const double tail = r->tail[i], error = tail * WINDOW(r, i) / (size * longest);
        r->tail[i] = 0;
        r->drift[i] = greater(r->drift[i], TAIL_SHARE * tail / size);
        for (int k = first_tap[i] + 1; k < first_tap[i + 1]; k++) {
            const double *reader = block->readers + (k - first_tap[i] + 1) * size;
            r->tap[k] = axpy(error * greater(fabs(reader[-1]), fabs(reader[-2])), signs[k % 4].all,
                             r->tap[k]);
        }
        if (has_moving_tap[i])
            block->modes[size - 1] = axpy(error, signs[i % 4].all, block->modes[size - 1]);
    }
    const Status fault = r->fault;
    const double bad_delay = r->bad_delay;
    evaluate_apart(r, r->next_f);
    r->fault = fault;
    r->bad_delay = bad_delay;
    for (int i = 0; i < COMPONENTS; i++) {
        const double decay = r->stiffness[i] / r->h - RATE(r, i);
        const double push = worst(magnitude(sub(r->next_f[i], undisturbed[i])));
        r->drift[i] = greater(GAIN_SHARE * push * longest / (1 + longest * decay), r->drift[i]);
    }
}

INLINE void watch(Runner *r)
{
#ifndef JITCGAL_UNWATCHED /* set by the benchmark that measures what this costs */
    EACH_COMPONENT r->tail[i] =
        greater(r->tail[i], top_two(&LANE(r->blocks[i].state[0], 0), r->blocks[i].size));
    if (r->steps <= WATCH_EVERY_STEP || r->steps % WATCH_INTERVAL == 0) watch_tails(r);
#endif
}

/* Whether an estimate has outgrown the limit. This says so only once in a run. */
static int is_unresolved(Runner *r)
{
    int found = 0;
    for (int i = 0; i < COMPONENTS; i++)
        found |= r->t >= r->watch_from[i] && r->drift[i] > INADEQUATE * r->peak[i];
    for (int i = 0; found && i < COMPONENTS; i++) r->watch_from[i] = INFINITY;
    return found;
}
#else
#define watch(r) ((void)0)
#define is_unresolved(r) 0
#endif
