/* Taylor's method on the seasonal sir_si model, by hand: one run a SIMD lane, OpenMP over tiles of runs that share
 * their steps. simd_c.py defines the model's constants, ORDER, TOLERANCE, and VECTORS, the vectors in a tile.
 * R_h is left out: no metric reads it. */

#include <math.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

#define TILE (LANES * VECTORS)
#define OMEGA (2 * M_PI / 365)
#define UNROLLED _Pragma("GCC unroll 32")
#define EACH(v) UNROLLED for (int v = 0; v < VECTORS; v++)
#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
typedef struct { vec to_human, to_mosquito, leaving, mu_m; } constants;
enum { S_h, I_h, S_m, I_m, CASES, STATES };
typedef vec series[STATES][ORDER + 1];

const int lanes = LANES;

INLINE vec larger(vec a, vec b) {
    mask first = a > b;
    return (vec)((first & (mask)a) | (~first & (mask)b));
}

INLINE vec magnitude(vec a) { return (vec)((mask)a & 0x7FFFFFFFFFFFFFFFLL); }

INLINE vec evaluate(const vec *coefficients, double h) {
    vec sum = coefficients[ORDER];
    UNROLLED for (int k = ORDER - 1; k >= 0; k--) sum = sum * h + coefficients[k];
    return sum;
}

/* The series of N_m (1 + seasonality cos(omega t)). */
INLINE void expand_season(double *season, double t) {
    season[0] = N_M * SEASONALITY * cos(OMEGA * t);
    season[1] = N_M * SEASONALITY * -OMEGA * sin(OMEGA * t);
    UNROLLED for (int k = 2; k < ORDER; k++) season[k] = season[k - 2] * (-OMEGA * OMEGA / (k * (k - 1)));
    season[0] += N_M;
}

/* Fill in each state's series from its first coefficient. */
INLINE void expand(series *y, const constants *c, const double *season) {
    UNROLLED for (int k = 0; k < ORDER; k++) EACH(v) {
        vec infected = {0}, bitten = {0};
        UNROLLED for (int j = 0; j <= k; j++) {
            infected += y[v][I_m][j] * y[v][S_h][k - j];
            bitten += y[v][I_h][j] * y[v][S_m][k - j];
        }
        infected *= c[v].to_human;
        bitten *= c[v].to_mosquito;
        const double share = 1.0 / (k + 1);
        y[v][S_h][k + 1] = (MU_H * ((k ? 0 : N_H) - y[v][S_h][k]) - infected) * share;
        y[v][I_h][k + 1] = (infected - c[v].leaving * y[v][I_h][k]) * share;
        y[v][S_m][k + 1] = (c[v].mu_m * (season[k] - y[v][S_m][k]) - bitten) * share;
        y[v][I_m][k + 1] = (bitten - c[v].mu_m * y[v][I_m][k]) * share;
        y[v][CASES][k + 1] = infected * share;
    }
}

/* The step at which the last term is TOLERANCE of its state, in the worst run of the tile. */
INLINE double step_size(series *y) {
    vec worst = {0};
    EACH(v) UNROLLED for (int s = 0; s < CASES; s++)
        worst = larger(worst, magnitude(y[v][s][ORDER]) / (magnitude(y[v][s][0]) + 1));
    double most = 1e-300;
    for (int lane = 0; lane < LANES; lane++) most = worst[lane] > most ? worst[lane] : most;
    return pow(TOLERANCE / most, 1.0 / ORDER);
}

/* draws is (runs, 4) with like runs side by side, and out is (runs, 2). */
void solve(long runs, const double *draws, const double *unused, double *out) {
#pragma omp parallel for schedule(dynamic, 8)
    for (long first = 0; first < runs; first += TILE) {
        const vec zero = {0};
        const double start[STATES] = {S_H0, I_H0, S_M0, I_M0, 0};
        series y[VECTORS];
        constants c[VECTORS];
        vec peak[VECTORS];
        for (int i = 0; i < TILE; i++) {
            const double *draw = draws + 4 * (first + i < runs ? first + i : runs - 1);
            c[i / LANES].to_human[i % LANES] = BITING / N_H * draw[0];
            c[i / LANES].to_mosquito[i % LANES] = BITING / N_H * draw[1];
            c[i / LANES].leaving[i % LANES] = draw[2] + MU_H;
            c[i / LANES].mu_m[i % LANES] = draw[3];
        }
        EACH(v) {
            for (int s = 0; s < STATES; s++) y[v][s][0] = zero + start[s];
            peak[v] = y[v][I_h][0];
        }
        int day = 1;
        for (double t = 0; t < DAYS;) {
            double season[ORDER];
            expand_season(season, t);
            expand(y, c, season);
            const double end = fmin(t + step_size(y), DAYS);
            for (; day <= end; day++) EACH(v) peak[v] = larger(peak[v], evaluate(y[v][I_h], day - t));
            EACH(v) UNROLLED for (int s = 0; s < STATES; s++) y[v][s][0] = evaluate(y[v][s], end - t);
            t = end;
        }
        for (int i = 0; i < TILE && first + i < runs; i++) {
            out[2 * (first + i)] = peak[i / LANES][i % LANES];
            out[2 * (first + i) + 1] = y[i / LANES][CASES][0][i % LANES];
        }
    }
}
