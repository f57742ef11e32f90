/* Making, starting and freeing a runner. start.py and runner.py lay out what arrives here. */

#define STEPS_PER_PERIOD 32 /* of a train of pulses, so that none falls between the nodes */

SELDOM void free_runner(Runner *r)
{
    drop_tables(r);
    for (int i = 0; i < COMPONENTS; i++) release(r->blocks[i].known_modes);
    free_path(&r->path);
    free_path(&r->input);
    release(r->scratch);
    release(r->jacobian);
    release(r->input_stops);
    free(r->kinks);
    release(r);
}

/* `layout` holds each block's size and mass; then the numbers of the
 * input's pieces and stops; then the stops and the input. */
SELDOM int build_runner(Runner *r, const double *layout)
{
    size_t scratch = 0;
    for (int i = 0; i < COMPONENTS; i++, layout += 2) {
        Block *block = &r->blocks[i];
        const int size = block->size = (int)layout[0],
                  modes = GALERKIN && has_moving_tap[i] ? size : 0;
        block->mass = layout[1];
        if (12 * size > r->coarse_steps) r->coarse_steps = 12 * size;
        block->chunks = (size + LAST) / NODES;
        block->rows = GALERKIN ? first_tap[i + 1] - first_tap[i] + modes : 1;
        block->offset = r->table_length;
        const size_t length = (size_t)(block->chunks + block->rows) * COLUMNS(block);
        r->table_length += length;
        if (length + COLUMNS(block) > scratch) scratch = length + COLUMNS(block);
        block->known_modes =
            allocate((2 * modes + (2 + block->rows) * block->chunks) * sizeof(lanes));
        if (!block->known_modes) return 0;
        block->modes = block->known_modes + modes;
        block->state = block->modes + modes;
        block->previous = block->state + block->chunks;
        block->readers = (double *)(block->previous + block->chunks);
    }
    r->path.width = COMPONENTS;
    r->input.width = INPUTS;
    r->input_stop_count = (size_t)layout[1];
    r->input_stops = allocate(r->input_stop_count * sizeof(double));
    r->scratch = allocate(scratch * sizeof(lanes));
    r->jacobian = allocate(HAS_NEWTON ? UNKNOWNS * UNKNOWNS * sizeof(double) : 0);
    if (!r->input_stops || !r->scratch || !r->jacobian) return 0;
    memcpy(r->input_stops, layout + 2, r->input_stop_count * sizeof(double));
    r->constants[RATES_AT] = NAN; /* unlike any start, so that the first sets the readers */
    return !INPUTS || load_path(&r->input, layout + 2 + r->input_stop_count, (ptrdiff_t)layout[0]);
}

/* Tables outlive a restart unless a constant that shapes them has changed. */
SELDOM void set_constants(Runner *r, const double *constants)
{
    const int from = GALERKIN ? WEIGHTS_AT : RATES_AT, to = GALERKIN ? CONSTANTS : WINDOWS_AT;
    const int changed = memcmp(r->constants + from, constants + from, (to - from) * sizeof(double));
    memcpy(r->constants, constants, sizeof r->constants);
    for (int slot = 0; changed && slot < LADDER_SLOTS + ODD_SLOTS; slot++) r->tables[slot].h = 0;
    for (int i = 0; changed && i < COMPONENTS; i++) set_readers(r, i);
    r->span = r->longest_delay = 0;
    r->shortest_delay = INFINITY;
    for (int e = 0; e < ECHOES; e++) {
        r->span = greater(r->span, DELAY(r, echo_term[e]));
        r->shortest_delay = lesser(r->shortest_delay, DELAY(r, echo_term[e]));
    }
    for (int i = 0; i < COMPONENTS; i++)
        if (WINDOW(r, i) < INFINITY) r->span = greater(r->span, WINDOW(r, i));
}

/* `record` holds the header, the constants, each component's scale and the time
 * from which it is watched, the coefficients, the kinks and the past. */
SELDOM int start_runner(Runner *r, const double *record)
{
    memcpy(r->header, record, sizeof r->header);
    set_constants(r, record += HEADER_LENGTH);
    memcpy(r->peak, record += CONSTANTS, sizeof r->peak);
    memcpy(r->watch_from, record += COMPONENTS, sizeof r->watch_from);
    record += COMPONENTS;
    for (int i = 0; i < COMPONENTS; i++) {
        const Block *block = &r->blocks[i];
        memset(block->state, 0, block->chunks * sizeof(lanes));
        memcpy(block->state, record, block->size * sizeof(double));
        r->x[i] = r->stiffness[i] = 0;
        for (int j = 0; j < block->size; j++) r->x[i] += *record++;
#if GALERKIN
        r->tail[i] = top_two(record - block->size, block->size);
        r->drift[i] = TAIL_SHARE * r->tail[i] / block->size;
#endif
        r->motion[i] = 0;
        r->tolerance[i] = tolerance_for(r, i, fabs(r->x[i]), 1e-3 * r->peak[i]);
    }
    r->t = r->milestone = SETTING(r, START);
    set_nudge(r);
    double longest = SETTING(r, LONGEST_STEP);
    for (int p = 0; p < PERIODS; p++)
        longest = lesser(r->constants[SWITCHES_AT + SWITCHES + p] / STEPS_PER_PERIOD, longest);
    r->top_level = level_below(longest);
    r->level = level_below(r->span > 0 ? r->span / 16 : 0.0625);
    r->steps = r->attempts = r->sweeps = 0;
    r->implicit = r->strain = r->told_stiff = 0;
    r->patience = 12;
    r->last_error = r->local_error = r->bad_delay = 0;
    r->fresh = r->unscaled = 1;
    memset(r->cursor, 0, sizeof r->cursor);

    r->kink_count = r->next_input_stop = 0;
    for (int s = 0; s < SWITCHES; s++) {
        const Kink kink = {r->constants[SWITCHES_AT + s], 1};
        if (kink.time > r->t && !push_kink(r, kink)) return 0;
    }
    for (int k = 0; k < SETTING(r, KINKS); k++, record += 2)
        echo_kink(r, (Kink){record[0], record[1]});
    pass_stops(r);
    return load_path(&r->path, record, (ptrdiff_t)SETTING(r, PIECES));
}

/* The coefficients at a time within the last step. */
SELDOM int state_at(Runner *r, double time, double *out)
{
    const double start = r->path.edge[r->path.count - 1];
    const int inside = GALERKIN && r->steps && time < r->t;
    const lanes *table = inside && time > start ? odd_table(r, time - start) : NULL;
    if (inside && time > start && !table) return 0;
    for (int i = 0; i < COMPONENTS; i++) {
        const Block *block = &r->blocks[i];
        const lanes *state = inside ? block->previous : block->state;
        if (table) {
            const lanes monomials = APPLY(MONOMIALS, r->f[i]);
            const lanes s = axpy(2 * (time - start) / (r->t - start), NODE_TIMES[0].all, splat(-1));
            const lanes f = polynomial(&LANE(monomials, 0), s);
            propagate(block, table, state, &f, r->scratch);
            state = r->scratch;
        }
        memcpy(out, state, block->size * sizeof(double));
        out += block->size;
    }
    return 1;
}
