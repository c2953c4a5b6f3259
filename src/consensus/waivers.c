/* A recovery needs every member. When one is gone for good, or has lost its log, the admins may
 * sign a waiver in its place (format/waiver.h), and take on the risk that only that member knew of
 * some decided block. At least q members must be left, so that any two recoveries still meet.
 *
 * So a member holds only n - q waivers, the newest, and the admins can mend a wrong one. That does
 * not revoke it: waivers are not logged, and a record that rests on an older one still holds. */
#include "consensus/engine.h"
#include "format/waiver.h"

bool is_waived(const consensus *c, uint32_t member)
{
    return c->members[member].waiver.size > 0;
}

uint32_t waivers_append(const consensus *c, buffer *out)
{
    uint32_t count = 0;
    for (uint32_t member = 0; member < c->size; member++) {
        if (out) buffer_append(out, buffer_bytes(&c->members[member].waiver));
        count += is_waived(c, member);
    }
    return count;
}

void waivers_send(consensus *c)
{
    for (uint32_t member = 0; member < c->size; member++) {
        if (!is_waived(c, member)) continue;
        encode_bytes(message_start(c, MESSAGE_WAIVER), buffer_bytes(&c->members[member].waiver));
        message_broadcast(c);
    }
}

static uint32_t most_waivers(const consensus *c)
{
    return c->size - c->generation.committee->quorum;
}

static bool decode_applicable(const consensus *c, bytes encoded, waiver *w, claims *needed,
                              problem *why)
{
    if (!waiver_check(encoded, &c->generation.genesis->network, c->generation.charter, w, needed,
                      why))
        return false;
    const committee *members = c->generation.committee;
    if (w->generation != c->term.generation)
        return FAIL(why, PROBLEM_INVALID,
                    "the waiver is for term %llu of shard %u, and this is term %llu of shard %u; "
                    "see `sherd status`, and sign a new one if the shard is still stopped",
                    (unsigned long long)w->generation, w->shard,
                    (unsigned long long)c->term.generation, members->shard);
    return most_waivers(c) > 0 ||
           FAIL(why, PROBLEM_FORBIDDEN,
                "a recovery needs all of shard %u's %u members; bring back that one's folder",
                members->shard, members->size);
}

/* Members break a tie, so that every node keeps the same waivers. */
static bool is_held_one_older(const consensus *c, uint32_t held, uint64_t issued_ms,
                              uint32_t member)
{
    uint64_t held_ms = c->members[held].waiver_issued_ms;
    return held_ms < issued_ms || (held_ms == issued_ms && held < member);
}

/* The member whose waiver must give way to one for `member`, or c->size if there is room. */
static uint32_t rival_of(const consensus *c, uint32_t member)
{
    if (is_waived(c, member)) return member;
    uint32_t oldest = c->size;
    if (waivers_append(c, NULL) < most_waivers(c)) return oldest;
    for (uint32_t held = 0; held < c->size; held++)
        if (is_waived(c, held) &&
            (oldest == c->size ||
             is_held_one_older(c, held, c->members[oldest].waiver_issued_ms, oldest)))
            oldest = held;
    return oldest;
}

static verdict consider(consensus *c, bytes encoded, const waiver *w, const claims *needed)
{
    if (!claims_proven(needed)) return VERDICT_UNPROVEN;
    uint32_t rival = rival_of(c, w->member);
    if (rival < c->size && !is_held_one_older(c, rival, w->issued_ms, w->member))
        return VERDICT_DONE;

    member_state *waived = &c->members[w->member];
    if (rival < c->size) c->members[rival].waiver.size = 0;
    buffer_set(&waived->waiver, encoded);
    waived->waiver_issued_ms = w->issued_ms;
    waivers_send(c);
    if (rival == w->member) return VERDICT_DONE;

    waived->waived_ms = c->now.steady_ms;
    tell(c, "the admins have waived %s for this term's recovery", name_of(c, w->member));
    if (rival < c->size) tell(c, "the older waiver for %s no longer counts", name_of(c, rival));
    /* The record will be another one, and a member endorses only one for each attempt. */
    recovery_reset(c);
    return VERDICT_DONE;
}

verdict consensus_on_waiver(consensus *c, bytes encoded, claims *needed, problem *why)
{
    waiver w;
    if (!decode_applicable(c, encoded, &w, needed, why)) return VERDICT_INVALID;
    verdict given = consider(c, encoded, &w, needed);
    if (given != VERDICT_DONE || is_waived(c, w.member)) return given;
    problem_set(why, PROBLEM_FORBIDDEN,
                "shard %u can waive %u of its members, and holds newer waivers than this one; "
                "check this machine's clock, and sign a new one",
                w.shard, most_waivers(c));
    return VERDICT_INVALID;
}

verdict waivers_on_waiver(consensus *c, message *m)
{
    bytes encoded = decode_bytes(&m->fields);
    if (!decoder_finished(&m->fields)) return VERDICT_INVALID;
    for (uint32_t member = 0; member < c->size; member++)
        if (bytes_equal(buffer_bytes(&c->members[member].waiver), encoded)) return VERDICT_DONE;
    waiver w;
    if (!decode_applicable(c, encoded, &w, m->needed, NULL)) return VERDICT_INVALID;
    return consider(c, encoded, &w, m->needed);
}
