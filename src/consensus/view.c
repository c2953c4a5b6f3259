/* The view change.
 *
 * With n = 2f + 1, two quorums may share a single member, and it may lie. So the enclave itself
 * reports every COMMIT that it has signed, and a report counts only with findings that cover it: a
 * mark as high as the enclave's, and a prepared certificate at least as recent as each COMMIT above
 * that. A VIEW-CHANGE is one covered report. A NEW-VIEW is q of them under their merged findings,
 * from which every member works out the same blocks to propose again. */
#include "base/memory.h"
#include "consensus/engine.h"

void view_begin(consensus *c, uint64_t view, bool changing)
{
    c->view = view;
    c->changing_view = changing;
    c->view_message.size = 0;
    c->view_position = 0;
    c->carried = (plan){.floor = c->generation.base};
    c->last_proposed = 0;
    c->closing_proposed = false;
    c->stalled_since_ms = NEVER;
    if (view > 0) c->view_since_ms = c->now.steady_ms;
    c->reign++;
    c->stage++;
    window_clear_view(&c->window);
    for (uint32_t member = 0; member < c->size; member++) c->members[member].view_change.size = 0;
}

static void report_encode(buffer *out, uint32_t member, const commit_report *report,
                          const signature *signed_as)
{
    encode_array(out, 4);
    encode_uint(out, member);
    encode_uint(out, report->low_mark);
    encode_array(out, report->commit_count);
    for (uint32_t i = 0; i < report->commit_count; i++) ballot_encode(out, &report->commits[i]);
    encode_signature(out, signed_as);
}

static endorsement report_decode(decoder *d, const consensus *c, commit_report *report)
{
    endorsement signer;
    decode_tuple(d, 4);
    signer.member = decode_below(d, c->size);
    report->low_mark = decode_uint(d);
    report->commit_count = (uint32_t)decode_array(d, WINDOW_SLOTS);
    for (uint32_t i = 0; i < report->commit_count; i++) report->commits[i] = ballot_decode(d);
    signer.signed_as = decode_signature(d);
    return signer;
}

static bool covers(const findings *f, const commit_report *report)
{
    if (report->low_mark > f->floor.sequence) return false;
    for (uint32_t i = 0; i < report->commit_count; i++) {
        const ballot *commit = &report->commits[i];
        if (commit->sequence <= f->floor.sequence) continue;
        const certificate *prepared = findings_at(f, commit->sequence);
        if (!prepared || prepared->ballot.view < commit->view) return false;
    }
    return true;
}

typedef struct {
    uint64_t view;
    size_t report_count;
    bytes reports; /* end to end */
    findings findings;
} view_message;

static bool view_message_decode(decoder *d, view_message *out)
{
    out->view = decode_uint(d);
    decoder reports = decoder_of(decode_item(d, 4));
    out->report_count = decode_array(&reports, MAX_COMMITTEE);
    out->reports = reports.rest;
    findings_decode(d, &out->findings);
    return decoder_finished(d) && !reports.fault;
}

static void view_message_encode(consensus *c, message_type type, const view_message *v)
{
    buffer *out = message_start(c, type);
    encode_uint(out, v->view);
    encode_array(out, v->report_count);
    buffer_append(out, v->reports);
    findings_encode(out, &v->findings);
}

/* The reports must be from distinct members, none of them below `*member`, which is left at the
 * last. */
static bool view_message_check(consensus *c, const view_message *v, uint32_t *member,
                               claims *needed)
{
    for (size_t i = 0; i < WINDOW_SLOTS; i++) {
        const certificate *prepared = &v->findings.prepared[i];
        if (prepared->encoded.size > 0 &&
            (term_compare(prepared->term, c->term) != 0 || prepared->ballot.view >= v->view))
            return false;
    }
    decoder d = decoder_of(v->reports);
    for (size_t i = 0; i < v->report_count; i++) {
        commit_report report = {.view = v->view};
        endorsement signer = report_decode(&d, c, &report);
        if (d.fault || signer.member < *member + (i > 0) || !covers(&v->findings, &report))
            return false;
        *member = signer.member;
        c->scratch.size = 0;
        statement_of_view_change(&c->scratch, &c->generation.genesis->network,
                                 c->generation.committee->shard, c->term, &report);
        claims_add(needed, &c->keys[signer.member], buffer_bytes(&c->scratch), &signer.signed_as);
    }
    return findings_check(&v->findings, &c->generation, needed);
}

