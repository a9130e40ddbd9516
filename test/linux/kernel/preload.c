// The stand-in kernel's system calls, for LD_PRELOAD. Paths of spidev and sysfs GPIO lead into the directory
// $STAND_IN_ROOT, and each open, write and ioctl on them goes over a socket to kernel.ts, which holds the
// rules and the state that outlives a process.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/spi/spidev.h>
#include <pthread.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

enum call { OPEN, WRITE, GET_MODE, SET_MODE, SET_BITS, SET_SPEED, MESSAGE, BIND };

struct request {
  uint32_t call, length;
  char path[120];
};

struct reply {
  uint32_t error, length;
};

static const char *root(void) { return getenv("STAND_IN_ROOT"); }

static int starts_with(const char *text, const char *prefix) { return !strncmp(text, prefix, strlen(prefix)); }

static int is_ours(const char *path) {
  return starts_with(path, "/dev/spidev") || starts_with(path, "/sys/class/gpio") ||
         starts_with(path, "/sys/module/spidev");
}

static const char *under_root(const char *path, char buffer[PATH_MAX]) {
  snprintf(buffer, PATH_MAX, "%s%s", root(), path);
  return buffer;
}

// The path that a descriptor was opened by, or NULL if it is not ours. Node closes without libc, so a table
// of descriptors would go stale.
static const char *path_of(int fd, char buffer[PATH_MAX]) {
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  ssize_t length = readlink(link, buffer, PATH_MAX - 1);
  if (length < 0) return NULL;
  buffer[length] = 0;
  const char *path = buffer + strlen(root());
  return starts_with(buffer, root()) && is_ours(path) ? path : NULL;
}

// Not abort(), which would leave a core file each time a test ends before its process.
static void lose_kernel(void) { _exit(70); }

static int connection(void) {
  static int fd = -1;
  if (fd >= 0) return fd;
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", root());
  fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (connect(fd, (struct sockaddr *)&address, sizeof address)) lose_kernel();
  return fd;
}

static void receive(void *into, size_t length) {
  while (length > 0) {
    ssize_t count = recv(connection(), into, length, 0);
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) lose_kernel();
    into = (char *)into + count;
    length -= count;
  }
}

// Returns 0, or -1 with errno set.
static int ask(enum call call, const char *path, const void *data, size_t length, void *answer) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  struct request request = {call, length, ""};
  snprintf(request.path, sizeof request.path, "%s", path);
  struct iovec parts[] = {{&request, sizeof request}, {(void *)data, length}};
  struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
  struct reply reply;
  pthread_mutex_lock(&mutex);
  if (sendmsg(connection(), &message, MSG_NOSIGNAL) != (ssize_t)(sizeof request + length)) lose_kernel();
  receive(&reply, sizeof reply);
  receive(answer, reply.length);
  pthread_mutex_unlock(&mutex);
  if (reply.error) errno = reply.error;
  return reply.error ? -1 : 0;
}

static int open_path(const char *path, int flags, va_list rest) {
  char buffer[PATH_MAX];
  int has_mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
  if (!is_ours(path)) return REAL(open64)(path, flags, has_mode ? va_arg(rest, mode_t) : 0);
  if (ask(OPEN, path, NULL, 0, NULL)) return -1;
  return REAL(open64)(under_root(path, buffer), flags & ~(O_CREAT | O_TRUNC));
}

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int fd = open_path(path, flags, rest);
  va_end(rest);
  return fd;
}

int open(const char *path, int flags, ...) __attribute__((alias("open64")));

int access(const char *path, int mode) {
  char buffer[PATH_MAX];
  return REAL(access)(is_ours(path) ? under_root(path, buffer) : path, mode);
}

int scandir64(const char *path, struct dirent64 ***list, int (*keep)(const struct dirent64 *),
              int (*compare)(const struct dirent64 **, const struct dirent64 **)) {
  char buffer[PATH_MAX];
  int ours = is_ours(path) || !strcmp(path, "/dev");
  return REAL(scandir64)(ours ? under_root(path, buffer) : path, list, keep, compare);
}

