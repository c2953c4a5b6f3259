/* One page of a scan over all shards, in key order, put together from the shards' own pages.
 *
 * Each of those speaks for some slots, and the first to speak for a slot counts. Once every slot is
 * spoken for, the keys are complete up to the lowest point at which a shard's page was cut. So a
 * cursor is just a key, and holds however slots move between pages or during one. */
#pragma once

#include <jansson.h>

#include "format/answer.h"

typedef struct scan_page scan_page;

scan_page *scan_page_create(uint32_t limit);
void scan_page_destroy(scan_page *p);

/* A slot that no shard has spoken for. False if there is none, and the page is whole. */
bool scan_page_lacks(const scan_page *p, uint32_t *slot);
/* Takes an ANSWER_PAGE. False if it speaks for no new slot. */
bool scan_page_take(scan_page *p, const answer *from_shard);

/* {entries: [{key, value}], cursor}. The cursor is null, or in hexadecimal the key to go on after.
 */
json_t *scan_page_json(const scan_page *p);
