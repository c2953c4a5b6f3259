/* Reads a contract's keys from all shards in key order, holding one certified page for each.
 *
 * It misses and repeats nothing while slots move. Each slot is spoken for by one page, and a key is
 * given only while all of them are. So every slot has been read up to the last key given, and any
 * shard can take over from there. The roster only says whom to ask: the pages prove who owns what.
 */
#pragma once

#include "client/client.h"

/* The views last for the call. Returns whether to go on. It must not use the client. */
typedef bool (*scan_visitor)(void *context, bytes key, bytes encoded_value);

/* Blocks. `q` gives the contract, the prefix and the size of a page. */
bool client_scan(client *c, const query *q, scan_visitor visit, void *context, problem *why);
