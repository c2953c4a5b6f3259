/* What an atlas knows, and how it checks one handover or roster. atlas_news.c passes them on. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "format/atlas_parts.h"
#include "format/header_parts.h"

static const kept_handover *kept_at(const atlas *a, uint32_t shard, uint64_t handover)
{
    return (const kept_handover *)a->shards[shard]->kept.data + handover;
}

/* `c` is the shard's next committee. */
static void keep(atlas *a, const committee *c, bytes encoded, const result_header *header)
{
    if (!a->shards[c->shard]) a->shards[c->shard] = NEW(succession);
    succession *s = a->shards[c->shard];
    kept_handover kept = {.offset = s->encodings.size, .size = encoded.size};
    if (header) {
        kept.committee_size = encoded.size - 1 - handover_certified(encoded).size;
        kept.signed_by = header->handover;
        kept.height = header->height;
    }
    buffer_append(&s->kept, bytes_of(&kept, sizeof kept));
    buffer_append(&s->encodings, encoded);
    s->newest = *c;
}

atlas *atlas_create(const genesis *g)
{
    atlas *a = NEW(atlas);
    a->genesis = g;
    roster_at_genesis(g, &a->roster);
    for (uint32_t shard = 0; shard < g->shard_count; shard++)
        keep(a, &g->committees[shard], BYTES_EMPTY, NULL);
    return a;
}

void atlas_destroy(atlas *a)
{
    if (!a) return;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        succession *s = a->shards[shard];
        if (!s) continue;
        buffer_free(&s->kept);
        buffer_free(&s->encodings);
        free(s);
    }
    roster_free(&a->roster);
    buffer_free(&a->certified_roster);
    buffer_free(&a->certified_header);
    free(a);
}

const genesis *atlas_genesis(const atlas *a)
{
    return a->genesis;
}

uint64_t atlas_revision(const atlas *a)
{
    return a->revision;
}

const roster *atlas_roster(const atlas *a)
{
    return &a->roster;
}

uint64_t atlas_certified_version(const atlas *a)
{
    return a->certified_version;
}

const char *atlas_node_name(const atlas *a, uint32_t node)
{
    return node < a->roster.node_count ? a->roster.nodes[node].name : "a new node";
}

const committee *atlas_newest(const atlas *a, uint32_t shard)
{
    return atlas_known_count(a, shard) > 0 ? &a->shards[shard]->newest : NULL;
}

bytes atlas_handover(const atlas *a, uint32_t shard, uint64_t handover)
{
    if (handover >= atlas_known_count(a, shard)) return BYTES_EMPTY;
    const kept_handover *kept = kept_at(a, shard, handover);
    if (kept->size == 0) return BYTES_EMPTY;
    return bytes_of(a->shards[shard]->encodings.data + kept->offset, kept->size);
}

/* The encoding of a committee that a known handover installed. */
static bytes installed_by(const atlas *a, uint32_t shard, uint64_t handover)
{
    const kept_handover *kept = kept_at(a, shard, handover);
    return bytes_after(atlas_handover(a, shard, handover), kept->size - kept->committee_size);
}

/* NULL if it is not known. An older one is decoded into `room`. */
static const committee *find_committee(const atlas *a, uint32_t shard, uint64_t handover,
                                       committee *room)
{
    uint64_t count = atlas_known_count(a, shard);
    if (handover >= count) return NULL;
    if (handover == count - 1) return &a->shards[shard]->newest;
    if (handover == 0 && shard < a->genesis->shard_count) return &a->genesis->committees[shard];
    decoder d = decoder_of(installed_by(a, shard, handover));
    committee_decode(&d, a->genesis->attested, room);
    INVARIANT(decoder_finished(&d));
    return room;
}

bool atlas_committee(const atlas *a, uint32_t shard, uint64_t handover, committee *out)
{
    const committee *found = find_committee(a, shard, handover, out);
    if (found && found != out) *out = *found;
    return found != NULL;
}

static bool check_in_office(const atlas *a, const result_header *h, problem *why)
{
    if (h->handover + 1 == atlas_known_count(a, h->shard)) return true;
    uint64_t last_height = kept_at(a, h->shard, h->handover + 1)->height;
    return h->height <= last_height ||
           FAIL(why, PROBLEM_UNVERIFIED,
                "the header has height %" PRIu64 ", and committee %" PRIu64
                " of shard %u handed over at height %" PRIu64,
                h->height, h->handover, h->shard, last_height);
}

bool atlas_check_header(const atlas *a, bytes certified, result_header *out, claims *needed,
                        problem *why)
{
    header_parts parts;
    if (!header_parts_decode(certified, &a->genesis->network, &parts, out, why)) return false;
    committee room;
    const committee *signers = find_committee(a, out->shard, out->handover, &room);
    if (!signers)
        return FAIL(why, PROBLEM_NOT_FOUND,
                    "the header is from committee %" PRIu64
                    " of shard %u, and the handovers that lead to it are missing",
                    out->handover, out->shard);
    return check_in_office(a, out, why) && header_parts_claim(&parts, signers, needed, why);
}

