/* The tolerance of each component, and the error of an attempt. */

#define TOP_SHARE 0.004 /* the error of x, as a share of its top coefficient */

/* The error allowed in a component of this size that moves by `motion` in a step.
 * Even motion below the relative tolerance is followed roughly, so that a small
 * disturbance of an unstable state grows. */
INLINE double tolerance_for(const Runner *r, int i, double size, double motion)
{
    const double floor = lesser(SETTING(r, ABSOLUTE), SETTING(r, OF_PEAK) * r->peak[i]);
    const double own = (!GALERKIN && is_proportional[i] ? 0 : floor)
                     + lesser(SETTING(r, RELATIVE) * size, 1e-3 * motion + 1e-11 * size);
    const double users = SETTING(r, USER_ABSOLUTE) + SETTING(r, USER_RELATIVE) * size;
    return greater(lesser(own, users), 32 * DBL_EPSILON * size + 1e-290);
}

/* While all components are zero, only the attempt itself can tell their scale. */
SELDOM void guess_scales(Runner *r)
{
    double largest = 0;
    for (int i = 0; i < COMPONENTS; i++) r->unscaled &= r->x[i] == 0;
    for (int i = 0; i < COMPONENTS; i++)
        largest = greater(r->h * fabs(LANE(r->f[i], LAST)), largest);
    for (int i = 0; r->unscaled && largest > 0 && i < COMPONENTS; i++)
        r->peak[i] = 1e-6 * lesser(largest, 1);
}

/* The error of the attempt in units of the tolerance, from two signs of what its
 * polynomials miss: the top coefficient of x, and the mismatch of f at the start. */
INLINE double estimate_error(Runner *r, int lenient)
{
    if (r->unscaled) guess_scales(r);
    lanes error = splat(0);
    EACH_COMPONENT {
        update_present(r, i);
        const double rise = worst(magnitude(draft_piece(r, i)));
        const double size =
            greater(greater(fabs(r->x[i]), fabs(LANE(PRESENT(r, i), LAST))), rise / 2);
        r->next_motion[i] = greater(rise, 0.9 * r->motion[i]);
        double tolerance = r->next_tolerance[i] = tolerance_for(r, i, size, r->next_motion[i]);
        /* A component that a jump in f moves off zero has no scale to be held to yet. */
        if (lenient) tolerance += SETTING(r, RELATIVE) * r->peak[i] + (r->x[i] == 0 ? rise : 1e-10);

        double mismatch = r->fresh ? 0 : -r->slope[i];
        UNROLL for (int j = 0; j < NODES; j++) mismatch += AT_START[0].at[j] * LANE(r->f[i], j);
        const double damping = 1 + 0.05 * (r->stiffness[i] - r->h * RATE(r, i));
        const double of_f = r->fresh ? 0 : 0.025 * r->h * fabs(mismatch) / damping;
        const double of_x =
            TOP_SHARE * fabs(LANE(r->path.shape[r->path.count * COMPONENTS + i], LAST));
        error = worse(error, magnitude(splat((of_f + of_x) / tolerance)));
    }
    return LANE(error, 0);
}