// Some builds of libuv call the names without 64, which on a 64-bit machine are the same functions.
int scandir(const char *path, struct dirent ***list, int (*keep)(const struct dirent *),
            int (*compare)(const struct dirent **, const struct dirent **)) {
  return scandir64(path, (void *)list, (void *)keep, (void *)compare);
}

ssize_t write(int fd, const void *data, size_t length) {
  char buffer[PATH_MAX];
  const char *path = path_of(fd, buffer);
  if (!path) return REAL(write)(fd, data, length);
  return ask(WRITE, path, data, length, NULL) ? -1 : (ssize_t)length;
}

ssize_t pwrite64(int fd, const void *data, size_t length, off64_t offset) {
  char buffer[PATH_MAX];
  return path_of(fd, buffer) ? write(fd, data, length) : REAL(pwrite64)(fd, data, length, offset);
}

ssize_t pwrite(int fd, const void *data, size_t length, off_t offset) { return pwrite64(fd, data, length, offset); }

// Sends each transfer's struct followed by its bytes, and shares out the bytes that come back.
static int spi_message(const char *path, const struct spi_ioc_transfer *transfers, size_t count) {
  size_t total = 0;
  for (size_t i = 0; i < count; i++) total += transfers[i].len;
  size_t length = count * sizeof *transfers + total;
  char *sent = calloc(length + total + 1, 1), *next = sent;
  for (size_t i = 0; i < count; i++) {
    next = mempcpy(next, &transfers[i], sizeof *transfers);
    if (transfers[i].tx_buf) memcpy(next, (void *)(uintptr_t)transfers[i].tx_buf, transfers[i].len);
    next += transfers[i].len;
  }
  int failed = ask(MESSAGE, path, sent, length, next);
  for (size_t i = 0; i < count && !failed; i++) {
    if (transfers[i].rx_buf) memcpy((void *)(uintptr_t)transfers[i].rx_buf, next, transfers[i].len);
    next += transfers[i].len;
  }
  free(sent);
  return failed ? -1 : (int)total;
}

int ioctl(int fd, unsigned long request, ...) {
  char buffer[PATH_MAX];
  va_list rest;
  va_start(rest, request);
  void *argument = va_arg(rest, void *);
  va_end(rest);
  const char *path = _IOC_TYPE(request) == SPI_IOC_MAGIC ? path_of(fd, buffer) : NULL;
  if (!path) return REAL(ioctl)(fd, request, argument);
  if (request == SPI_IOC_RD_MODE) return ask(GET_MODE, path, NULL, 0, argument);
  if (request == SPI_IOC_WR_MODE) return ask(SET_MODE, path, argument, 1, NULL);
  if (request == SPI_IOC_WR_BITS_PER_WORD) return ask(SET_BITS, path, argument, 1, NULL);
  if (request == SPI_IOC_WR_MAX_SPEED_HZ) return ask(SET_SPEED, path, argument, 4, NULL);
  if (_IOC_NR(request) == _IOC_NR(SPI_IOC_MESSAGE(1)) && _IOC_DIR(request) == _IOC_WRITE) {
    return spi_message(path, argument, _IOC_SIZE(request) / sizeof(struct spi_ioc_transfer));
  }
  errno = ENOTTY;
  return -1;
}

// Each stand-in is a machine of its own, so its claims must not meet those of another, or of a real card.
// The real kernel still decides who gets a name: only the prefix changes.
int bind(int fd, __CONST_SOCKADDR_ARG target, socklen_t length) {
  static const char prefix[] = "\0sdcard-fs";
  const size_t prefix_length = sizeof prefix - 1;
  const struct sockaddr_un *address = target.__sockaddr_un__;
  if (address->sun_family != AF_UNIX || length < offsetof(struct sockaddr_un, sun_path) + prefix_length ||
      length > sizeof *address || memcmp(address->sun_path, prefix, prefix_length)) {
    return REAL(bind)(fd, target, length);
  }
  struct sockaddr_un own;
  memcpy(&own, address, length);
  if (ask(BIND, "", NULL, 0, own.sun_path + 1)) return -1;
  return REAL(bind)(fd, (struct sockaddr *)&own, length);
}
