/* Recovery: a new term when fewer than q incarnations are left, as after a power cut.
 *
 *     f + 1 notices ─▶ promise on disk ─▶ report ─▶ n reports ─▶ endorse ─▶ n endorsements ─▶ term
 *
 * The enclaves that knew the COMMITs are gone, so a liar can now hide its own. But every commit
 * quorum had an honest member, whose disk holds the prepared certificate, and all n take part.
 *
 * The record decides nothing. It lists the new incarnations and binds them to vote again on the
 * blocks that it adopts, so a record that was completed and then abandoned can do no harm. */

#include "base/memory.h"
#include "consensus/engine.h"

enum {
    MAX_ATTEMPT_LEAP = 1 << 16, /* at once, so that a peer cannot use the numbers up */
    SILENT_TIMEOUTS = 3,
};

void recovery_reset(consensus *c)
{
    c->attempt = 0;
    c->report_sent = false;
    c->draft_record.size = 0;
    for (uint32_t member = 0; member < c->size; member++) {
        c->members[member].report.size = 0;
        c->members[member].endorsed = false;
    }
}

/* From here on this member is no voter in any lower term. It reports for an attempt only once,
 * across restarts too, and so endorses one record for it. */
static void begin_attempt(consensus *c, uint64_t attempt)
{
    recovery_reset(c);
    c->attempt = c->promised = attempt;
    c->stage++;
    c->scratch.size = 0;
    encode_uint(&c->scratch, attempt);
    c->promise_position = write_urgently(c, ENTRY_PROMISE, buffer_bytes(&c->scratch));

    findings own;
    gather_findings(c, false, &own);
    buffer *out = message_start(c, MESSAGE_REPORT);
    encode_uint(out, attempt);
    encode_public_key(out, &c->incarnation);
    encode_bytes(out, buffer_bytes(&c->evidence));
    findings_encode(out, &own);
    buffer_set(&c->members[c->self].report, buffer_bytes(out));
    tell(c, "recovering, attempt %llu: %u members must take part", (unsigned long long)attempt,
         c->size - waivers_append(c, NULL));
    term_send_notices(c);
}

typedef struct {
    uint64_t attempt;
    public_key incarnation;
    bytes evidence;
    findings findings;
} report;

static bool report_decode(decoder *d, report *out)
{
    out->attempt = decode_uint(d);
    out->incarnation = decode_public_key(d);
    out->evidence = decode_bytes(d);
    findings_decode(d, &out->findings);
    return decoder_finished(d);
}

verdict recovery_on_report(consensus *c, message *m)
{
    report r;
    if (!report_decode(&m->fields, &r)) return VERDICT_INVALID;
    if (is_waived(c, m->from)) return VERDICT_DONE;
    if (c->attempt == 0) return VERDICT_EARLY;
    buffer *held = &c->members[m->from].report;
    if (r.attempt < c->attempt || (r.attempt == c->attempt && held->size > 0)) return VERDICT_DONE;

    if (!voter_evidence_holds(c, m->from, r.evidence, &r.incarnation, m->needed) ||
        !findings_check(&r.findings, &c->generation, m->needed))
        return VERDICT_INVALID;
    if (!is_proven(m)) return VERDICT_UNPROVEN;

    if (r.attempt > c->attempt) begin_attempt(c, MIN_OF(r.attempt, c->attempt + MAX_ATTEMPT_LEAP));
    if (r.attempt == c->attempt) buffer_set(held, m->whole);
    return VERDICT_DONE;
}

verdict recovery_on_endorse(consensus *c, message *m)
{
    uint64_t attempt = decode_uint(&m->fields);
    digest record_hash = decode_digest(&m->fields);
    signature signed_as = decode_signature(&m->fields);
    if (!decoder_finished(&m->fields) || attempt == 0) return VERDICT_INVALID;
    if (attempt > c->attempt) return VERDICT_EARLY;
    member_state *peer = &c->members[m->from];
    if (attempt < c->attempt || peer->endorsed) return VERDICT_DONE;

    statement_of_record(&c->scratch, &c->generation, &record_hash);
    claims_add(m->needed, generation_recovery_key(&c->generation, m->from),
               buffer_bytes(&c->scratch), &signed_as);
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    peer->endorsed = true;
    peer->endorsed_record = record_hash;
    peer->endorsement = signed_as;
    return VERDICT_DONE;
}

void recovery_enter(consensus *c, bytes signed_record, const recovery_record *record,
                    uint64_t position)
{
    term_begin(c, record->term, record->keys, (uint32_t)((record->term.attempt - 1) % c->size));
    buffer_set(&c->signed_record, signed_record);
    c->record_position = position;
    c->adopted = record->adopted;
    c->view_since_ms = c->now.steady_ms;
    c->failed_views = 0;
}

static void take_record(consensus *c, bytes signed_record, const recovery_record *record)
{
    recovery_enter(c, signed_record, record, write_urgently(c, ENTRY_RECORD, signed_record));
    tell(c, "recovered in attempt %llu, with %u blocks after block %llu to confirm",
         (unsigned long long)record->term.attempt, record->adopted.count,
         (unsigned long long)record->adopted.floor);
}

verdict recovery_on_record(consensus *c, message *m)
{
    bytes signed_record = decode_bytes(&m->fields);
    recovery_record record;
    if (!decoder_finished(&m->fields) ||
        !signed_record_check(signed_record, &c->generation, &record, m->needed))
        return VERDICT_INVALID;
    if (record.term.attempt <= c->term.attempt) return VERDICT_DONE;
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    take_record(c, signed_record, &record);
    return VERDICT_DONE;
}

