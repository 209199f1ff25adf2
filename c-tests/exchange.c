/* Checkpoints travel between platforms, under names that are not ASCII. This writes its own in the current folder, and
   resumes those and the ones in each folder that is given as an argument. */
#include "models.h"

enum { N = 11, P = 3 };

FIELD(ring) {
    for (int i = 0; i < n; i++) d[i] = (y[(i + 1) % n] - y[(i + n - 2) % n]) * y[(i + n - 1) % n] - y[i] + 8;
    return 0;
}

FIELD(ring_map) {
    for (int i = 0; i < n; i++) d[i] = sin(y[i]) + .5 * cos(y[(i + 1) % n]);
    return 0;
}

static const struct { int method, pair, is_map; } KINDS[] = {
    {QRFLOW_AUTO, QRFLOW_AUTO, 0},  {QRFLOW_W, QRFLOW_DP5, 0},             {QRFLOW_THETA, QRFLOW_DOP853, 0},
    {QRFLOW_AUTO, QRFLOW_RADAU, 0}, {QRFLOW_AUTO, QRFLOW_SPARSE_RADAU, 0}, {QRFLOW_AUTO, QRFLOW_AUTO, 1}};

static qrflow *handle(int kind) {
    qrflow *s = NULL;
    OK(qrflow_new(N, P, NULL, &s) || (KINDS[kind].is_map ? qrflow_set_map(s, ring_map, .25) : qrflow_set_field(s, ring)));
    return s;
}

/* In UTF-8, an e with an accent, a lambda, and a character from beyond 16 bits. */
static const char *name_in(const char *folder, int kind) {
    static char name[1000];
    snprintf(name, sizeof name, "%s/\xc3\xa9tat-\xce\xbb-\xf0\x9d\x90\x90-%d.checkpoint", folder, kind);
    return name;
}

int main(int count, char **folders) {
    for (int kind = 0; kind < COUNT(KINDS); kind++) {
        double y[N], expected[P], found[P];
        qrflow *s = handle(kind);
        for (int i = 0; i < N; i++) y[i] = 1 + i % 4;
        OK(qrflow_set_method(s, KINDS[kind].method, KINDS[kind].pair) || qrflow_start(s, 0, y, NULL, 0));
        OK(qrflow_save(s, name_in(".", kind)) || qrflow_advance(s, 1) || qrflow_save(s, name_in(".", kind)));
        OK(qrflow_advance(s, 2) || qrflow_get_log_r(s, expected));
        qrflow_free(s);
        for (int k = 0; k < count; k++) {
            s = handle(kind);
            context("kind %d from %s", kind, k ? folders[k] : "here");
            OK(qrflow_load(s, name_in(k ? folders[k] : ".", kind)));
            EQUAL(qrflow_time(s), 1);
            OK(qrflow_advance(s, 2) || qrflow_get_log_r(s, found));
            AT_MOST(largest_gap(found, expected, P), k ? 1e-6 : 0);
            qrflow_free(s);
        }
    }
    return finish();
}
