// Runs a program under a seccomp filter. With `strict` that kills for the calls that Debian's redis-server.service
// takes away, which are systemd's groups @resources and @privileged. With `lenient` it allows all, as Docker's
// allows those that the server makes.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static const int FORBIDDEN[] = {
    SYS_ioprio_set, SYS_mbind, SYS_migrate_pages, SYS_move_pages, SYS_sched_setaffinity, SYS_sched_setattr,
    SYS_sched_setparam, SYS_sched_setscheduler, SYS_set_mempolicy, SYS_setpriority, SYS_setrlimit,
    SYS_fchown, SYS_fchownat, SYS_adjtimex, SYS_clock_adjtime, SYS_clock_settime, SYS_settimeofday, SYS_bpf,
    SYS_capset, SYS_chroot, SYS_setfsuid, SYS_setgroups, SYS_setresuid, SYS_setreuid, SYS_setuid,
#ifdef SYS_chown
    SYS_chown, SYS_lchown,
#endif
};
enum { COUNT = sizeof FORBIDDEN / sizeof *FORBIDDEN };

int main(int argc, char **argv) {
    struct sock_filter rules[2 * COUNT + 2] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    unsigned short len = 1;
    for (int i = 0; i < COUNT && strcmp(argv[1], "strict") == 0; i++) {
        rules[len++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FORBIDDEN[i], 0, 1);
        rules[len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    }
    rules[len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    struct sock_fprog filter = {len, rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0) {
        execv(argv[2], argv + 2);
    }
    perror("call_filter");
    return 1;
}
