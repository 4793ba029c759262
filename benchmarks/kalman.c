/* A textbook Kalman filter in plain loops. N states and M measurements are set at compile time:
 *
 *     cc -O3 -march=native -DN=4 -DM=2 -shared -fPIC kalman.c
 */

void kalman(long samples, const double F[N][N], const double H[M][N], const double Q[N][N],
            const double R[M][M], const double (*restrict z)[M], double (*restrict estimates)[N])
{
    double x[N] = {0}, P[N][N] = {{0}};
    for (int i = 0; i < N; i++) P[i][i] = 1;

    for (long n = 0; n < samples; n++) {
        /* Predict: xp = F x, and Pp = F P F' + Q. */
        double xp[N], FP[N][N], Pp[N][N];
        for (int i = 0; i < N; i++) {
            xp[i] = 0;
            for (int k = 0; k < N; k++) xp[i] += F[i][k] * x[k];
        }
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++) {
                double sum = 0;
                for (int k = 0; k < N; k++) sum += F[i][k] * P[k][j];
                FP[i][j] = sum;
            }
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++) {
                double sum = Q[i][j];
                for (int k = 0; k < N; k++) sum += FP[i][k] * F[j][k];
                Pp[i][j] = sum;
            }

        /* HP = H Pp, and S = HP H' + R. */
        double HP[M][N], S[M][M];
        for (int i = 0; i < M; i++)
            for (int j = 0; j < N; j++) {
                double sum = 0;
                for (int k = 0; k < N; k++) sum += H[i][k] * Pp[k][j];
                HP[i][j] = sum;
            }
        for (int i = 0; i < M; i++)
            for (int j = 0; j < M; j++) {
                double sum = R[i][j];
                for (int k = 0; k < N; k++) sum += HP[i][k] * H[j][k];
                S[i][j] = sum;
            }

        /* The gain's transpose solves S G = HP, by elimination and substitution. */
        double G[M][N];
        for (int i = 0; i < M; i++)
            for (int j = 0; j < N; j++) G[i][j] = HP[i][j];
        for (int k = 0; k < M; k++) {
            for (int j = k + 1; j < M; j++) S[k][j] /= S[k][k];
            for (int j = 0; j < N; j++) G[k][j] /= S[k][k];
            for (int i = k + 1; i < M; i++) {
                for (int j = k + 1; j < M; j++) S[i][j] -= S[i][k] * S[k][j];
                for (int j = 0; j < N; j++) G[i][j] -= S[i][k] * G[k][j];
            }
        }
        for (int i = M - 2; i >= 0; i--)
            for (int k = i + 1; k < M; k++)
                for (int j = 0; j < N; j++) G[i][j] -= S[i][k] * G[k][j];

        /* Correct: x = xp + G' (z - H xp), and P = Pp - G' HP. */
        double innovation[M];
        for (int i = 0; i < M; i++) {
            innovation[i] = z[n][i];
            for (int k = 0; k < N; k++) innovation[i] -= H[i][k] * xp[k];
        }
        for (int i = 0; i < N; i++) {
            x[i] = xp[i];
            for (int k = 0; k < M; k++) x[i] += G[k][i] * innovation[k];
            estimates[n][i] = x[i];
        }
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++) {
                double sum = Pp[i][j];
                for (int k = 0; k < M; k++) sum -= G[k][i] * HP[k][j];
                P[i][j] = sum;
            }
    }
}
