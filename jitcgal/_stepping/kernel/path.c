/* Storing and reading piecewise polynomials: the past, the steps taken, an input. */

SELDOM void free_path(Path *path)
{
    release(path->shape);
    path->shape = NULL;
}

SELDOM int resize_path(Path *path, ptrdiff_t capacity)
{
    const size_t cells = (size_t)capacity * path->width, used = path->count * path->width;
    const size_t bytes = cells * (sizeof(lanes) + sizeof(double)) + 16 * (capacity + 1);
    Path grown = *path;
    if (bytes > MEMORY_LIMIT || !(grown.shape = allocate(bytes))) return 0;
    grown.capacity = capacity;
    grown.left = (double *)(grown.shape + cells);
    grown.stretch = grown.left + cells;
    grown.edge = grown.stretch + capacity;
    if (path->shape) {
        memcpy(grown.shape, path->shape, used * sizeof(lanes));
        memcpy(grown.left, path->left, used * sizeof(double));
        memcpy(grown.stretch, path->stretch, path->count * sizeof(double));
        memcpy(grown.edge, path->edge, (path->count + 1) * sizeof(double));
    }
    free_path(path);
    *path = grown;
    return 1;
}

/* `data` holds the edges, the left values and the shapes, one after the other. */
SELDOM int load_path(Path *path, const double *data, ptrdiff_t count)
{
    const size_t cells = count * path->width;
    path->count = 0;
    if (path->capacity < count + 64 && !resize_path(path, count + 128)) return 0;
    path->count = count;
    memcpy(path->edge, data, (count + 1) * sizeof(double));
    memcpy(path->left, data + count + 1, cells * sizeof(double));
    memcpy(path->shape, data + count + 1 + cells, cells * sizeof(lanes));
    for (ptrdiff_t k = 0; k < count; k++) path->stretch[k] = 2 / (data[k + 1] - data[k]);
    return 1;
}

/* Forget what no tap and no caller can need, and grow if that frees too little. */
SELDOM int make_room(Runner *r)
{
    Path *path = &r->path;
    const double oldest = path->edge[path->count - 1] - SETTING(r, KEEP) - 2 * r->nudge;
    ptrdiff_t dropped = 0;
    while (path->edge[dropped + 1] < oldest) dropped++;
    path->count -= dropped;
    const size_t cells = path->count * COMPONENTS;
    memmove(path->edge, path->edge + dropped, (path->count + 1) * sizeof(double));
    memmove(path->stretch, path->stretch + dropped, path->count * sizeof(double));
    memmove(path->left, path->left + dropped * COMPONENTS, cells * sizeof(double));
    memmove(path->shape, path->shape + dropped * COMPONENTS, cells * sizeof(lanes));
    for (int c = 0; c < TERMS + MOVING; c++)
        r->cursor[c] = r->cursor[c] > dropped ? r->cursor[c] - dropped : 0;
    return 2 * path->count < path->capacity || resize_path(path, 2 * path->capacity);
}

/* Σ q[j] s^j by Estrin's scheme, whose chain of operations is half as long as Horner's. */
INLINE lanes polynomial(const double *q, lanes s)
{
    const lanes s2 = mul(s, s);
    const lanes low = add(shift(scale(q[1], s), q[0]), mul(s2, shift(scale(q[3], s), q[2])));
    const lanes high = add(shift(scale(q[5], s), q[4]), mul(s2, shift(scale(q[7], s), q[6])));
    return add(low, mul(mul(s2, s2), high));
}

/* The value (order 0) or the slope (order 1) of component i on piece k. */
INLINE lanes piece_at(const Path *path, int width, ptrdiff_t k, int i, int order, lanes when)
{
    const double *q = &LANE(path->shape[k * width + i], 0);
    const lanes rise = scale(path->stretch[k], shift(when, -path->edge[k])), s = shift(rise, -1);
    if (order == 0) return shift(mul(rise, polynomial(q, s)), path->left[k * width + i]);
    double dq[NODES];
    for (int j = 0; j < NODES; j++) dq[j] = (j + 1) * (q[j] + (j < LAST ? q[j + 1] : 0));
    return scale(path->stretch[k], polynomial(dq, s));
}

INLINE ptrdiff_t locate(const Path *path, ptrdiff_t k, ptrdiff_t last, double time)
{
    while (k < last && time > path->edge[k + 1]) k++;
    while (k > 0 && time <= path->edge[k]) k--;
    return k;
}

/* Nodes that straddle many pieces could miss a feature that needed those pieces. */
SELDOM void check_crowding(Runner *r, const Path *path, ptrdiff_t first, ptrdiff_t last)
{
    for (ptrdiff_t k = first + 1; k < last; k++) r->crowded |= r->h * path->stretch[k] > 8;
}

/* Read at times between `earliest` and `latest`. A time on an edge, up to rounding,
 * belongs to the piece on the side that r->side points to. */
INLINE lanes read_path(Runner *r, const Path *path, int width, ptrdiff_t last, ptrdiff_t *cursor,
                       int i, int order, lanes when, double earliest, double latest)
{
    const ptrdiff_t first = *cursor = locate(path, *cursor, last, earliest + r->side);
    const lanes key = shift(when, r->side);
    lanes value = piece_at(path, width, first, i, order, when);
    ptrdiff_t k = first;
    while (k < last && latest + r->side > path->edge[k + 1]) {
        k++;
        const lanes inside = below(splat(path->edge[k]), key);
        value = choose(inside, piece_at(path, width, k, i, order, when), value);
    }
    if (k - first > NODES + 2) check_crowding(r, path, first, k);
    return value;
}

INLINE void sample_piece(const Path *path, ptrdiff_t k, double time, double *out)
{
    const double rise = (time - path->edge[k]) * path->stretch[k], s = rise - 1;
    EACH_COMPONENT {
        const double *q = &LANE(path->shape[k * COMPONENTS + i], 0);
        double sum = q[LAST];
        UNROLL for (int j = LAST - 1; j >= 0; j--) sum = sum * s + q[j];
        out[i] = path->left[k * COMPONENTS + i] + rise * sum;
    }
}
