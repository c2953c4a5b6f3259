/* One libFuzzer program with a target for each decoder. SHERD_FUZZ_TARGET names the one to run.
 * Seeds come from the project's own encoders when it starts, so no corpus is kept. */
#pragma once

#include <jansson.h>

#include "base/memory.h"
#include "format/codec.h"
#include "support/test.h"

/* NAME_seed prepares the target, and calls fuzz_add_seed. NAME_try says whether the input was
 * accepted, which every seed must be: else the target would never get past its first check. */
#define TARGET(name, runs)                                                                         \
    void name##_seed(void);                                                                        \
    bool name##_try(bytes input);
#include "targets.h"
#undef TARGET

void fuzz_add_seed(bytes seed);
/* Adds the buffer's contents, and frees it. */
void fuzz_take_seed(buffer *seed);
bool fuzz_is_seed(bytes input);

/* Asserts that `again` holds the input, and empties it. Always true. */
bool fuzz_came_back(buffer *again, bytes input);
/* Asserts that it can be written as text, and releases it. */
void fuzz_show(json_t *json);

/* Writes a file in the run's own folder. The path lasts until the next call. */
const char *fuzz_write_file(const char *name, bytes contents);

/* Makes every signature by these keys hold, as for a liar that has them. Borrows them. */
void fuzz_give_keys(const public_key *keys, size_t count);
