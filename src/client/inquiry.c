#include "client/inquiry.h"

#include <jansson.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"

enum {
    MAX_CACHED_HEADERS = 1024,
    MAX_QUOTED_BYTES = 300,
    /* Nodes that are just starting get this long to take a connection. */
    UNREACHABLE_AFTER_MS = 1500,
    HTTP_OK = 200,
    HTTP_CLIENT_ERRORS = 400,
    HTTP_REQUEST_TIMEOUT = 408,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_SERVER_ERRORS = 500,
    HTTP_GATEWAY_TIMEOUT = 504,
};

void header_cache_free(header_cache *cache)
{
    map_free(&cache->known, NULL);
    claims_free(&cache->scratch);
}

/* Whether the signatures that were just claimed for this certified header hold. */
static bool header_holds(header_cache *cache, bytes certified)
{
    if (map_find(&cache->known, certified)) return true;
    bool holds = claims_verify(&cache->scratch);
    claims_free(&cache->scratch);
    if (!holds) return false;
    if (cache->known.count == MAX_CACHED_HEADERS)
        map_remove_entry(&cache->known, cache->known.first);
    map_insert(&cache->known, certified);
    return true;
}

bool inquiry_start(inquiry *q, const atlas *known, buffer request, bool is_envelope, problem *why)
{
    const genesis *g = atlas_genesis(known);
    *q = (inquiry){
        .atlas = known, .genesis = g, .request = request, .reply.receipt.is_envelope = is_envelope};
    receipt *r = &q->reply.receipt;
    bool sound = is_envelope
                     ? envelope_decode(buffer_bytes(&request), &g->network, &r->envelope, why)
                     : query_decode(buffer_bytes(&request), &g->network, &r->query, why);
    if (!sound) return false;
    q->home = is_envelope ? r->envelope.head.home : r->query.head.home;
    return true;
}

void inquiry_free(inquiry *q)
{
    buffer_free(&q->request);
    buffer_free(&q->proof);
}

void inquiry_redirect(inquiry *q, uint32_t home)
{
    query again = q->reply.receipt.query;
    again.head.home = home;
    random_fill(again.head.nonce, sizeof again.head.nonce);
    buffer request = {0};
    query_encode(&request, &q->genesis->network, &again);

    inquiry before = *q;
    bool sound = inquiry_start(q, before.atlas, request, false, NULL);
    INVARIANT(sound);
    q->trouble = before.trouble;
    q->written = q->met_network = true;
    inquiry_free(&before);
}

/* Sets `trouble` and makes it the failure. */
#define SETTLE(q, ...) (problem_set(&(q)->trouble, __VA_ARGS__), (q)->reply.failure = &(q)->trouble)

static void settle_unknown(inquiry *q)
{
    char id[TRANSACTION_ID_TEXT];
    transaction_id_print(&q->reply.receipt.envelope.id, 0, id);
    SETTLE(q, PROBLEM_UNKNOWN,
           "the outcome is unknown: %.700s. The transaction may have run, or may yet, so do not "
           "repeat it before `sherd tx %s` has settled it",
           q->trouble.message, id);
}

static void settle_not_enrolled(inquiry *q)
{
    char key[2 * PUBLIC_KEY_BYTES + 1];
    hex_encode(public_key_bytes(&q->reply.receipt.envelope.signer), key);
    SETTLE(
        q, PROBLEM_FORBIDDEN,
        "refused: the key %s is not enrolled in this network; sign with one that is (--key FILE)",
        key);
}

