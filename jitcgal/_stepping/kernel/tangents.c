/* Orthonormalising tangent vectors. The components are the equation's own,
 * followed by one copy of them for each of the TANGENTS vectors. */

#define BASIC (COMPONENTS / (TANGENTS + 1))

/* Each vector's samples: over the window and at the present, weighted so that a
 * plain sum of products is the inner product. */
static void sample_tangents(const Runner *r, ptrdiff_t first, const double *units, lanes *out)
{
    const Path *path = &r->path;
    for (int c = BASIC; c < COMPONENTS; c++) {
        const double unit = units[c % BASIC];
        for (ptrdiff_t k = first; k < path->count; k++) {
            const double from = greater(path->edge[k], r->t - r->span),
                         width = path->edge[k + 1] - from;
            const lanes when = axpy(width, NODE_TIMES[0].all, splat(from));
            const double weight = width > 0 ? sqrt(width / r->span) / unit : 0;
            *out++ =
                mul(scale(weight, ROOT_WEIGHTS[0].all), piece_at(path, COMPONENTS, k, c, 0, when));
        }
        *out++ = scale(r->x[c] / unit, ROOT_WEIGHTS[0].all);
    }
}

static double inner_product(const lanes *a, const lanes *b, size_t length)
{
    lanes sum = splat(0);
    for (size_t j = 0; j < length; j++) sum = add(sum, mul(a[j], b[j]));
    double total = 0;
    for (int j = 0; j < NODES; j++) total += LANE(sum, j);
    return total;
}

/* Vector a becomes keep · a + take · b, in the samples and in the runner. */
static void mix_tangents(Runner *r, ptrdiff_t first, lanes *samples, size_t length, int a,
                         double keep, int b, double take)
{
    for (size_t j = 0; j < length; j++)
        samples[a * length + j] =
            axpy(take, samples[b * length + j], scale(keep, samples[a * length + j]));
    for (int to = (a + 1) * BASIC, from = (b + 1) * BASIC; to < (a + 2) * BASIC; to++, from++) {
        r->x[to] = keep * r->x[to] + take * r->x[from];
        r->slope[to] = keep * r->slope[to] + take * r->slope[from];
        for (ptrdiff_t k = first; k < r->path.count; k++) {
            double *left = r->path.left + k * COMPONENTS;
            lanes *shape = r->path.shape + k * COMPONENTS;
            left[to] = keep * left[to] + take * left[from];
            shape[to] = axpy(take, shape[from], scale(keep, shape[to]));
        }
    }
}

/* Modified Gram-Schmidt. Adds the logarithms of the norms to `growth`, and returns
 * the largest in size, or a negative number if memory ran out. */
static double orthonormalise(Runner *r, const double *units, double *growth)
{
    const ptrdiff_t last = r->path.count - 1;
    const ptrdiff_t first = locate(&r->path, last, last, r->t - r->span - 2 * r->nudge);
    const size_t length = BASIC * (r->path.count - first + 1);
    lanes *samples = allocate(TANGENTS * length * sizeof(lanes));
    if (!samples) return -1;
    sample_tangents(r, first, units, samples);
    double largest = 0;
    for (int a = 0; a < TANGENTS; a++) {
        const lanes *vector = samples + a * length;
        for (int b = 0; b < a; b++)
            mix_tangents(r, first, samples, length, a, 1, b,
                         -inner_product(vector, samples + b * length, length));
        const double norm = sqrt(inner_product(vector, vector, length)), logarithm = log(norm);
        mix_tangents(r, first, samples, length, a, 1 / norm, a, 0);
        growth[a] += logarithm;
        largest = greater(largest, fabs(logarithm));
    }
    for (int c = BASIC; c < COMPONENTS; c++) {
        r->peak[c] = r->motion[c] = units[c % BASIC];
        r->tolerance[c] = tolerance_for(r, c, r->peak[c], r->peak[c]);
    }
    release(samples);
    r->work += TANGENTS * TANGENTS * length * 4;
    return largest;
}

/* Integrate past `until`, orthonormalising as often as the growth demands.
 * `growth` ends with the present interval between two times. */
static Status stretch_tangents(Runner *r, double until, const double *units, double *growth)
{
    double *interval = growth + TANGENTS;
    while (r->t < until) {
        const double before = r->t;
        const Status status = advance(r, lesser(r->t + *interval + r->nudge, until), until);
        if (status != FINE && status != STIFF) return status;
        const double largest = orthonormalise(r, units, growth);
        if (largest < 0) return NO_MEMORY;
        *interval = (r->t - before) * lesser(2 / (largest + 1e-9), 1.5);
    }
    return FINE;
}
