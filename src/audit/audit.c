/* Walks each shard's history, height by height, taking a block from whichever folders have it.
 *
 *     1 ─ executed ─ a  · · gap · ·  b ─ checked, not executed ─ stored state ─ executed ─ last */
#include <stdlib.h>

#include "audit/parts.h"

static bool follow_membership(walk *w)
{
    audit *a = w->audit;
    const ledger_head *head = ledger_last(w->ledger);
    if (!w->is_on_trust) atlas_trust_roster(a->known, ledger_encoded_roster(w->ledger));
    if (head->reopens) opening_reopen(&w->term, w->height, ledger_charter(w->ledger));
    return digest_is_blank(&head->header.successor) ||
           handovers_agree(a, (place){w->first, w->height, w->first_at.block},
                           &ledger_unsealed(w->ledger)->successor);
}

static bool execute(walk *w)
{
    ledger_execute(w->ledger, &w->block, &w->block_digest);
    const ledger_head *head = ledger_last(w->ledger);
    w->counts[AUDITED_EXECUTED]++;
    w->audit->report->shards[w->shard].last_header = w->last_header = head->header_hash;
    w->last_header_height = w->height;
    if (!streams_note_header(w, &head->header_hash) || !follow_membership(w)) return false;
    if (!head->checkpoint) return true;

    buffer described = {0};
    opening_encode(&described, &w->term);
    state_put(w->computed.state, GENERATION_KEY, buffer_bytes(&described));
    buffer_free(&described);
    return scratch_write(w->audit, &w->computed);
}

static bool note_height(void *context, bytes key, bytes value)
{
    (void)value;
    *(uint64_t *)context = load_big_endian(key.data + INDEX_SHARD_BYTES, 8);
    return false;
}

/* The last height before the next block, or that of the next stored state if it comes sooner. */
static uint64_t end_of_gap(const walk *w, uint64_t last_height)
{
    uint64_t next = last_height + 1;
    index_key from = index_key_of(INDEX_PLACING, w->shard, w->height, 0);
    state_scan(w->audit->index.state, bytes_of(&from, INDEX_SHARD_BYTES),
               bytes_of(&from, sizeof from), note_height, &next);
    uint64_t end = next - 1;
    for (size_t i = 0; i < w->source_count; i++) {
        uint64_t stored = w->sources[i]->folder->state_height;
        if (stored >= w->height) end = MIN_OF(end, stored);
    }
    return MAX_OF(end, w->height);
}

static void stop_executing(walk *w)
{
    ledger_close(w->ledger);
    w->ledger = NULL;
    scratch_close(&w->computed);
}

static void pass_gap(walk *w, uint64_t last_height)
{
    uint64_t end = end_of_gap(w, last_height);
    unchecked(w->audit,
              "blocks %" PRIu64 " to %" PRIu64 " of shard %u are in none of the folders: they were "
              "pruned, or passed over by a state transfer",
              w->height, end, w->shard);
    stop_executing(w);
    w->height = end;
    w->is_in_term = false;
}

static void list_omissions(const walk *w)
{
    audit *a = w->audit;
    uint64_t unexecuted = w->counts[AUDITED_BLOCKS] - w->counts[AUDITED_EXECUTED];
    if (unexecuted > 0)
        unchecked(a,
                  "%" PRIu64
                  " blocks of shard %u were not executed again, for want of the state before them",
                  unexecuted, w->shard);
    if (w->certificates_unchecked > 0)
        unchecked(a,
                  "%" PRIu64 " certificates of shard %u were not checked: the block that opened "
                  "their term is missing, or was not executed",
                  w->certificates_unchecked, w->shard);
    uint64_t signed_by_strangers = w->items_unchecked;
    for (size_t i = 0; i < w->source_count; i++)
        signed_by_strangers += w->sources[i]->roots_unchecked;
    if (signed_by_strangers > 0)
        unchecked(a,
                  "%" PRIu64
                  " batches, bulletins or checkpoints of shard %u are signed by nodes or "
                  "committees that no folder's atlas file knows",
                  signed_by_strangers, w->shard);
    uint64_t height = w->counts[AUDITED_HEIGHT];
    uint64_t prepared = height;
    for (size_t i = 0; i < w->source_count; i++)
        if (w->sources[i]->last_prepared_in == w->term.generation)
            prepared = MAX_OF(prepared, w->sources[i]->last_prepared);
    if (prepared > height)
        unchecked(a,
                  "blocks %" PRIu64 " to %" PRIu64
                  " of shard %u were being voted on, and none of the folders has their decision",
                  height + 1, prepared, w->shard);
}

