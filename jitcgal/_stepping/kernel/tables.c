/* The exact response of the linear part over one step, tabulated on demand.
 * A table for a short step comes from collocation, and longer ones by doubling.
 * Each depends on its step size alone, never on which others were built first. */

#define SHORT_STEP 0.0625 /* h‖M‖ up to which collocation is exact, and cheaper than doubling */
#define COLUMNS(block) (NODES * ((block)->chunks + 1))

INLINE lanes respond_to_state(const lanes *row, const lanes *state, int chunks)
{
    lanes sum = combine(row, &LANE(state[0], 0));
    for (int c = 1; c < chunks; c++) sum = add(sum, combine(row + NODES * c, &LANE(state[c], 0)));
    return sum;
}

static double block_norm(const Runner *r, int i)
{
    const int size = r->blocks[i].size;
    return fabs(RATE(r, i)) + (GALERKIN && size > 1 ? size * size / WINDOW(r, i) : 0);
}

/* Replace c by M c + B f, using the form of the transport that costs O(size). */
INLINE void apply_generator(const Runner *r, int i, lanes *c, lanes f)
{
    const Block *block = &r->blocks[i];
    if (!GALERKIN || block->size == 1) {
        c[0] = axpy(RATE(r, i), c[0], f);
        return;
    }
    const double speed = 1 / WINDOW(r, i), size = block->size;
    for (int j = 0; j < block->size; j++) f = axpy(RATE(r, i) - speed * j * (j + 1), c[j], f);
    const lanes defect = scale(block->mass / (block->mass * size * size + 1), f);
    lanes other_parity = splat(0), same_parity = splat(0);
    for (int j = block->size - 1; j >= 0; j--) {
        const lanes with_this = add(same_parity, c[j]);
        c[j] = scale(2 * j + 1, axpy(2 * speed, other_parity, defect));
        same_parity = other_parity;
        other_parity = with_this;
    }
}

APART void tabulate_short_step(Runner *r, int i, double h, lanes *out)
{
    const Block *block = &r->blocks[i];
    const int size = GALERKIN ? block->size : 1, columns = COLUMNS(block);
    const double reach = h * block_norm(r, i);
    lanes *c = r->scratch;
    for (int column = 0; column < columns; column++) {
        const int node = column - (columns - NODES);
        if (column >= size && node < 0) continue;
        lanes f = splat(0);
        if (node >= 0) LANE(f, node) = 1;
        memset(c, 0, size * sizeof(lanes));
        double remainder = 1;
        for (int sweep = 1; remainder > 1e-16; sweep++) {
            if (node < 0) c[column] = shift(c[column], 1);
            apply_generator(r, i, c, f);
            for (int j = 0; j < size; j++) c[j] = scale(h, APPLY(INTEGRAL, c[j]));
            remainder *= reach / (sweep < NODES ? sweep : NODES);
        }
        for (int j = 0; j < size; j++)
            LANE(out[j / NODES * columns + column], j % NODES) = LANE(c[j], LAST);
        if (node < 0) c[column] = shift(c[column], 1);
        for (int row = 0; row < block->rows; row++) {
            lanes sum = splat(0);
            for (int j = 0; j < size; j++) sum = axpy(block->readers[row * size + j], c[j], sum);
            out[(block->chunks + row) * columns + column] = sum;
        }
    }
    r->work += 200 * size * columns;
}

/* Follow each unit input through two steps of `half`. */
APART void tabulate_double_step(Runner *r, int i, const lanes *half, lanes *out)
{
    const Block *block = &r->blocks[i];
    const int chunks = GALERKIN ? block->chunks : 1, columns = NODES * (chunks + 1);
    lanes *change = r->scratch;
    for (int column = 0; column < columns; column++) {
        const int node = column - NODES * chunks;
        if (column >= block->size && node < 0) continue;
        for (int row = 0; row < chunks; row++) {
            const lanes *entries = half + row * columns;
            change[row] = node < 0 ? entries[column]
                                   : combine(entries + NODES * chunks, FIRST_HALF[node].at);
        }
        for (int row = 0; row < chunks + block->rows; row++) {
            const lanes *entries = half + row * columns, *driven = entries + NODES * chunks;
            lanes first = node < 0 ? entries[column] : combine(driven, FIRST_HALF[node].at);
            lanes second = node < 0 ? first : combine(driven, SECOND_HALF[node].at);
            second = add(second, respond_to_state(entries, change, chunks));
            out[row * columns + column] =
                row < chunks ? add(first, second)
                             : add(APPLY(JOIN_FIRST, first), APPLY(JOIN_SECOND, second));
        }
    }
    r->work += (int64_t)columns * columns * (chunks + block->rows);
}

