// Preloaded by the tests in sentinel/names.rs, so that no name server is asked. A name stands for 127.0.0.1 while the
// folder RESOLVER_NAMES has a file of that name. Any other lookup hangs until there is one.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef int lookup(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("RESOLVER_NAMES"), name);
    while (strcmp(name, "127.0.0.1") != 0 && access(path, F_OK) != 0) usleep(10000);
    return ((lookup *)dlsym(RTLD_NEXT, "getaddrinfo"))("127.0.0.1", service, hints, found);
}
