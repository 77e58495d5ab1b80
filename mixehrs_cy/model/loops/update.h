/* The CVB0 update of one patient's responsibilities, row after row. */

#define LOOK_AHEAD 6
/* Below this, 1 + x + x^2/2 is exp(x) to five digits. */
#define SMALL_EXPONENT 0.03f
/* Below this max(S) / M^2, a row's own share of S n is taken as the patient's average. */
#define SMALL_VARIANCE 2.5e-4f

/* A compile-time number of vectors lets the usual sizes be unrolled. */
#define WITH_VECTORS(count, CALL)                                                   \
    switch (count) {                                                                \
    case 1: CALL(1); break; case 2: CALL(2); break; case 3: CALL(3); break;         \
    case 4: CALL(4); break; case 5: CALL(5); break; case 6: CALL(6); break;         \
    case 7: CALL(7); break; case 8: CALL(8); break; default: CALL(count);           \
    }

/* Responsibilities lie on a grid of 2^-23. Their float64 sums are then exact, and so the same
 * in any order and on any number of threads. */
INLINE vec on_grid(vec weight, float scale) { return (weight * scale + 1.0f) - 1.0f; }

INLINE void add_covariance_times(vec *sum, const Tables *t, const vec *x, float scale, int topics,
                                 int vectors)
{
    for (int k = 0; k < topics; k++) {
        const vec *column = row_of(t->covariance, k, vectors);
        float weight = scale * ((const float *)x)[k];
        EACH(v, vectors) sum[v] += column[v] * weight;
    }
}

/* The label's exponent as it stands before any of the patient's rows moves; its largest is 0. */
INLINE void label_exponent(vec *exponent, const Patients *p, const Tables *t, int j, int exact,
                           int vectors)
{
    const vec *n = row_of(p->n, j, vectors), *mean = (const vec *)t->mean;
    float per_token = 1 / p->length[j], per_square = per_token * per_token;
    float liability = dot(mean, n, vectors) * per_token;
    float residual = p->sign[j] * (float)normal_tail(p->sign[j] * liability, 0).hazard;
    EACH(v, vectors)
        exponent[v] = mean[v] * (residual * per_token)
                      - ((const vec *)t->half_square)[v] * per_square;
    float others = exact ? 1 : 1 - per_token;
    add_covariance_times(exponent, t, n, -others * per_square, p->topics, vectors);
    float top = row_max(exponent, vectors);
    EACH(v, vectors) exponent[v] -= top;
}

/* One pass over a patient's rows. With `totals`, each token is left out of the global counts and
 * then added to `totals`; without, the topics are fixed. Returns the largest rise in n. */
INLINE float visit(const Patients *patients, const Tables *tables, int j, double *totals,
                   const int collapsed, const int labelled, const int vectors)
{
    const Patients p = *patients;
    const Tables t = *tables;
    const vec *alpha = (const vec *)t.alpha, *mean = (const vec *)t.mean;
    vec n[MAX_VECTORS], fresh[MAX_VECTORS], weight[MAX_VECTORS];
    vec exponent[MAX_VECTORS], factor[MAX_VECTORS];
    vec *stored = row_of(p.n, j, vectors);
    EACH(v, vectors) n[v] = stored[v], fresh[v] = splat(0);

    float per_square = 1 / (p.length[j] * p.length[j]);
    float drift = 0; /* how far mean . n has moved during this visit */
    int exact = labelled && t.largest_variance * per_square > SMALL_VARIANCE;
    float small_shift = exact ? -1 : SMALL_EXPONENT / (t.largest_mean + 1e-9f);
    if (labelled) {
        label_exponent(exponent, patients, tables, j, exact, vectors);
        EACH(v, vectors) factor[v] = vexp(exponent[v]);
    }

    for (ptrdiff_t row = p.first_row[j], end = p.first_row[j + 1]; row < end; row++) {
        ptrdiff_t pair = p.pair[row];
        float count = p.count[row];
        vec *gamma = row_of(p.gamma, row, vectors);
        const vec *topic = row_of(t.pair, pair, vectors);
        if (collapsed) {
            ptrdiff_t soon = p.pair[row + LOOK_AHEAD < p.rows ? row + LOOK_AHEAD : row];
            prefetch(row_of(t.pair, soon, vectors), vectors * LANES * 4);
            prefetch(totals + soon * vectors * LANES, vectors * LANES * 8);
            const vec *specialty = row_of(t.specialty, p.specialty[pair], vectors);
            const vec *code_total = row_of(t.code_total, p.specialty[pair], vectors);
            const vec *specialty_total = (const vec *)t.specialty_total;
            EACH(v, vectors)
                weight[v] = (specialty[v] - gamma[v]) * (topic[v] - gamma[v])
                            / ((specialty_total[v] - gamma[v]) * (code_total[v] - gamma[v]));
        } else {
            EACH(v, vectors) weight[v] = topic[v];
        }

        float own = labelled ? dot(mean, gamma, vectors) : 0;
        if (labelled) {
            float shift = (own - drift) * per_square;
            if (__builtin_expect(fabsf(shift) < small_shift, 1)) {
                EACH(v, vectors) {
                    vec x = mean[v] * shift;
                    weight[v] = weight[v] * factor[v] * ((x * 0.5f + 1.0f) * x + 1.0f);
                }
            } else {
                vec moved[MAX_VECTORS];
                EACH(v, vectors) moved[v] = exponent[v] + mean[v] * shift;
                if (exact) add_covariance_times(moved, tables, gamma, per_square, p.topics, vectors);
                float top = row_max(moved, vectors);
                EACH(v, vectors) weight[v] *= vexp(moved[v] - top);
            }
        }

        EACH(v, vectors) weight[v] *= vmax(n[v] + (alpha[v] - gamma[v]), alpha[v]);
        vec sum = weight[0];
        EACH(v, vectors - 1) sum += weight[v + 1];
        float scale = 1 / lane_sum(sum);
        if (labelled) drift += count * (dot(mean, weight, vectors) * scale - own);
        EACH(v, vectors) {
            vec updated = on_grid(weight[v], scale);
            n[v] = (n[v] - count * gamma[v]) + weight[v] * (count * scale);
            fresh[v] += count * updated;
            gamma[v] = updated;
            if (collapsed) add_wide(totals + (pair * vectors + v) * LANES, count, updated);
        }
    }
    /* Summed afresh, so that rounding in the running n does not pile up. */
    EACH(v, vectors) n[v] = fresh[v] - stored[v], stored[v] = fresh[v];
    return collapsed ? 0 : row_max(n, vectors);
}

