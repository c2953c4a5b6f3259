/* The liars of a plot in a view change. They send every kind of VIEW-CHANGE that would hide a
 * decided block, or as leaders every such NEW-VIEW, and a moment later a true one, so that the plot
 * can go on. */
#include "base/memory.h"
#include "consensus/engine.h"
#include "sim/forgery.h"
#include "sim/plot.h"

typedef enum {
    STORY_STRIPPED,  /* the report's COMMITs are cut out */
    STORY_CLONED,    /* a second enclave reports none */
    STORY_OUTDATED,  /* the true report, with the oldest certificates */
    STORY_UNCOVERED, /* or with none */
    STORY_TOO_FEW,   /* one report short of a quorum */
    STORY_REPEATED,  /* the same, with one of them twice */
    STORY_TRUE,
} story;

static void append_report(const plot *p, const consensus *c, uint32_t member, story told,
                          buffer *out)
{
    machine *liar = plot_member(p, member);
    signed_report r = told == STORY_CLONED ? forge_cloned_report(liar, p->shard, c->term, c->view)
                                           : liar->holdings[p->shard].report;
    if (told == STORY_STRIPPED) r.contents.commit_count = 0;
    encode_array(out, 4);
    encode_uint(out, member);
    encode_uint(out, r.contents.low_mark);
    encode_array(out, r.contents.commit_count);
    for (uint32_t i = 0; i < r.contents.commit_count; i++)
        ballot_encode(out, &r.contents.commits[i]);
    encode_signature(out, &r.signed_as);
}

static findings findings_for(const plot *p, const consensus *c, story told)
{
    findings known = puppets_findings(p, c, c->view, told == STORY_TRUE);
    return told == STORY_TRUE || told == STORY_OUTDATED ? known : (findings){.floor = known.floor};
}

static buffer view_message_for(const consensus *c, message_type type, uint32_t report_count)
{
    buffer out = {0};
    encode_uint(&out, type);
    term_encode(&out, c->term);
    encode_uint(&out, c->view);
    encode_array(&out, report_count);
    return out;
}

static void send_view_changes(plot *p, const consensus *c, story told)
{
    findings known = findings_for(p, c, told);
    for (uint32_t liar = 0; liar < p->size; liar++) {
        if (!has_member(p->liars, liar)) continue;
        buffer out = view_message_for(c, MESSAGE_VIEW_CHANGE, 1);
        append_report(p, c, liar, told, &out);
        findings_encode(&out, &known);
        puppets_send(p, liar, 1U << leader_of(c, c->view), &out);
    }
}

/* An honest member's report for this view, or nothing if none has come. */
static bytes heard_report(const plot *p, const consensus *c, uint32_t member, findings *found)
{
    message m = message_open(buffer_bytes(&p->view_changes[member]));
    if (decode_uint(&m.fields) != c->view || term_compare(m.term, c->term) != 0) return BYTES_EMPTY;
    decode_tuple(&m.fields, 1);
    bytes report = decode_item(&m.fields, 3);
    findings_decode(&m.fields, found);
    return report;
}

static bool has_heard_side(const plot *p, const consensus *c)
{
    findings found;
    for (uint32_t member = 0; member < p->size; member++)
        if (has_member(p->act.side, member) && heard_report(p, c, member, &found).size == 0)
            return false;
    return true;
}

/* Under `ahl+` the reports to leave out are the liars', which give their COMMITs away. Under `pbft`
 * they are those of the honest members but the witness, who knows least. */
static uint32_t reporters_for(const plot *p, story told)
{
    const act *a = &p->act;
    if (told == STORY_TOO_FEW || told == STORY_REPEATED)
        return p->world->genesis.attested ? a->side : p->liars | 1U << a->witness;
    if (told == STORY_UNCOVERED && a->forgetful) return a->side | a->forgetful;
    return a->side | (p->liars & ~a->forgetful);
}

static void send_new_view(plot *p, const consensus *c, story told)
{
    uint32_t quorum = c->generation.committee->quorum;
    uint32_t reporters = reporters_for(p, told);
    findings merged = findings_for(p, c, told);
    buffer reports = {0};
    uint32_t count = 0;
    for (uint32_t member = 0; member < p->size && count < quorum; member++) {
        if (!has_member(reporters, member)) continue;
        uint32_t missing = quorum - MIN_OF(quorum, (uint32_t)__builtin_popcount(reporters));
        bool repeats = told == STORY_REPEATED && member == p->act.witness;
        for (uint32_t left = repeats ? missing + 1 : 1; left > 0; left--, count++) {
            if (has_member(p->liars, member)) {
                append_report(p, c, member, told, &reports);
                continue;
            }
            findings found;
            buffer_append(&reports, heard_report(p, c, member, &found));
            if (told != STORY_UNCOVERED) findings_merge(&merged, &found);
        }
    }
    buffer out = view_message_for(c, MESSAGE_NEW_VIEW, count);
    buffer_append(&out, buffer_bytes(&reports));
    buffer_free(&reports);
    findings_encode(&out, &merged);
    puppets_send(p, leader_of(c, c->view), p->act.side, &out);
}

/* An enclave whose low mark was raised has no COMMITs to report, but can no longer vote there. So
 * one liar does that, and leaves the voting to the others. */
static void move_enclaves(plot *p, const consensus *c)
{
    act *a = &p->act;
    for (uint32_t member = 0; member < p->size; member++) {
        machine *liar = plot_member(p, member);
        if (!has_member(p->liars, member)) continue;
        if (a->raises_mark && !a->forgetful && member != leader_of(c, c->view)) {
            a->forgetful = 1U << member;
            enclave_advance(&(enclave_link){liar->enclave, enclave_serve}, p->shard,
                            c->delivered + MARK_INTERVAL);
        }
        forge_view(liar, p->shard, c->term, c->low_mark, c->view);
    }
}

void false_views_act(plot *p, const consensus *c)
{
    act *a = &p->act;
    bool liar_leads = has_member(p->liars, leader_of(c, c->view));
    if (a->confessed_view == c->view || (liar_leads && !has_heard_side(p, c))) return;
    void (*send)(plot *, const consensus *, story) = liar_leads ? send_new_view : send_view_changes;
    move_enclaves(p, c);
    if (a->truthful || a->lied_view == c->view) {
        a->confessed_view = c->view;
        send(p, c, STORY_TRUE);
        return;
    }
    a->lied_view = c->view;
    world_count(p->world, COUNT_HIDDEN_VOTES);
    for (story told = 0; told < (liar_leads ? STORY_TRUE : STORY_TOO_FEW); told++) send(p, c, told);
}