static void settle_refusal(inquiry *q, const answer *a)
{
    bool is_envelope = q->reply.receipt.is_envelope;
    if (is_envelope && a->refused == REFUSAL_FORBIDDEN) {
        settle_not_enrolled(q);
    } else if (is_envelope && a->refused == REFUSAL_FORGOTTEN) {
        SETTLE(q, PROBLEM_UNKNOWN,
               "the transaction is too old for shard %u to tell whether it ran, and it will not "
               "run again; read the keys that it writes to find out",
               q->home);
    } else if (is_envelope && a->refused == REFUSAL_TOO_EARLY) {
        /* Whoever holds the bytes can send them again once the shard's time has caught up. */
        problem_set(
            &q->trouble, PROBLEM_UNKNOWN,
            "shard %u finds its expiry too far ahead for now, so check this machine's clock",
            q->home);
        settle_unknown(q);
    } else if (is_envelope && a->refused == REFUSAL_EXPIRED) {
        SETTLE(q, PROBLEM_FORBIDDEN,
               "refused: the transaction expired before shard %u ordered it. It never ran and "
               "never will, so it is safe to repeat; if this recurs, check this machine's clock",
               q->home);
    } else {
        bool mistimed = a->refused == REFUSAL_EXPIRED || a->refused == REFUSAL_FORGOTTEN ||
                        a->refused == REFUSAL_TOO_EARLY;
        SETTLE(q, a->refused == REFUSAL_NO_CONTRACT ? PROBLEM_NOT_FOUND : PROBLEM_FORBIDDEN,
               "shard %u refused: %.*s%s", q->home, BYTES_PRINTF(a->reason),
               mistimed ? "; check this machine's clock" : "");
    }
}

static bool proof_holds(inquiry *q, bytes encoded, header_cache *headers, proof *out, problem *why)
{
    const receipt *r = &q->reply.receipt;
    const digest *asked = r->is_envelope ? &r->envelope.digest : &r->query.digest;
    claims_rewind(&headers->scratch);
    if (!proof_check(encoded, q->atlas, asked, q->home, out, &headers->scratch, why)) return false;
    if (!header_holds(headers, out->certified))
        return FAIL(why, PROBLEM_UNVERIFIED, "a signature does not hold");
    bool suits = r->is_envelope ? answer_suits_envelope(&out->answer, &r->envelope)
                                : answer_suits_query(&out->answer, &r->query);
    return suits || FAIL(why, PROBLEM_UNVERIFIED, "the answer does not suit the request");
}

finding inquiry_hear_proof(inquiry *q, witness from, buffer *body, header_cache *headers)
{
    proof proven;
    if (!proof_holds(q, buffer_bytes(body), headers, &proven, &q->trouble)) {
        bool unchecked = q->trouble.code == PROBLEM_NOT_FOUND;
        problem_add_context(&q->trouble, "%s gave a %s", from.address->authority,
                            unchecked ? "proof without its handovers" : "false proof");
        return unchecked ? FINDING_UNCHECKED : FINDING_USELESS;
    }
    bool refused = proven.answer.kind == ANSWER_REFUSED;
    if (refused && proven.answer.refused == REFUSAL_BUSY) {
        problem_set(&q->trouble, PROBLEM_BUSY, "shard %u is busy", q->home);
        return FINDING_BUSY;
    }
    const receipt *r = &q->reply.receipt;
    if (refused && proven.answer.refused == REFUSAL_WRONG_SHARD && !r->is_envelope &&
        r->query.kind == QUERY_KEY) {
        problem_set(&q->trouble, PROBLEM_BUSY, "the key has left shard %u", q->home);
        return FINDING_MISPLACED;
    }
    q->proof = *body; /* `proven` points into it */
    *body = (buffer){0};
    q->reply.certified = true;
    q->reply.receipt.proof = proven;
    q->reply.encoded_proof = buffer_bytes(&q->proof);
    if (refused) settle_refusal(q, &proven.answer);
    return FINDING_ANSWERED;
}

/* Only for the wording: a key may have been enrolled since genesis, or revoked. */
static bool signer_is_stranger(const inquiry *q)
{
    const genesis *g = q->genesis;
    const public_key *signer = &q->reply.receipt.envelope.signer;
    return q->reply.receipt.is_envelope && !roster_is_admin(atlas_roster(q->atlas), signer) &&
           !public_key_is_among(signer, g->clients, g->client_count);
}

/* Whether an honest node that refuses for this reason would have done so at any time, and so
 * would every other: only then does its word show that the request never ran. A key that is
 * enrolled or revoked meanwhile is the exception. */
static bool is_lasting(int status, problem_code code)
{
    if (status < HTTP_CLIENT_ERRORS || status >= HTTP_SERVER_ERRORS) return false;
    if (status == HTTP_REQUEST_TIMEOUT) return false; /* only this copy was too slow */
    return code == PROBLEM_INVALID || code == PROBLEM_TOO_LARGE || code == PROBLEM_UNSUPPORTED ||
           code == PROBLEM_UNVERIFIED || code == PROBLEM_FORBIDDEN;
}

