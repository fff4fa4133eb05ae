/* Adaptive Tsit5 steps of the Holling-Tanner model over many lanes: what a compiler makes of the bare
   arithmetic. The tableau comes from diffrax, in a header that step.py writes. */
#include <math.h>
#include "tableau.h"

#define GROUP 64

void advance(int lanes, int steps, double tolerance, const double *p, double *us, double *vs, double *hs) {
    const double A = p[0], C = p[1], Q = p[2], S = p[3];
#define FU(u, v) (u * (u + C) * ((1 - u) * (u + A) - Q * v))
#define FV(u, v) (S * v * (u + A) * (u + C - v))
    for (int first = 0; first < lanes; first += GROUP) {
        double *restrict U = us + first, *restrict V = vs + first, *restrict H = hs + first;
        double du[GROUP], dv[GROUP];
        for (int i = 0; i < GROUP; i++) du[i] = FU(U[i], V[i]), dv[i] = FV(U[i], V[i]);
        for (int n = 0; n < steps; n++) {
#pragma omp simd
            for (int i = 0; i < GROUP; i++) {
                double h = H[i], u = 0, v = 0, eu = 0, ev = 0;
                double ku0 = du[i], kv0 = dv[i];
                STAGES
                double ratio = fmax(fabs(h * eu) / fmin(U[i], u), fabs(h * ev) / fmin(V[i], v)) / tolerance;
                double factor = fmin(fmax(0.85 * expf(-0.2f * logf((float)ratio + 1e-30f)), 0.2), 5.0);
                int accepted = ratio <= 1;
                U[i] = accepted ? u : U[i], V[i] = accepted ? v : V[i];
                du[i] = accepted ? ku6 : ku0, dv[i] = accepted ? kv6 : kv0;
                H[i] = h * factor;
            }
        }
    }
}
