/* What clients send to a test cluster, and what they expect back. Views last until it stops. */
#pragma once

#include "ledger/cluster.h"

typedef struct {
    request_id id;
    item_kind kind;
    bytes encoded;
} request;

/* The contract that most tests use. cluster_with_kv deploys it as "kv". */
extern const char KV_CONTRACT[];
cluster *cluster_with_kv(uint32_t shards, uint64_t checkpoint_blocks);
cluster *with_kv(cluster *c);

/* The `index`th of some short keys that `shard` owns. They all start with "k". */
const char *key_on(cluster *c, uint32_t shard, uint32_t index);

/* Signs an envelope. A script is words between spaces: CONTRACT.FUNCTION and its arguments, with
 * "&" between calls and "|" between transactions. A word that starts with a digit, "[" or a quote
 * is JSON, as are true and false, and any other is text. The whole script stands `copies` times. */
request envelope_of(cluster *c, request_head head, uint32_t copies, const char *script);
request_head head_for(cluster *c, uint32_t home);

/* Each of these adds a request to the next block of its home. */
request send_request(cluster *c, request r);
__attribute__((format(printf, 3, 4))) request submit(cluster *c, uint32_t home, const char *script,
                                                     ...);
__attribute__((format(printf, 4, 5))) request
submit_copies(cluster *c, uint32_t home, uint32_t copies, const char *script, ...);
request submit_deployment(cluster *c, uint32_t home, const char *name, const char *source);
request ask(cluster *c, uint32_t home, query q);
request ask_key(cluster *c, const char *contract, const char *key);
/* `after` may be NULL. */
request ask_page(cluster *c, uint32_t home, const char *prefix, const char *after, uint32_t limit);

/* Leaves `key` granted to `home` for one transaction, until that shard hears of it. */
request hold(cluster *c, uint32_t home, const char *key);

bool is_answered(cluster *c, request r);
/* These fail the test unless the request has an answer of the right kind. */
const answer *answer_to(cluster *c, request r, answer_kind kind);
outcome outcome_of(cluster *c, request r, uint32_t index);
const char *json_text(cluster *c, bytes encoded_value);

/* `results` is the JSON array of the calls' results. */
void assert_committed(cluster *c, request r, const char *results);
void assert_all_committed(cluster *c, request r);
void assert_aborted(cluster *c, request r, const char *part_of_error);
void assert_refused(cluster *c, request r, refusal expected);

/* These settle the cluster first. */
void assert_kv(cluster *c, const char *key, const char *expected_json);
const answer *shard_status(cluster *c, uint32_t shard);
/* Once copies have run out, no shard has a transaction, a lock or a packet left, or wants a block.
 */
void assert_at_rest(cluster *c);