verdict view_on_change(consensus *c, message *m)
{
    view_message v;
    if (!view_message_decode(&m->fields, &v) || v.report_count != 1 ||
        leader_of(c, v.view) != c->self)
        return VERDICT_INVALID;
    if (v.view > c->view) return VERDICT_EARLY;
    buffer *held = &c->members[m->from].view_change;
    if (v.view < c->view || !c->changing_view || held->size > 0) return VERDICT_DONE;

    uint32_t member = 0;
    if (!view_message_check(c, &v, &member, m->needed) || member != m->from) return VERDICT_INVALID;
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    buffer_set(held, m->whole);
    return VERDICT_DONE;
}

bool view_start(consensus *c, bytes new_view)
{
    message m = message_open(new_view);
    view_message v;
    if (!view_message_decode(&m.fields, &v)) return false;
    view_begin(c, v.view, false);
    findings_plan(&v.findings, &c->filler_digest, &c->carried);
    buffer_set(&c->view_message, new_view);
    c->tick_ms = 0; /* to fetch at once whatever the plan needs */
    return true;
}

static void take_new_view(consensus *c, bytes new_view)
{
    view_start(c, new_view);
    voter_note_view(c);
    tell(c, "view %llu has begun, led by %s", (unsigned long long)c->view,
         name_of(c, leader_of(c, c->view)));
}

/* A NEW-VIEW proves itself, so any member may pass it on. */
verdict view_on_new(consensus *c, message *m)
{
    view_message v;
    if (!view_message_decode(&m->fields, &v) || v.report_count != c->generation.committee->quorum)
        return VERDICT_INVALID;
    if (v.view < c->view || (v.view == c->view && !c->changing_view)) return VERDICT_DONE;

    uint32_t member = 0;
    if (!view_message_check(c, &v, &member, m->needed)) return VERDICT_INVALID;
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    take_new_view(c, m->whole);
    return VERDICT_DONE;
}

static void send_view_change(consensus *c)
{
    uint32_t leader = leader_of(c, c->view);
    if (leader == c->self)
        buffer_set(&c->members[leader].view_change, buffer_bytes(&c->view_message));
    else
        send_to_member(c, leader, buffer_bytes(&c->view_message));
}

static void move_signer(consensus *c)
{
    view_message v = {.view = c->view, .report_count = 1};
    gather_findings(c, true, &v.findings);
    commit_report report;
    signature signed_as;
    if (!voter_change_view(c, &v.findings, &report, &signed_as) || !c->changing_view) return;

    c->scratch.size = 0;
    report_encode(&c->scratch, c->self, &report, &signed_as);
    v.reports = buffer_bytes(&c->scratch);
    view_message_encode(c, MESSAGE_VIEW_CHANGE, &v);
    buffer_set(&c->view_message, buffer_bytes(&c->outgoing));
    send_view_change(c);
}

static void announce_view(consensus *c)
{
    uint32_t quorum = c->generation.committee->quorum;
    uint32_t held = 0;
    for (uint32_t member = 0; member < c->size; member++)
        held += c->members[member].view_change.size > 0;
    if (held < quorum) return;

    view_message merged = {.view = c->view};
    c->scratch.size = 0;
    for (uint32_t member = 0; merged.report_count < quorum; member++) {
        if (c->members[member].view_change.size == 0) continue;
        message m = message_open(buffer_bytes(&c->members[member].view_change));
        view_message v;
        view_message_decode(&m.fields, &v);
        buffer_append(&c->scratch, v.reports);
        if (merged.report_count++ == 0) merged.findings = v.findings;
        findings_merge(&merged.findings, &v.findings);
    }
    merged.reports = buffer_bytes(&c->scratch);
    view_message_encode(c, MESSAGE_NEW_VIEW, &merged);
    message_broadcast(c);
    take_new_view(c, buffer_bytes(&c->outgoing));
}

void view_step(consensus *c)
{
    if (voter_is_ready(c) && c->signer.view < c->view) move_signer(c);
    if (is_voter(c) && c->changing_view && leader_of(c, c->view) == c->self) announce_view(c);
}

void view_tick(consensus *c)
{
    watch_send_wants(c);
    if (c->changing_view && c->view_message.size > 0) send_view_change(c);
}
