/* Times at which a step must end because the solution is not smooth there:
 * switches in f, corners of an input, and the echoes of earlier kinks. */

#define MAX_ECHOES 8192

SELDOM int push_kink(Runner *r, Kink kink)
{
    if (r->kink_count == r->kink_capacity) {
        Kink *grown = realloc(r->kinks, (2 * r->kink_capacity + 64) * sizeof(Kink));
        if (!grown) return 0;
        r->kinks = grown;
        r->kink_capacity = 2 * r->kink_capacity + 64;
    }
    size_t at = r->kink_count++;
    for (; at > 0 && r->kinks[(at - 1) / 2].time > kink.time; at = (at - 1) / 2)
        r->kinks[at] = r->kinks[(at - 1) / 2];
    r->kinks[at] = kink;
    return 1;
}

SELDOM Kink pop_kink(Runner *r)
{
    const Kink first = r->kinks[0], moved = r->kinks[--r->kink_count];
    size_t at = 0;
    for (size_t child = 1; child < r->kink_count; at = child, child = 2 * child + 1) {
        if (child + 1 < r->kink_count && r->kinks[child + 1].time < r->kinks[child].time) child++;
        if (moved.time <= r->kinks[child].time) break;
        r->kinks[at] = r->kinks[child];
    }
    r->kinks[at] = moved;
    return first;
}

/* A kink returns after each delay, one order smoother unless the term is neutral.
 * Echoes multiply with the number of delays, so with many only the roughest are
 * followed; the error control finds the others. */
SELDOM void echo_kink(Runner *r, Kink kink)
{
    const double smoothest = ECHOES <= 1    ? 6
                             : ECHOES <= 3  ? 4
                             : ECHOES <= 6  ? 3
                             : ECHOES <= 40 ? 2
                                            : 1;
    for (int e = 0; !GALERKIN && e < ECHOES && r->kink_count < MAX_ECHOES; e++) {
        const double smoothing = echo_is_neutral[e] ? 0.02 * ECHOES * ECHOES : 1;
        const Kink echo = {kink.time + DELAY(r, echo_term[e]), kink.order + smoothing};
        if (echo.order <= smoothest && echo.time > r->t + r->nudge) push_kink(r, echo);
    }
}

/* Leave behind the stops up to r->t, and find the next. */
SELDOM void pass_stops(Runner *r)
{
    const double now = r->t + r->nudge / 2;
    Kink here = {r->t, INFINITY};
    while (r->kink_count && r->kinks[0].time <= now)
        here.order = lesser(here.order, pop_kink(r).order);
    echo_kink(r, here);
    while (r->next_input_stop < r->input_stop_count && r->input_stops[r->next_input_stop] <= now)
        r->next_input_stop++;
    r->next_stop = r->kink_count ? r->kinks[0].time : INFINITY;
    if (r->next_input_stop < r->input_stop_count)
        r->next_stop = lesser(r->next_stop, r->input_stops[r->next_input_stop]);
    r->fresh |= here.order < 2;
}
