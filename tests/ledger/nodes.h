/* What the nodes of a test cluster tell its shards, and what its admins ask of it. */
#pragma once

#include "ledger/requests.h"

/* The measurement of every node's enclave is this byte and then zeros. */
enum {
    TEST_MEASUREMENT = 7
};

/* What an honest node would say now. Views last until the cluster stops. A READY has the key of the
 * node's seat, or else a new one; `seat_shard` may be the shard that is being founded. */
bulletin ready_of(cluster *c, uint32_t seat_shard, uint32_t node);
bulletin seal_of(cluster *c, uint32_t shard);
bulletin registration_of(cluster *c, uint32_t node);
/* Its value is `first_byte`, and then what follows from the challenge. */
bulletin draw_of(cluster *c, uint32_t node, uint8_t first_byte);
bulletin close_of(cluster *c, uint32_t node);
public_key some_key(uint64_t number);

/* Adds it to its shard's next block, wanted or not. */
void post(cluster *c, bulletin b);
/* Each checks what ledger_wants_bulletin says, orders the bulletin in a block, and checks that it
 * is not wanted after that. */
void tell_shard(cluster *c, bulletin b);
void tell_in_vain(cluster *c, bulletin b);

/* Posts what the nodes that are present have to say, and returns whether there was anything. */
bool nodes_speak(cluster *c);
/* Settles the cluster, and lets the nodes speak, until neither has more to do. */
void nodes_settle(cluster *c);
/* The same again and again, while that much time passes. */
void nodes_wait(cluster *c, uint64_t wait_ms);
ledger_progress progress_of(cluster *c, uint32_t shard);

/* add_node or rekey_node, with the keys of test node `index`. */
request submit_node(cluster *c, const char *function, const char *name, uint32_t index);
/* Adds that many nodes, by a single admin, and names them for their numbers. */
void add_nodes(cluster *c, uint32_t count);
/* Calls the built-in contract at shard 0, and makes one block there. */
__attribute__((format(printf, 2, 3))) request govern(cluster *c, const char *script, ...);
/* In quotes, for a script. */
const char *hex_argument(cluster *c, bytes binary);
const char *key_argument(cluster *c, key_role role, uint32_t index);

/* `expected` is the nodes' numbers in order, between spaces. */
void assert_nodes(const member_list *nodes, const char *expected);
void assert_members(cluster *c, uint32_t shard, const char *expected);
/* The results of a committed transaction, as JSON. */
const char *results_of(cluster *c, request r);
/* A value of the built-in contract; empty if there is none. */
bytes system_value(cluster *c, const char *key);
