// A preloaded library that makes the disk under an AOF's folder hang or fail. Files in $DISK_SWITCHES control it:
//
//   hang-write  while it exists, writes hang
//   hang-step   while it exists, syncs, renames and deletions hang, once as many have passed as its number says
//   fail-step   the same, but only that one call fails
//   struck      is created when a call hangs or fails
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_int steps;

static FILE *open_switch(const char *name, const char *mode) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", getenv("DISK_SWITCHES"), name);
    return fopen(path, mode);
}

// -1 if there is no such switch.
static int number_in(const char *name) {
    int number = -1;
    FILE *file = open_switch(name, "r");
    if (file) {
        if (fscanf(file, "%d", &number) != 1) number = -1;
        fclose(file);
    }
    return number;
}

static void strike(void) { fclose(open_switch("struck", "w")); }

static void hang_while(const char *name) {
    strike();
    while (number_in(name) >= 0) usleep(1000);
}

static int is_on_disk(const char *path) { return strstr(path, "/appendonlydir") != NULL; }

static int is_open_on_disk(int fd) {
    char link[64], path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && is_on_disk(path);
}

static int step_fails(void) {
    int hang_at = number_in("hang-step"), fail_at = number_in("fail-step");
    if (hang_at < 0 && fail_at < 0) return 0;
    int step = steps++;
    if (hang_at >= 0 && step >= hang_at) hang_while("hang-step");
    if (step != fail_at) return 0;
    strike();
    errno = EIO;
    return 1;
}

ssize_t write(int fd, const void *bytes, size_t len) {
    if (is_open_on_disk(fd) && number_in("hang-write") >= 0) hang_while("hang-write");
    return syscall(SYS_write, fd, bytes, len);
}

int fsync(int fd) { return is_open_on_disk(fd) && step_fails() ? -1 : syscall(SYS_fsync, fd); }

int fdatasync(int fd) { return is_open_on_disk(fd) && step_fails() ? -1 : syscall(SYS_fdatasync, fd); }

int rename(const char *from, const char *to) {
    return is_on_disk(to) && step_fails() ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int unlink(const char *path) { return is_on_disk(path) && step_fails() ? -1 : unlinkat(AT_FDCWD, path, 0); }