/* Quotes an RFC 9457 problem into `out`. */
static void quote_problem(const address *from, const exchange *e, problem *out)
{
    json_t *body = json_loadb((const char *)e->body.data, e->body.size, 0, NULL);
    const char *code = json_string_value(json_object_get(body, "code"));
    const char *detail = json_string_value(json_object_get(body, "detail"));
    buffer quoted = {0};
    if (!detail) detail = "no reason given";
    text_append_printable(&quoted, bytes_of(detail, strnlen(detail, MAX_QUOTED_BYTES)));
    problem_set(out, problem_code_named(code ? code : ""), "%s answered %d: %.*s", from->authority,
                e->status, MAX_QUOTED_BYTES, buffer_text(&quoted));
    buffer_free(&quoted);
    json_decref(body);
}

static void settle_agreed_refusal(inquiry *q, const committee *home)
{
    problem_code code = q->trouble.code;
    if (code == PROBLEM_FORBIDDEN && q->reply.receipt.is_envelope && q->maybe_taken) {
        problem_add_context(&q->trouble, "a node may have taken it, but its key is refused now");
        settle_unknown(q);
    } else if (code == PROBLEM_FORBIDDEN && signer_is_stranger(q)) {
        settle_not_enrolled(q);
    } else {
        SETTLE(q, code, "refused by %u of the %u members of shard %u; %s", q->refusals[code],
               home->size, q->home, q->trouble.message);
    }
}

static finding hear_problem(inquiry *q, witness from, exchange *e)
{
    quote_problem(from.address, e, &q->trouble);
    problem_code code = q->trouble.code;
    if (!is_lasting(e->status, code) || !from.is_member) return FINDING_USELESS;

    const committee *home = atlas_newest(q->atlas, q->home);
    if (q->refusers_handover != home->handover) {
        q->refusers_handover = home->handover;
        q->refusers = (endpoint_set){0};
        memset(q->refusals, 0, sizeof q->refusals);
    }
    if (endpoint_set_has(&q->refusers, from.endpoint)) return FINDING_USELESS;
    endpoint_set_add(&q->refusers, from.endpoint);
    if (++q->refusals[code] <= home->faults) return FINDING_USELESS;
    q->maybe_taken = q->maybe_taken || from.others_are_mute;
    settle_agreed_refusal(q, home);
    return FINDING_REFUSED;
}

static bool fail_foreign(const genesis *g, const address *from, const digest *network, problem *why)
{
    char theirs[2 * DIGEST_BYTES + 1];
    char ours[2 * DIGEST_BYTES + 1];
    hex_encode(digest_bytes(network), theirs);
    hex_encode(digest_bytes(&g->network), ours);
    return FAIL(why, PROBLEM_WRONG_NETWORK,
                "wrong network: %s serves the network %s, but the profile's genesis is for the "
                "network %s; use the running network's profile (--profile FILE)",
                from->authority, theirs, ours);
}

/* Whether a node of this network answered. */
static bool check_answerer(const genesis *g, const address *from, const exchange *e, problem *why)
{
    const char *who = from->authority;
    if (!e->written) return FAIL(why, PROBLEM_UNREACHABLE, "cannot connect to %s", who);
    if (e->ending != EXCHANGE_ANSWERED)
        return FAIL(why, PROBLEM_UNREACHABLE, "%s %s", who,
                    e->ending == EXCHANGE_SILENT ? "did not answer" : "broke the connection");
    if (!e->has_network)
        return FAIL(why, PROBLEM_UNREACHABLE, "%s answered %d, but not as a Sherd node", who,
                    e->status);
    return digest_equal(&e->network, &g->network) || fail_foreign(g, from, &e->network, why);
}

bool inquiry_check_fetch(const genesis *g, const address *from, const exchange *e, problem *why)
{
    if (!check_answerer(g, from, e, why)) return false;
    if (e->status == HTTP_OK) return true;
    problem quoted;
    quote_problem(from, e, &quoted);
    return FAIL(why, PROBLEM_FORBIDDEN, "%s", quoted.message);
}

