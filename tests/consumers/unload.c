/* A thread saves a run, unloads the library, and ends. Usage: unload LIBRARY */
#include <dlfcn.h>
#include <pthread.h>
#include <qrflow.h>

static int one(int n, double t, const double *y, double *a, void *user) { return *a = 1, 0; }

#define CALL(name) ((__typeof__(name) *)dlsym(library, #name))

static void *work(void *path) {
    void *library = dlopen(path, RTLD_NOW);
    qrflow *s;
    if (!library || CALL(qrflow_new)(1, 1, NULL, &s) || CALL(qrflow_set_matrix)(s, one) ||
        CALL(qrflow_start)(s, 0, NULL, NULL, 0) || CALL(qrflow_save)(s, "unload.checkpoint"))
        return path;
    CALL(qrflow_free)(s);
    return dlclose(library) ? path : NULL;
}

int main(int count, char **words) {
    pthread_t thread;
    void *failure;
    return pthread_create(&thread, NULL, work, words[1]) || pthread_join(thread, &failure) || failure;
}
