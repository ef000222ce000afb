// Preloaded by the tests in clocks.rs. They write to the file that CLOCK_OFFSETS names while the server runs.
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

struct offsets {
    int64_t wall_secs;
    int64_t counter_ticks;
};

static const volatile struct offsets *offsets;

// It asks the kernel, because the vDSO would read the processor's counter.
int clock_gettime(clockid_t clock, struct timespec *time) {
    if (syscall(SYS_clock_gettime, clock, time) != 0) return -1;
    if (offsets && clock == CLOCK_REALTIME) time->tv_sec += offsets->wall_secs;
    return 0;
}

#ifdef __x86_64__
// Once PR_SET_TSC has forbidden RDTSC, the instruction faults, and this gives its result: a tick each nanosecond.
static void emulate_rdtsc(int number, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    const void *instruction = (const void *)registers[REG_RIP];
    if (memcmp(instruction, "\x0f\x31", 2) == 0) {
        registers[REG_RIP] += 2;
    } else if (memcmp(instruction, "\x0f\x01\xf9", 3) == 0) {
        registers[REG_RIP] += 3;
        registers[REG_RCX] = 0;
    } else {
        abort();
    }
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    uint64_t ticks = (1ull << 56) + time.tv_sec * 1000000000ull + time.tv_nsec + offsets->counter_ticks;
    registers[REG_RAX] = ticks & 0xffffffff;
    registers[REG_RDX] = ticks >> 32;
}
#endif

__attribute__((constructor)) static void attach(void) {
    int file = open(getenv("CLOCK_OFFSETS"), O_RDONLY);
    offsets = mmap(NULL, sizeof *offsets, PROT_READ, MAP_SHARED, file, 0);
    close(file);
#ifdef __x86_64__
    if (getenv("FAKE_COUNTER")) {
        struct sigaction action = {.sa_sigaction = emulate_rdtsc, .sa_flags = SA_SIGINFO};
        sigaction(SIGSEGV, &action, NULL);
        prctl(PR_SET_TSC, PR_TSC_SIGSEGV);
    }
#endif
}