INLINE void sweep_patients(const Patients *p, const Tables *t, int first, int last, double *totals,
                           const int vectors)
{
    for (int j = first; j < last; j++) {
        if (p->length[j] == 0) continue;
        if (t->mean && p->sign[j]) visit(p, t, j, totals, 1, 1, vectors);
        else visit(p, t, j, totals, 1, 0, vectors);
    }
}

static TARGET void sweep(const Patients *p, const Tables *t, int first, int last, double *totals)
{
#define SWEEP(vectors) sweep_patients(p, t, first, last, totals, vectors)
    WITH_VECTORS(p->stride / LANES, SWEEP)
}

/* Responsibilities from a patient's n alone (zero for a new patient), and n from those. */
INLINE void restore(const Patients *p, const Tables *t, int j, const int vectors)
{
    vec mixture[MAX_VECTORS], fresh[MAX_VECTORS];
    vec *n = row_of(p->n, j, vectors);
    EACH(v, vectors) mixture[v] = n[v] + ((const vec *)t->alpha)[v], fresh[v] = splat(0);
    for (ptrdiff_t row = p->first_row[j], end = p->first_row[j + 1]; row < end; row++) {
        ptrdiff_t soon = p->pair[row + LOOK_AHEAD < p->rows ? row + LOOK_AHEAD : row];
        prefetch(row_of(t->pair, soon, vectors), vectors * LANES * 4);
        const vec *topic = row_of(t->pair, p->pair[row], vectors);
        vec *gamma = row_of(p->gamma, row, vectors);
        float scale = 1 / dot(mixture, topic, vectors), count = p->count[row];
        EACH(v, vectors) {
            vec updated = on_grid(mixture[v] * topic[v], scale);
            fresh[v] += count * updated;
            gamma[v] = updated;
        }
    }
    EACH(v, vectors) n[v] = fresh[v];
}

INLINE void fold_patients(const Patients *p, const Tables *t, int first, int last, int visits,
                          float tol, const int vectors)
{
    for (int j = first; j < last; j++) {
        restore(p, t, j, vectors);
        for (int i = 0; i < visits && p->length[j] > 0; i++) {
            float change = t->mean && p->sign[j] ? visit(p, t, j, NULL, 0, 1, vectors)
                                                 : visit(p, t, j, NULL, 0, 0, vectors);
            if (change < tol * p->length[j]) break;
        }
    }
}

static TARGET void fold_in(const Patients *p, const Tables *t, int first, int last, int visits,
                           float tol)
{
#define FOLD(vectors) fold_patients(p, t, first, last, visits, tol, vectors)
    WITH_VECTORS(p->stride / LANES, FOLD)
}

/* Put given responsibilities on the grid, and count them into n and `totals`. */
static TARGET void tally(const Patients *p, int first, int last, double *totals)
{
    int vectors = p->stride / LANES;
    for (int j = first; j < last; j++) {
        vec *n = row_of(p->n, j, vectors);
        EACH(v, vectors) n[v] = splat(0);
        for (ptrdiff_t row = p->first_row[j]; row < p->first_row[j + 1]; row++) {
            ptrdiff_t soon = p->pair[row + LOOK_AHEAD < p->rows ? row + LOOK_AHEAD : row];
            prefetch(totals + soon * p->stride, p->stride * 8);
            vec *gamma = row_of(p->gamma, row, vectors);
            double *sums = totals + (ptrdiff_t)p->pair[row] * p->stride;
            float count = p->count[row];
            EACH(v, vectors) {
                vec rounded = gamma[v] = on_grid(gamma[v], 1);
                n[v] += count * rounded;
                add_wide(sums + v * LANES, count, rounded);
            }
        }
    }
}