static bool is_known(const atlas *a, const committee *c)
{
    return c->handover < atlas_known_count(a, c->shard);
}

/* As handover_decode, and refuses a rival to a known committee. */
static bool decode_unrivalled(const atlas *a, bytes encoded, result_header *header,
                              committee *successor, problem *why)
{
    if (!handover_decode(encoded, a->genesis, header, successor, why)) return false;
    if (!is_known(a, successor)) return true;
    digest known = hash_of(installed_by(a, successor->shard, successor->handover));
    return digest_equal(&known, &header->successor) ||
           FAIL(why, PROBLEM_UNVERIFIED,
                "the handover installs another committee %" PRIu64
                " of shard %u than the one that is known",
                successor->handover, successor->shard);
}

bool handover_check(const atlas *a, bytes encoded, committee *successor, claims *needed,
                    problem *why)
{
    result_header header;
    return decode_unrivalled(a, encoded, &header, successor, why) &&
           atlas_check_header(a, handover_certified(encoded), &header, needed, why);
}

static bool verify_header(const atlas *a, bytes certified, result_header *out, problem *why)
{
    claims needed = {0};
    bool holds = atlas_check_header(a, certified, out, &needed, why) &&
                 (claims_verify(&needed) ||
                  FAIL(why, PROBLEM_UNVERIFIED, "a signature on shard %u's header does not hold",
                       out->shard));
    claims_free(&needed);
    return holds;
}

bool atlas_learn_handover(atlas *a, bytes encoded, problem *why)
{
    result_header header;
    committee successor;
    if (!decode_unrivalled(a, encoded, &header, &successor, why)) return false;
    if (is_known(a, &successor)) return true;
    if (!verify_header(a, handover_certified(encoded), &header, why)) return false;
    keep(a, &successor, encoded, &header);
    a->revision++;
    return true;
}

static void append_handovers(const atlas *a, uint32_t shard, uint64_t first, uint64_t last,
                             buffer *out)
{
    for (uint64_t handover = first; handover <= last; handover++)
        buffer_append(out, atlas_handover(a, shard, handover));
}

void atlas_append_lineage(const atlas *a, uint32_t shard, uint64_t handover, buffer *out)
{
    INVARIANT(handover < atlas_known_count(a, shard));
    if (shard < a->genesis->shard_count) {
        encode_array(out, handover);
        append_handovers(a, shard, 1, handover, out);
        return;
    }
    uint64_t founder = kept_at(a, shard, 0)->signed_by;
    encode_array(out, founder + 1 + handover);
    append_handovers(a, DIRECTORY_SHARD, 1, founder, out);
    append_handovers(a, shard, 0, handover, out);
}

/* Takes `r` over. */
static void follow_if_newer(atlas *a, roster *r)
{
    if (r->version > a->roster.version) {
        roster_free(&a->roster);
        a->roster = *r;
    } else {
        roster_free(r);
    }
    a->revision++;
}

static bool check_covers_roster(const atlas *a, const result_header *h, bytes encoded_roster,
                                problem *why)
{
    digest hash = hash_of(encoded_roster);
    if (h->shard != DIRECTORY_SHARD || !digest_equal(&hash, &h->roster))
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the roster is not the one that a header of the directory names");
    return h->handover >= a->certified_by ||
           FAIL(why, PROBLEM_UNVERIFIED,
                "the roster is newer than the known one, but from an older committee");
}

bool atlas_learn_roster(atlas *a, bytes encoded_roster, bytes certified, problem *why)
{
    uint64_t version = 0;
    if (!roster_peek_version(encoded_roster, &a->genesis->network, &version, why)) return false;
    if (version <= a->certified_version) return true;

    result_header header;
    roster newer;
    if (!verify_header(a, certified, &header, why) ||
        !check_covers_roster(a, &header, encoded_roster, why) ||
        !roster_decode(encoded_roster, a->genesis, &newer, why))
        return false;
    a->certified_version = version;
    a->certified_by = header.handover;
    buffer_set(&a->certified_roster, encoded_roster);
    buffer_set(&a->certified_header, certified);
    follow_if_newer(a, &newer);
    return true;
}

void atlas_trust_roster(atlas *a, bytes encoded_roster)
{
    uint64_t version = 0;
    roster newer;
    if (roster_peek_version(encoded_roster, &a->genesis->network, &version, NULL) &&
        version > a->roster.version && roster_decode(encoded_roster, a->genesis, &newer, NULL))
        follow_if_newer(a, &newer);
}
