/* Times one disk sync, for `make bench`: a small write and fdatasync, on a new file at PATH.
 *
 *     sherd-sync-time PATH
 *
 * An append must also make the file's new size durable. An overwrite need not, and is cheaper on
 * most file systems. Prints the median of each, as JSON. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/clock.h"

enum {
    ROUNDS = 501,
    RECORD_BYTES = 256,
};

static int compare_durations(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

/* Writes records from the start of the file on. Negative if a write or a sync fails. */
static double median_ms(int file)
{
    static const uint8_t RECORD[RECORD_BYTES] = {1};
    uint64_t durations_ns[ROUNDS];
    for (int i = 0; i < ROUNDS; i++) {
        uint64_t start_ns = clock_steady_ns();
        if (pwrite(file, RECORD, sizeof RECORD, (off_t)i * RECORD_BYTES) != RECORD_BYTES ||
            fdatasync(file) != 0)
            return -1;
        durations_ns[i] = clock_steady_ns() - start_ns;
    }
    qsort(durations_ns, ROUNDS, sizeof *durations_ns, compare_durations);
    size_t middle = ROUNDS / 2;
    return (double)durations_ns[middle] / 1e6;
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: sherd-sync-time PATH\n", stderr);
        return 2;
    }
    int file = open(argv[1], O_WRONLY | O_CREAT | O_EXCL, 0600);
    double append_ms = file >= 0 && unlink(argv[1]) == 0 ? median_ms(file) : -1;
    double overwrite_ms = append_ms >= 0 ? median_ms(file) : -1;
    if (overwrite_ms < 0) {
        perror(argv[1]);
        return 1;
    }
    printf("{\"append_ms\": %.4f, \"overwrite_ms\": %.4f}\n", append_ms, overwrite_ms);
    return 0;
}
