/*
 * Loaded with LD_PRELOAD. Appends to $POWER_CUT_TRACE all that a process does to the files in $POWER_CUT_FOLDER, so
 * that the disk can be rebuilt as a power cut at any moment might have left it. trace.ts reads the format.
 *
 * With $POWER_CUT_DIE_AT_SYNC or $POWER_CUT_DIE_AT_WRITE, the process is killed just before its nth such call.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static const char *folder;
static int trace = -1;
static long syncs_left, writes_left;

static long number(const char *variable) {
  const char *value = getenv(variable);
  return value ? atol(value) : 0;
}

__attribute__((constructor)) static void start(void) {
  const char *path = getenv("POWER_CUT_TRACE");
  if (!path) return;
  trace = syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
  if (trace < 0) abort();
  syncs_left = number("POWER_CUT_DIE_AT_SYNC");
  writes_left = number("POWER_CUT_DIE_AT_WRITE");
  folder = getenv("POWER_CUT_FOLDER");
}

/* The name within the folder, "" for the folder itself, or NULL. A -shm is left out: SQLite rebuilds it. */
static const char *name_of(const char *path) {
  if (!folder || strncmp(path, folder, strlen(folder)) != 0) return NULL;
  const char *rest = path + strlen(folder);
  if (*rest == '\0') return rest;
  return *rest == '/' && !strstr(rest, "-shm") ? rest + 1 : NULL;
}

static const char *name_of_descriptor(int fd, char path[PATH_MAX]) {
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  ssize_t length = readlink(link, path, PATH_MAX - 1);
  if (length < 0) return NULL;
  path[length] = '\0';
  return name_of(path);
}

/* One call for each record, so that those of several processes do not mix. */
static void record(char kind, const char *name, int64_t offset, const void *data, size_t length) {
  char head[NAME_MAX + 64];
  int size = snprintf(head, sizeof head, "%c\t%s\t%lld\t%zu\n", kind, name, (long long)offset, length);
  struct iovec parts[] = {{head, size}, {(void *)data, length}};
  if (writev(trace, parts, 2) != (ssize_t)(size + length)) abort();
}

static void count_down(long *left) {
  if (*left > 0 && --*left == 0) raise(SIGKILL);
}

static int open_file(const char *path, int flags, va_list rest) {
  int mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, int) : 0;
  const char *name = flags & O_CREAT ? name_of(path) : NULL;
  int fd = syscall(SYS_openat, AT_FDCWD, path, flags | O_LARGEFILE, mode);
  if (fd >= 0 && name) record('c', name, 0, NULL, 0);
  return fd;
}

#define OPEN(function)                             \
  int function(const char *path, int flags, ...) { \
    va_list rest;                                  \
    va_start(rest, flags);                         \
    int fd = open_file(path, flags, rest);         \
    va_end(rest);                                  \
    return fd;                                     \
  }
OPEN(open)
OPEN(open64)

ssize_t pwrite64(int fd, const void *data, size_t length, off64_t offset) {
  char path[PATH_MAX];
  const char *name = name_of_descriptor(fd, path);
  if (name) count_down(&writes_left);
  ssize_t written = REAL(pwrite64)(fd, data, length, offset);
  if (name && written > 0) record('w', name, offset, data, written);
  return written;
}

ssize_t pwrite(int fd, const void *data, size_t length, off_t offset) { return pwrite64(fd, data, length, offset); }

ssize_t write(int fd, const void *data, size_t length) {
  char path[PATH_MAX];
  const char *name = name_of_descriptor(fd, path);
  ssize_t written = syscall(SYS_write, fd, data, length);
  if (name && written > 0) record('w', name, lseek64(fd, 0, SEEK_CUR) - written, data, written);
  return written;
}

int ftruncate64(int fd, off64_t length) {
  char path[PATH_MAX];
  const char *name = name_of_descriptor(fd, path);
  int result = REAL(ftruncate64)(fd, length);
  if (name && result == 0) record('t', name, length, NULL, 0);
  return result;
}

int ftruncate(int fd, off_t length) { return ftruncate64(fd, length); }

/* Only the record counts, so the real disk is spared. */
int fsync(int fd) {
  char path[PATH_MAX];
  const char *name = name_of_descriptor(fd, path);
  if (!name) return syscall(SYS_fsync, fd);
  count_down(&syncs_left);
  record('s', name, 0, NULL, 0);
  return 0;
}

int fdatasync(int fd) { return fsync(fd); }

int unlink(const char *path) {
  int result = syscall(SYS_unlinkat, AT_FDCWD, path, 0);
  if (result == 0 && name_of(path)) record('u', name_of(path), 0, NULL, 0);
  return result;
}

int link(const char *from, const char *to) {
  int result = syscall(SYS_linkat, AT_FDCWD, from, AT_FDCWD, to, 0);
  if (result == 0 && name_of(from) && name_of(to)) record('l', name_of(to), 0, name_of(from), strlen(name_of(from)));
  return result;
}
