/* sherd keygen: makes a key for a client, an admin or a node. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/output.h"
#include "format/json.h"
#include "os/file.h"

/* Takes the name in one step, so that two runs cannot both have it. */
static bool claim_path(const char *path, problem *why)
{
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (descriptor < 0 && errno == EEXIST)
        return FAIL(why, PROBLEM_INVALID, "%s exists, and may hold a key; name a new file", path);
    if (descriptor < 0)
        return FAIL(why, PROBLEM_INVALID, "cannot write %s: %s; name another file", path,
                    strerror(errno));
    close(descriptor);
    return true;
}

static exit_status run(const invocation *in)
{
    const char *path = in->arguments[0];
    problem why;
    if (!claim_path(path, &why)) return output_failure(&why);

    key_pair keys;
    char hex[2 * PUBLIC_KEY_BYTES + 1];
    key_pair_generate(&keys);
    hex_encode(public_key_bytes(&keys.public), hex);
    bool written = key_file_write(path, &keys, &why);
    key_pair_erase(&keys);
    if (!written) {
        unlink(path);
        return output_failure(&why);
    }
    if (in->json)
        output_json(json_pack("{s:s, s:o}", "public_key", hex, "file",
                              json_of_string(bytes_of_text(path))));
    else
        output_line("%s", hex);
    return STATUS_DONE;
}

const command keygen_command = {
    .name = "keygen",
    .arguments = "FILE",
    .summary = "Make a key, and print its public half",
    .details = "Writes an Ed25519 key that only its owner can read. It never overwrites a file.",
    .example = "sherd keygen alice.pem",
    .common = COMMON_JSON,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run,
};
