/* Preloaded in place of the kernel's GPIO character devices, under the real gpiod package.
 * /dev/gpiochipN becomes the file $GPIO_KERNEL/gpiochipN, which holds the chip's label.
 * Each chip has 28 lines, and another program holds line 4. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct {
    char label[32];
    unsigned line, active_low;
} requests[1024];

static int is_chip(const char *path) { return !strncmp(path, "/dev/gpiochip", 13); }

static const char *in_folder(const char *name) {
    static __thread char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("GPIO_KERNEL"), name);
    return path;
}

static void drive(int fd, unsigned active) {
    FILE *levels = fopen(in_folder("levels"), "a");
    const char *level = active != requests[fd].active_low ? "high" : "low";
    fprintf(levels, "%s %u %s\n", requests[fd].label, requests[fd].line, level);
    fclose(levels);
}

static int device_stat(struct stat *out) {
    *out = (struct stat){.st_mode = S_IFCHR | 0660};
    return 0;
}

/* Wheels built for an old C library call the first two; others the last two. */
int __xstat(int v, const char *p, struct stat *s) {
    return is_chip(p) ? device_stat(s) : fstatat(AT_FDCWD, p, s, 0);
}
int __lxstat(int v, const char *p, struct stat *s) {
    return is_chip(p) ? device_stat(s) : fstatat(AT_FDCWD, p, s, AT_SYMLINK_NOFOLLOW);
}
int stat(const char *p, struct stat *s) { return __xstat(0, p, s); }
int lstat(const char *p, struct stat *s) { return __lxstat(0, p, s); }

char *realpath(const char *path, char *out) {
    char *(*real)(const char *, char *) = dlsym(RTLD_NEXT, "realpath");
    if (strcmp(path, "/sys/dev/char/0:0/subsystem")) return real(path, out);
    return out ? strcpy(out, "/sys/bus/gpio") : strdup("/sys/bus/gpio");
}

DIR *opendir(const char *path) {
    DIR *(*real)(const char *) = dlsym(RTLD_NEXT, "opendir");
    return real(strcmp(path, "/dev") ? path : in_folder(""));
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int), code;
    va_end(rest);
    if (!is_chip(path)) return openat(AT_FDCWD, path, flags, mode);
    char label[32] = "";
    int fd = openat(AT_FDCWD, in_folder(path + 5), O_RDONLY);
    if (pread(fd, label, 31, 0) > 0 && sscanf(label, "errno %d", &code) == 1)
        return close(fd), errno = code, -1;
    return fd;
}

int ioctl(int fd, unsigned call, void *data) { /* the kernel, too, reads only 32 bits of call */
    if (call == GPIO_GET_CHIPINFO_IOCTL) {
        struct gpiochip_info *info = data;
        *info = (struct gpiochip_info){.name = "gpiochip", .lines = 28};
        return pread(fd, info->label, 31, 0) < 0 ? -1 : 0;
    }
    if (call == GPIO_V2_GET_LINEINFO_IOCTL) return 0;
    if (call == GPIO_V2_LINE_SET_VALUES_IOCTL)
        return drive(fd, ((struct gpio_v2_line_values *)data)->bits & 1), 0;
    if (call != GPIO_V2_GET_LINE_IOCTL) return syscall(SYS_ioctl, fd, call, data);

    struct gpio_v2_line_request *request = data;
    if (request->offsets[0] == 4) return errno = EBUSY, -1;
    int held = request->fd = dup(fd);
    memset(&requests[held], 0, sizeof requests[held]);
    if (pread(fd, requests[held].label, 31, 0) < 0) return -1;
    requests[held].line = request->offsets[0];
    requests[held].active_low = !!(request->config.flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW);
    unsigned active = 0;
    for (unsigned i = 0; i < request->config.num_attrs; i++)
        if (request->config.attrs[i].attr.id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES)
            active = request->config.attrs[i].attr.values & 1;
    if (request->config.flags & GPIO_V2_LINE_FLAG_OUTPUT) drive(held, active);
    return 0;
}
