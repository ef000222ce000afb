// Stands in for the server, whose path is SERVER, and runs that under the emulator. A script would lose its own name.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int count, char **words) {
    // A preloaded library is meant for the server, and not for the emulator.
    char preloaded[4096];
    snprintf(preloaded, sizeof preloaded, "LD_PRELOAD=%s", getenv("LD_PRELOAD") ?: "");
    unsetenv("LD_PRELOAD");

    char *start[] = {EMULATOR, "-L", LIBRARIES, "-0", words[0], "-E", preloaded, SERVER};
    char **command = malloc(sizeof start + count * sizeof *words);
    memcpy(command, start, sizeof start);
    memcpy((char *)command + sizeof start, words + 1, count * sizeof *words);
    execv(EMULATOR, command);
    perror(EMULATOR);
    return 127;
}