SELDOM void drop_tables(Runner *r)
{
    for (int slot = 0; slot < LADDER_SLOTS + ODD_SLOTS; slot++) {
        release(r->tables[slot].entries);
        r->tables[slot] = (Table){0, NULL};
    }
    r->table_bytes = 0;
}

/* Fill `table` for the step h, from the table for h/2 if that is at hand. */
SELDOM const lanes *tabulate(Runner *r, Table *table, double h, const lanes *half)
{
    const size_t bytes = r->table_length * sizeof(lanes);
    if (!table->entries) {
        if (!(table->entries = allocate(bytes))) return NULL;
        r->table_bytes += bytes;
    }
    table->h = 0;
    for (int i = 0; i < COMPONENTS; i++) {
        const Block *block = &r->blocks[i];
        lanes *out = table->entries + block->offset;
        lanes *spare = r->scratch + NODES * block->chunks;
        int doublings = 0;
        while (ldexp(h, -doublings) * block_norm(r, i) > SHORT_STEP) doublings++;
        if (doublings && half) {
            tabulate_double_step(r, i, half + block->offset, out);
            doublings = 0;
        } else {
            tabulate_short_step(r, i, ldexp(h, -doublings), out);
        }
        while (!interrupted_after(r, 0) && doublings--) {
            memcpy(spare, out, (block->chunks + block->rows) * COLUMNS(block) * sizeof(lanes));
            tabulate_double_step(r, i, spare, out);
        }
        if (r->interrupted) return NULL;
    }
    table->h = h;
    return table->entries;
}

INLINE double ladder_step(int level)
{
    static const double rung[RUNGS] = {1, 1.189207115002721, 1.4142135623730951, 1.681792830507429};
    union {
        uint64_t bits;
        double value;
    } power = {(uint64_t)((level + 1023 * RUNGS) / RUNGS) << 52};
    return power.value * rung[level & (RUNGS - 1)];
}

SELDOM int level_below(double h)
{
    return (int)floor(RUNGS * log2(lesser(greater(h, 1e-280), 1e280)) + 1e-9);
}

/* The tables for a few shorter steps fall out on the way, and are kept. For a small
 * system, keeping all would cost more in fresh memory than building them again. */
SELDOM const lanes *climb_ladder(Runner *r, int level, int to_keep)
{
    const double h = ladder_step(level);
    Table *table = &r->tables[level & (LADDER_SLOTS - 1)];
    if (table->h == h) return table->entries;
    const lanes *half = NULL;
    double norm = 0;
    for (int i = 0; i < COMPONENTS; i++) norm = greater(norm, block_norm(r, i));
    if (h * norm > SHORT_STEP && (to_keep > 0 || r->table_length > 1024)) {
        half = climb_ladder(r, level - RUNGS, to_keep - 1);
        if (!half) return NULL;
    }
    if (r->table_bytes > MEMORY_LIMIT) {
        drop_tables(r);
        half = NULL;
    }
    return tabulate(r, table, h, half);
}

INLINE const lanes *ladder_table(Runner *r, int level)
{
    const Table *table = &r->tables[level & (LADDER_SLOTS - 1)];
    return table->h == ladder_step(level) ? table->entries : climb_ladder(r, level, 2);
}

/* Steps that differ by rounding alone, as between evenly spaced stops, share a table. */
SELDOM const lanes *odd_table(Runner *r, double h)
{
    union { double value; uint64_t bits; } key = {h};
    key.bits = (key.bits + 128) >> 8 << 8;
    Table *table = &r->tables[LADDER_SLOTS + (key.bits * 0x9E3779B97F4A7C15u >> 40) % ODD_SLOTS];
    if (table->h == key.value) return table->entries;
    if (r->table_bytes > MEMORY_LIMIT) drop_tables(r);
    return tabulate(r, table, key.value, NULL);
}

/* The coefficients one step after `from`, given f at the nodes. */
INLINE void propagate(const Block *block, const lanes *table, const lanes *from, const lanes *f,
                      lanes *restrict to)
{
    const int chunks = block->chunks;
    const lanes *row = table + block->offset;
    for (int c = 0; c < chunks; c++, row += COLUMNS(block)) {
        const lanes driven = combine(row + NODES * chunks, &LANE(*f, 0));
        to[c] = add(from[c], add(respond_to_state(row, from, chunks), driven));
    }
}
