/* A network of leaky integrate-and-fire neurons, v' = drive - v, and its exact map from spike to spike. */
#ifndef NETWORK_H
#define NETWORK_H

#include "models.h"

enum { MOST_NEURONS = 1000 };

typedef struct {
    int n;
    double drive[MOST_NEURONS], v0[MOST_NEURONS];
    /* A spike resets its neuron from 1 to 0, and kicks each of the next `reach` neurons by `kick` times its weight. */
    int reach;
    double kick, weight[MOST_NEURONS];
    long calls_of_f, calls_of_g, calls_of_reset;
} Network;

static inline void spike_of(const Network *net, int neuron, double *v) {
    v[neuron] = 0;
    for (int k = 1; k <= net->reach; k++) v[(neuron + k) % net->n] += net->kick * net->weight[(neuron + k) % net->n];
}

FIELD(network_field) {
    Network *net = user;
    for (int i = 0; i < n; i++) d[i] = net->drive[i] - y[i];
    return net->calls_of_f++, 0;
}

SURFACES(network_thresholds) {
    for (int i = 0; i < m; i++) g[i] = y[i] - 1;
    return ((Network *)user)->calls_of_g++, 0;
}

RESET(network_spike) { return spike_of(user, event, after), ((Network *)user)->calls_of_reset++, 0; }

static inline qrflow *network_handle(Network *net, int p) {
    qrflow *s = NULL;
    int directions[MOST_NEURONS];
    for (int i = 0; i < net->n; i++) directions[i] = 2;
    OK(qrflow_new(net->n, p, net, &s) || qrflow_set_field(s, network_field));
    OK(qrflow_set_events(s, net->n, network_thresholds, directions, network_spike));
    return s;
}

/* Takes v and its tangent x to the time `end`, and returns the spikes. A neuron that a kick takes over 1 fires at the time of its cause. */
static inline long exact_network(const Network *net, double *v, double *x, double end) {
    long spikes = 0;
    for (double t = 0;;) {
        int first = -1;
        double wait = end - t;
        for (int i = 0; i < net->n; i++) {
            const double own = log((net->drive[i] - v[i]) / (net->drive[i] - 1));
            if (own < wait) first = i, wait = own;
        }
        for (int i = 0; i < net->n; i++) v[i] = net->drive[i] + (v[i] - net->drive[i]) * exp(-wait), x[i] *= exp(-wait);
        if (first < 0) return spikes;
        t += wait;
        const double delay = -x[first] / (net->drive[first] - 1);
        for (int i = 0; i < net->n; i++) x[i] += (net->drive[i] - v[i]) * delay;
        for (int due = first; due < net->n; spikes++) {
            spike_of(net, due, v), x[due] = 0;
            for (due = 0; due < net->n && (net->kick <= 0 || v[due] <= 1);) due++;
        }
        for (int i = 0; i < net->n; i++) x[i] -= (net->drive[i] - v[i]) * delay;
    }
}

#endif