/* This waits for the walk, which shows whether a false handover made a true certificate fail. */
static bool report_false_roots(const walk *w)
{
    for (size_t i = 0; i < w->source_count; i++) {
        const certified_root *root = &w->sources[i]->false_root;
        if (root->at != 0)
            return differs(w->audit, "root", (place){w->sources[i], root->named.height, root->at},
                           "the checkpoint's certificate is false");
    }
    return true;
}

static bool follow(walk *w, uint64_t last_height)
{
    audit *a = w->audit;
    if (!scratch_write(a, &a->index) || !scratch_open(a, &w->computed, NULL, a->why)) return false;
    w->ledger = ledger_open(a->genesis, &w->founding, w->computed.state, a->why);
    if (!w->ledger) return false;
    w->last_header = a->genesis->network;
    opening_at_start(a->genesis, &w->founding, &w->term);

    for (w->height = 1; w->height <= last_height; w->height++) {
        if (a->host->progress)
            a->host->progress(a->host->context, w->shard, w->height, last_height);
        if (!blocks_check(w)) return false;
        if (!w->first) pass_gap(w, last_height);
        if (w->ledger && !execute(w)) return false;
        if (!stored_compare(w)) return false;
        w->counts[AUDITED_HEIGHT] = w->height;
    }
    if (!report_false_roots(w)) return false;
    list_omissions(w);
    return true;
}

static bool read_and_follow(walk *w)
{
    audit *a = w->audit;
    if (!roster_first_charter(atlas_roster(a->known), a->genesis, w->shard, &w->founding)) {
        unchecked(a, "nothing of shard %u was checked: no folder's atlas file has its founding",
                  w->shard);
        return true;
    }
    w->counts[AUDITED_FOLDERS] = w->source_count;
    if (!handovers_agree(a, (place){w->sources[0], 0, 0}, &w->founding.committee)) return false;
    /* The states come first, for the handovers in them. */
    for (size_t i = 0; i < w->source_count; i++)
        if (!stored_open(w, w->sources[i])) return false;
    uint64_t last_height = 0;
    for (size_t i = 0; i < w->source_count; i++) {
        source *s = w->sources[i];
        if (!source_read_log(a, s) || !stored_check_anchor(a, s)) return false;
        last_height = MAX_OF(last_height, MAX_OF(s->folder->last_height, s->folder->state_height));
    }
    return follow(w, last_height);
}

static bool audit_shard_of(audit *a, uint32_t shard)
{
    walk w = {.audit = a,
              .shard = shard,
              .counts = a->report->shards[shard].counts,
              .sources = NEW_ARRAY(source *, a->source_count)};
    for (size_t i = 0; i < a->source_count; i++)
        if (a->sources[i].shard == shard) w.sources[w.source_count++] = &a->sources[i];
    bool sound = w.source_count == 0 || read_and_follow(&w);

    stop_executing(&w);
    for (size_t i = 0; i < w.source_count; i++) source_close(w.sources[i]);
    buffer_free(&w.block_entry);
    free(w.sources);
    return sound;
}

static bool identify_sources(audit *a)
{
    bool any = false;
    for (size_t i = 0; i < a->source_count; i++) {
        audit_folder *f = &a->input->folders[i];
        a->sources[i] = (source){.folder = f, .number = (uint32_t)i, .shard = f->shard};
        if (!source_identify(a, &a->sources[i])) return false;
        any |= a->sources[i].shard != NO_SHARD;
    }
    return any ||
           FAIL(a->why, PROBLEM_NOT_FOUND,
                "no folder has a log with anything in it, so there is nothing to audit; name "
                "the folder of a node that keeps a shard");
}

bool audit_run(const genesis *g, const audit_input *input, const audit_host *host,
               audit_report *out, problem *why)
{
    *out = (audit_report){.shards = NEW_ARRAY(audit_shard, MAX_SHARDS)};
    audit a = {g,
               input,
               host,
               out,
               why,
               NEW_ARRAY(source, input->folder_count),
               .source_count = input->folder_count,
               .known = atlas_create(g)};
    bool sound = scratch_open(&a, &a.index, NULL, why) && handovers_learn_atlases(&a) &&
                 identify_sources(&a);
    for (uint32_t shard = 0; sound && shard < MAX_SHARDS; shard++)
        sound = audit_shard_of(&a, shard);
    /* The last write reports any read of the index that failed, and so found nothing. */
    sound = sound && streams_compare(&a) && handovers_compare(&a) && scratch_write(&a, &a.index);

    scratch_close(&a.index);
    claims_free(&a.needed);
    atlas_destroy(a.known);
    free(a.sources);
    return sound || out->difference.check;
}

void audit_report_free(audit_report *report)
{
    free(report->shards);
    buffer_free(&report->unchecked);
}
