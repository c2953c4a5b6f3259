/* Audits folders of a past, and says what came of it. */
#pragma once

#include "past.h"

/* A node's log and state, either of which a test may replace. */
typedef struct {
    disk *log;
    table *state;
    uint32_t shard;
} exhibit;

enum {
    MAX_EXHIBITS = MAX_PAST_NODES * MAX_PAST_SHARDS + MAX_ERASED
};

typedef struct {
    exhibit exhibits[MAX_EXHIBITS];
    audit_folder folders[MAX_EXHIBITS];
    audit_report report;
} verdict_of_audit;

exhibit exhibit_of(const past *p, uint32_t index);

/* The verdict lasts until the next one, or verdict_forget. */
const verdict_of_audit *audit_exhibits(const past *p, const exhibit *exhibits, size_t count);
const verdict_of_audit *audit_with_atlas(const past *p, const exhibit *exhibits, size_t count,
                                         bytes saved_atlas);
const verdict_of_audit *audit_with_two_atlases(const past *p, const exhibit *e, bytes first,
                                               bytes second);
/* Every node's stores, and its atlas. */
const verdict_of_audit *audit_everything(const past *p);
/* The stores that were erased too, as if an auditor had copied each in time. */
const verdict_of_audit *audit_archive(const past *p);
void verdict_forget(void);

/* Both check that no difference was found. */
void assert_complete(const verdict_of_audit *v);
void assert_unchecked(const verdict_of_audit *v, const char *part);

void assert_difference(const verdict_of_audit *v, const char *check, const char *part);
