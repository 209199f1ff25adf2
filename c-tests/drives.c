/* Saving on drives that refuse to change a mode or to flush, or that fail. It replaces those calls of the C library. */
#define _GNU_SOURCE
#include "linear.h"
#include <errno.h>
#include <glob.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FCHMOD, FSYNC, CLOSE, CALLS };
static const char *const names[CALLS] = {"fchmod", "fsync", "close"};
static int error_of[CALLS], refusals;

static int refuse(int call) { return refusals++, errno = error_of[call], -1; }

int fchmod(int file, mode_t mode) { return error_of[FCHMOD] ? refuse(FCHMOD) : (int)syscall(SYS_fchmod, file, mode); }
int fsync(int file) { return error_of[FSYNC] ? refuse(FSYNC) : (int)syscall(SYS_fsync, file); }
int close(int file) {
    const int result = (int)syscall(SYS_close, file);
    return error_of[CLOSE] ? refuse(CLOSE) : result;
}

/* Saves t = 1 with this mode, and then t = 2 while `call` gives `error`. Returns the mode that is left. */
static mode_t save_again(mode_t mode, int call, int error, int status) {
    Coefficients *a = markus_yamabe;
    qrflow *s;
    struct stat found;
    glob_t drafts;
    context("%s gives error %d, mode %o", names[call], error, mode);
    OK(qrflow_new(2, 2, &a, &s) || qrflow_set_matrix(s, as_matrix) || qrflow_start(s, 0, NULL, NULL, 0));
    OK(qrflow_advance(s, 1) || qrflow_save(s, "saved") || chmod("saved", mode) || qrflow_advance(s, 2));
    error_of[call] = error, refusals = 0;
    const int outcome = qrflow_save(s, "saved");
    error_of[call] = 0;
    EQUAL(outcome, status);
    CHECK(refusals > 0);
    OK(qrflow_load(s, "saved"));
    EQUAL(qrflow_time(s), status == QRFLOW_OK ? 2 : 1);
    EQUAL(glob(".qrflow-*", 0, NULL, &drafts), GLOB_NOMATCH);
    globfree(&drafts);
    OK(stat("saved", &found));
    OK(unlink("saved"));
    qrflow_free(s);
    return found.st_mode & 0777;
}

int main(void) {
    static const int lacks[] = {EINVAL, ENOTSUP, ENOSYS}, faults[] = {EIO, ENOSPC, EDQUOT};
    umask(022);
    EQUAL(save_again(0600, FCHMOD, EPERM, QRFLOW_OK), 0600);
    EQUAL(save_again(0400, FCHMOD, EACCES, QRFLOW_OK), 0400);
    EQUAL(save_again(0664, FCHMOD, EPERM, QRFLOW_OK), 0644);
    for (int k = 0; k < COUNT(lacks); k++) {
        EQUAL(save_again(0640, FCHMOD, lacks[k], QRFLOW_OK), 0640);
        EQUAL(save_again(0664, FSYNC, lacks[k], QRFLOW_OK), 0664);
    }
    for (int k = 0; k < COUNT(faults); k++)
        for (int call = 0; call < CALLS; call++) EQUAL(save_again(0600, call, faults[k], QRFLOW_BAD_CHECKPOINT), 0600);
    return finish();
}