void inquiry_note_unfinished(inquiry *q, const exchange *e)
{
    q->written = q->written || e->written;
}

static void note_meeting(inquiry *q)
{
    q->met_network = true;
    q->met_this_round = true;
}

void inquiry_note_busy(inquiry *q)
{
    q->met_this_round = true;
    if (!q->written) problem_set(&q->trouble, PROBLEM_BUSY, "shard %u is busy", q->home);
}

finding inquiry_hear(inquiry *q, witness from, exchange *e, header_cache *headers)
{
    const char *who = from.address->authority;
    /* What a node once said tells more than that another is down. */
    if (!e->written && q->written) return FINDING_USELESS;
    inquiry_note_unfinished(q, e);
    bool turned_away = e->ending == EXCHANGE_ANSWERED && e->status >= HTTP_CLIENT_ERRORS &&
                       e->status < HTTP_SERVER_ERRORS;
    q->maybe_taken = q->maybe_taken || (e->written && !turned_away);
    if (!check_answerer(q->genesis, from.address, e, &q->trouble)) {
        if (e->written && e->ending != EXCHANGE_ANSWERED) note_meeting(q);
        if (q->trouble.code != PROBLEM_WRONG_NETWORK) return FINDING_USELESS;
        q->foreign = from.address;
        q->foreign_network = e->network;
        q->foreign_members += from.is_member;
        return FINDING_USELESS;
    }

    note_meeting(q);
    switch (e->status) {
    case HTTP_OK: return inquiry_hear_proof(q, from, &e->body, headers);
    case HTTP_TOO_MANY_REQUESTS:
        problem_set(&q->trouble, PROBLEM_BUSY, "%s is busy", who);
        return FINDING_BUSY;
    case HTTP_GATEWAY_TIMEOUT:
        problem_set(&q->trouble, PROBLEM_UNKNOWN, "%s is still waiting for shard %u", who, q->home);
        return FINDING_NOT_YET;
    default: return hear_problem(q, from, e);
    }
}

static void settle_unreachable(inquiry *q)
{
    SETTLE(q, PROBLEM_UNREACHABLE,
           "the network is unreachable: %.700s. Start a local one with `sherd dev up`, or check "
           "that the nodes are running and the profile's endpoints are right",
           q->trouble.message);
}

bool inquiry_end_round(inquiry *q, const address *first, uint64_t age_ms)
{
    bool is_envelope = q->reply.receipt.is_envelope;
    /* A faulty member could claim another network, and pass the envelope on all the same. */
    const committee *home = atlas_newest(q->atlas, q->home);
    bool surely_foreign = !q->met_network && home && q->foreign_members > home->faults;
    bool nobody_met = !q->met_this_round;

    if (q->foreign && (is_envelope ? surely_foreign : nobody_met)) {
        fail_foreign(q->genesis, q->foreign, &q->foreign_network, &q->trouble);
        q->reply.failure = &q->trouble;
    } else if (nobody_met && !(is_envelope && q->written) && age_ms >= UNREACHABLE_AFTER_MS) {
        if (!q->written || q->met_network)
            problem_set(&q->trouble, PROBLEM_UNREACHABLE,
                        "neither %s nor any other endpoint takes connections", first->authority);
        settle_unreachable(q);
    }
    q->met_this_round = false;
    q->foreign = NULL;
    q->foreign_members = 0;
    return q->reply.failure != NULL;
}

void inquiry_give_up(inquiry *q, uint64_t age_ms)
{
    if (q->trouble.message[0] == 0)
        problem_set(&q->trouble, PROBLEM_UNREACHABLE, "no node has replied");
    problem_set(&q->trouble, PROBLEM_UNREACHABLE, "shard %u gave no answer in %.6g s (%.600s)",
                q->home, (double)age_ms / 1000, q->trouble.message);
    if (!q->written)
        settle_unreachable(q);
    else if (q->reply.receipt.is_envelope)
        settle_unknown(q);
    else
        SETTLE(q, PROBLEM_UNREACHABLE,
               "%s. `sherd status` shows which nodes are down; --timeout SECONDS waits longer",
               q->trouble.message);
}
