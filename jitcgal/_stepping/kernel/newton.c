/* Newton's method on the sweep, for steps at which the plain iteration fails. */

#define UNKNOWNS (NODES * COMPONENTS)
#define HAS_NEWTON (COMPONENTS <= NEWTON_LIMIT)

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
        if (u % NODES == LAST)
            r->stiffness[u / NODES] = NODES * NODES * fabs(r->jacobian[u * UNKNOWNS + u]);
        r->jacobian[u * UNKNOWNS + u] += 1;
    }
    memcpy(r->next_f, base, sizeof base);

    /* Gauss-Jordan elimination in place, by columns. */
    for (int u = 0; u < UNKNOWNS; u++) {
        int best = u;
        for (int v = u + 1; v < UNKNOWNS; v++)
            if (fabs(r->jacobian[v * UNKNOWNS + u]) > fabs(r->jacobian[best * UNKNOWNS + u]))
                best = v;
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
        for (double *column = r->jacobian; column < r->jacobian + UNKNOWNS * UNKNOWNS;
             column += UNKNOWNS) {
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