void recovery_send_record(consensus *c, uint32_t member)
{
    encode_bytes(message_start(c, MESSAGE_RECORD), buffer_bytes(&c->signed_record));
    message_send(c, member);
}

static void send_endorsement(consensus *c)
{
    const member_state *self = &c->members[c->self];
    buffer *out = message_start(c, MESSAGE_ENDORSE);
    encode_uint(out, c->attempt);
    encode_digest(out, &self->endorsed_record);
    encode_signature(out, &self->endorsement);
    message_broadcast(c);
}

/* NULL if the key has been lost. */
static const key_pair *own_recovery_key(const consensus *c)
{
    const public_key *wanted = generation_recovery_key(&c->generation, c->self);
    if (public_key_equal(wanted, &c->result_key->public)) return c->result_key;
    return public_key_equal(wanted, &c->identity->public) ? c->identity : NULL;
}

/* Every member drafts the same record from the same n reports. */
static void endorse_record(consensus *c)
{
    for (uint32_t member = 0; member < c->size; member++)
        if (c->members[member].report.size == 0 && !is_waived(c, member)) return;

    recovery_record record = {.term = {c->term.generation, c->attempt}};
    findings merged = {0};
    for (uint32_t member = 0; member < c->size; member++) {
        if (is_waived(c, member)) continue;
        message m = message_open(buffer_bytes(&c->members[member].report));
        report r;
        report_decode(&m.fields, &r);
        record.keys[member] = r.incarnation;
        findings_merge(&merged, &r.findings);
    }
    findings_plan(&merged, &c->filler_digest, &record.adopted);
    record_encode(&c->draft_record, &record, c->size);

    member_state *self = &c->members[c->self];
    self->endorsed = true;
    self->endorsed_record = hash_of(buffer_bytes(&c->draft_record));
    statement_of_record(&c->scratch, &c->generation, &self->endorsed_record);
    self->endorsement = signature_make(own_recovery_key(c), buffer_bytes(&c->scratch));
    send_endorsement(c);
}

static bool has_endorsed_draft(const consensus *c, uint32_t member)
{
    return c->members[member].endorsed &&
           digest_equal(&c->members[member].endorsed_record, &c->members[c->self].endorsed_record);
}

static void complete_record(consensus *c)
{
    endorsement signers[MAX_COMMITTEE];
    uint32_t count = 0;
    for (uint32_t member = 0; member < c->size; member++) {
        if (is_waived(c, member)) continue;
        if (!has_endorsed_draft(c, member)) return;
        signers[count++] = (endorsement){member, c->members[member].endorsement};
    }
    buffer signed_record = {0};
    signed_record_start(&signed_record, buffer_bytes(&c->draft_record), signers, count);
    encode_array(&signed_record, c->size - count);
    waivers_append(c, &signed_record);
    recovery_record record;
    bool sound = signed_record_check(buffer_bytes(&signed_record), &c->generation, &record, NULL);
    INVARIANT(sound);
    take_record(c, buffer_bytes(&signed_record), &record);
    buffer_free(&signed_record);
}

void recovery_step(consensus *c)
{
    /* A member that has lost log data could only report less than it owes, so it is missing. */
    if (c->attempt == 0 && term_is_lost(c) && c->whole_position > 0 && own_recovery_key(c) &&
        !is_waived(c, c->self))
        begin_attempt(c, MAX_OF(c->promised, c->term.attempt) + 1);
    if (c->attempt == 0 || !is_durable(c, c->promise_position)) return;

    if (!c->report_sent) broadcast(c, buffer_bytes(&c->members[c->self].report));
    c->report_sent = true;
    if (!c->members[c->self].endorsed) endorse_record(c);
    if (c->members[c->self].endorsed) complete_record(c);
}

void recovery_tick(consensus *c)
{
    if (!c->report_sent) return;
    for (uint32_t member = 0; member < c->size; member++)
        if (member != c->self && !c->members[member].endorsed && !is_waived(c, member))
            send_to_member(c, member, buffer_bytes(&c->members[c->self].report));
    if (c->members[c->self].endorsed) send_endorsement(c);
}

static bool is_silent(const consensus *c, uint32_t member)
{
    return member != c->self &&
           c->now.steady_ms > c->members[member].heard_ms + SILENT_TIMEOUTS * c->timeout_ms;
}

static bool lacks_a_quorum(const consensus *c)
{
    uint32_t voters = 0;
    for (uint32_t member = 0; member < c->size; member++)
        voters += c->members[member].notice.size == 0 && !is_silent(c, member);
    return voters < c->generation.committee->quorum;
}

/* A member that endorsed another record is not named: a liar may have sent it another report. */
bool consensus_awaits(const consensus *c, uint32_t node)
{
    int seat = committee_member_of_node(c->generation.committee, node);
    if (seat < 0 || c->self == NO_SEAT) return false;
    uint32_t member = (uint32_t)seat;
    const member_state *other = &c->members[member];
    if (is_waived(c, member)) return false;
    if (c->attempt > 0)
        return c->members[c->self].endorsed ? !other->endorsed : other->report.size == 0;
    if (term_is_lost(c)) return member == c->self;
    if (is_unformed(c)) return other->notice.size == 0;
    return is_silent(c, member) && lacks_a_quorum(c);
}
