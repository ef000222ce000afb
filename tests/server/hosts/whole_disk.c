// A preloaded library that stands for the disk under $NODE_HOME/data. Files in $NODE_HOME control it:
//
//   full       while it exists, writes fail with ENOSPC
//   read-only  while it exists, all changes fail with EROFS
//   hung       while it exists, all changes and syncs hang
//   struck     is created when a call fails or hangs
//   synced/    what a loss of power would leave, by inode: each file and each folder's list, as of its last sync
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static pthread_mutex_t recording = PTHREAD_MUTEX_INITIALIZER;

static char *at_home(char *path, const char *format, ...) {
    int len = snprintf(path, PATH_MAX, "%s/", getenv("NODE_HOME"));
    va_list rest;
    va_start(rest, format);
    vsnprintf(path + len, PATH_MAX - len, format, rest);
    va_end(rest);
    return path;
}

static int open_plainly(const char *path, int flags, mode_t mode) {
    return syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC, mode);
}

static int is_on(const char *name) {
    char path[PATH_MAX];
    if (access(at_home(path, name), F_OK) != 0) return 0;
    close(open_plainly(at_home(path, "struck"), O_CREAT | O_WRONLY, 0600));
    return 1;
}

// A server works in its data folder.
static int is_on_disk(const char *path) {
    char data[PATH_MAX];
    return path[0] != '/' || strstr(path, at_home(data, "data")) == path;
}

static int is_open_on_disk(int fd) {
    char link[64], path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && path[0] == '/' && is_on_disk(path);
}

static int change_fails(int needs_room) {
    while (is_on("hung")) usleep(1000);
    int cause = is_on("read-only") ? EROFS : needs_room && is_on("full") ? ENOSPC : 0;
    errno = cause;
    return cause != 0;
}

// A link to the file keeps its inode from being given to another.
static void pin(const char *path, ino_t inode) {
    char link[PATH_MAX];
    linkat(AT_FDCWD, path, AT_FDCWD, at_home(link, "synced/%lu.pin", inode), AT_SYMLINK_FOLLOW);
}

static void list(const char *folder, int out) {
    DIR *names = opendir(folder);
    for (struct dirent *entry; names && (entry = readdir(names));) {
        char path[PATH_MAX];
        struct stat facts;
        snprintf(path, sizeof path, "%s/%s", folder, entry->d_name);
        if (entry->d_name[0] == '.' || stat(path, &facts) != 0) continue;
        pin(path, facts.st_ino);
        dprintf(out, "%c %lu %s\n", S_ISDIR(facts.st_mode) ? 'd' : 'f', facts.st_ino, entry->d_name);
    }
    if (names) closedir(names);
}

static int sync_fails(int fd) {
    char own[64], draft[PATH_MAX], record[PATH_MAX];
    struct stat facts;
    if (!is_open_on_disk(fd) || fstat(fd, &facts) != 0) return 0;
    if (change_fails(0)) return 1;
    pthread_mutex_lock(&recording);
    snprintf(own, sizeof own, "/proc/self/fd/%d", fd);
    int out = open_plainly(at_home(draft, "synced/draft"), O_CREAT | O_WRONLY | O_TRUNC, 0600);
    if (S_ISDIR(facts.st_mode)) {
        list(own, out);
    } else {
        int in = open_plainly(own, O_RDONLY, 0);
        pin(own, facts.st_ino);
        sendfile(out, in, NULL, facts.st_size);
        close(in);
    }
    close(out);
    renameat(AT_FDCWD, draft, AT_FDCWD, at_home(record, "synced/%lu", facts.st_ino));
    pthread_mutex_unlock(&recording);
    return 0;
}

int fsync(int fd) { return sync_fails(fd) ? -1 : 0; }

int fdatasync(int fd) { return sync_fails(fd) ? -1 : 0; }

ssize_t write(int fd, const void *bytes, size_t len) {
    return is_open_on_disk(fd) && change_fails(1) ? -1 : syscall(SYS_write, fd, bytes, len);
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
    return is_open_on_disk(fd) && change_fails(1) ? -1 : syscall(SYS_writev, fd, parts, count);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    int changes = (flags & O_ACCMODE) != O_RDONLY && is_on_disk(path);
    return changes && change_fails(0) ? -1 : open_plainly(path, flags, mode);
}

int rename(const char *from, const char *to) {
    return is_on_disk(to) && change_fails(0) ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int unlink(const char *path) { return is_on_disk(path) && change_fails(0) ? -1 : unlinkat(AT_FDCWD, path, 0); }
