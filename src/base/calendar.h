/* Times as people and other programs write them. */
#pragma once

#include "base/bytes.h"

/* Reads an RFC 3339 time, or a date for its start in UTC, as seconds since 1970. It drops a
 * fraction of a second, and refuses a time with no offset from UTC. */
bool calendar_read_time(bytes text, int64_t *out_s);
