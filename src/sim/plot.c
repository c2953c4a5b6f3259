#include "sim/plot.h"

#include "base/memory.h"
#include "consensus/engine.h"
#include "sim/annals.h"
#include "sim/requests.h"

enum {
    MAX_ACTS = 4,
    TIMEOUTS_PER_VIEW = 5, /* the longest that a failing view lasts */
    SCENE_TIMEOUTS = 3,
    STEPS_PER_BLOCK = 6,
};

machine *plot_member(const plot *p, uint32_t member)
{
    return &p->world->machines[p->committee->members[member].node];
}

uint32_t plot_seat(const plot *p, const machine *m)
{
    int member = committee_member_of_node(p->committee, m->index);
    return member < 0 ? NO_SEAT : (uint32_t)member;
}

static bool is_between_members(const plot *p, parcel sent)
{
    return p && plot_seat(p, sent.from) != NO_SEAT && plot_seat(p, sent.to) != NO_SEAT;
}

const consensus *plot_engine(const plot *p, uint32_t member)
{
    return machine_engine(plot_member(p, member), p->shard);
}

bool plot_suits(const plot *p, const consensus *c, uint64_t view)
{
    const act *a = &p->act;
    if (!c || a->scene != SCENE_ORDERING || view < a->least_view) return false;
    uint32_t leader = leader_of(c, view);
    if (has_member(p->liars, leader)) return a->led_by_liar || !a->changes_view;
    return has_member(a->side, leader) && !(a->led_by_liar && a->changes_view);
}

static bool may_vote(const plot *p, uint32_t to, message *m)
{
    const act *a = &p->act;
    vote_kind kind = (vote_kind)decode_below(&m->fields, VOTE_KIND_COUNT);
    if (!plot_suits(p, plot_engine(p, to), ballot_decode(&m->fields).view)) return false;
    return kind == VOTE_PREPARE || a->goal == GOAL_MARKED ||
           (a->goal == GOAL_DECIDED && to == a->witness);
}

void plot_overhear(parcel sent)
{
    machine *from = sent.from;
    plot *p = from->world->plot;
    message m = message_open(sent.message);
    if (!is_between_members(p, sent) || sent.shard != p->shard || from->is_seized || m.fields.fault)
        return;
    uint32_t member = (uint32_t)committee_member_of_node(p->committee, from->index);
    if (m.type == MESSAGE_VOTE && has_member(p->act.side, member)) {
        vote_kind kind = (vote_kind)decode_below(&m.fields, VOTE_KIND_COUNT);
        bool suits = plot_suits(p, plot_engine(p, member), ballot_decode(&m.fields).view);
        if (suits && kind == VOTE_COMMIT) p->act.prepared |= 1U << member;
        if (suits && p->act.stall == STALL_AFTER_PREPARE) machine_hold_disk(from, true);
    }
    if (sent.to->is_seized && plot_permits(sent)) puppets_hear(p, from, sent.to, sent.message);
}

bool plot_permits(parcel sent)
{
    const plot *p = sent.from->world->plot;
    if (!is_between_members(p, sent)) return true;
    uint32_t to = plot_seat(p, sent.to);
    const act *a = &p->act;
    uint32_t on_stage = a->side | p->liars;
    bool within = has_member(on_stage, plot_seat(p, sent.from)) && has_member(on_stage, to);
    message m = message_open(sent.message);
    if (m.fields.fault || sent.shard != p->shard) return within;
    switch (m.type) {
    case MESSAGE_VOTE: return within && (sent.to->is_seized || may_vote(p, to, &m));
    case MESSAGE_FETCH:
    case MESSAGE_BLOCK: return true;
    case MESSAGE_STATUS:
    case MESSAGE_NOTICE:
    case MESSAGE_REPORT:
    case MESSAGE_ENDORSE:
    case MESSAGE_RECORD: return within || a->scene == SCENE_RECOVERING;
    default: return within;
    }
}

static uint32_t honest_of(const plot *p)
{
    return ((1U << p->size) - 1) & ~p->liars;
}

/* Those who were not on the last side come first, since they know least. */
static void cast_side(plot *p, uint32_t last_side)
{
    act *a = &p->act;
    uint32_t left = honest_of(p) & ~p->witnesses;
    a->witness = world_draw_bit(p->world, left & ~last_side ? left & ~last_side : left);
    a->side = 1U << a->witness;
    const consensus *c = plot_engine(p, a->witness);
    uint32_t leader = c && !a->changes_view ? 1U << leader_of(c, c->view) : 0;
    uint32_t quorum = p->committee->quorum;
    while ((left &= ~a->side) != 0 && count_bits(a->side | p->liars) < quorum + a->raises_mark) {
        uint32_t best = left & leader ? leader : left & ~last_side;
        a->side |= 1U << world_draw_bit(p->world, best ? best : left);
    }
}

static void draw_act(plot *p, unsigned number)
{
    rng *r = &p->world->random;
    act last = p->act;
    act *a = &p->act;
    *a = (act){.goal = GOAL_DECIDED};
    if (p->witnesses == 0 && number + 2 < MAX_ACTS && rng_chance(r, 1, 3))
        a->goal = GOAL_PREPARED;
    else if (p->witnesses == 0 && rng_chance(r, 1, 5))
        a->goal = GOAL_MARKED;
    if (p->witnesses == 0 && a->goal != GOAL_MARKED && rng_chance(r, 1, 4))
        a->stall = a->goal == GOAL_PREPARED ? STALL_AT_ONCE : STALL_AFTER_PREPARE;
    a->cuts_power = last.stall != STALL_NEVER || (number > 0 && rng_chance(r, 1, 4));
    a->changes_view = rng_chance(r, number == 0 ? 1 : 2, 3);
    a->led_by_liar = p->liars != 0 && rng_chance(r, 2, 3);
    a->truthful = last.stall == STALL_AT_ONCE || rng_chance(r, last.goal == GOAL_MARKED ? 3 : 1, 5);
    a->leaves_gap = rng_chance(r, 1, 4);
    a->raises_mark = p->world->genesis.attested && count_bits(p->liars) > 1 && p->witnesses != 0 &&
                     a->changes_view && rng_chance(r, 1, 2);
    a->poisons = rng_chance(r, 1, 4);
    a->endorses_side_only = rng_chance(r, 1, 3);
    cast_side(p, last.side);
}

static void trace_act(const plot *p)
{
    static const char *const goals[] = {"prepared", "decided", "decided, up to a mark"};
    const act *a = &p->act;
    buffer names = {0};
    for (uint32_t member = 0; member < p->size; member++)
        if (has_member(a->side, member)) buffer_printf(&names, " %s", plot_member(p, member)->name);
    world_trace(p->world, "plot", "%s%sa block is to be %s at %s%s; the side is%s",
                a->cuts_power ? "after a power cut, " : "",
                a->changes_view ? "in a new view, " : "", goals[a->goal],
                plot_member(p, a->witness)->name, a->stall ? " on stalled disks" : "",
                buffer_text(&names));
    buffer_free(&names);
}

static uint64_t step_us(const world *w)
{
    return 3 * (w->scenario.latency_us + w->scenario.sync_us) + 2 * MS;
}

static bool has_recovered(const world *w)
{
    const plot *p = w->plot;
    for (uint32_t member = 0; member < p->size; member++) {
        const consensus *c = has_member(p->act.side, member) ? plot_engine(p, member) : NULL;
        if (c && !is_voter(c)) return false;
    }
    return true;
}

static void cut_power(plot *p)
{
    world *w = p->world;
    uint32_t struck = rng_chance(&w->random, 3, 4) ? honest_of(p) : p->act.side;
    for (uint32_t member = 0; member < p->size; member++)
        if (has_member(struck, member)) machine_crash(plot_member(p, member), CRASH_POWER_CUT);
    for (uint32_t member = 0; member < p->size; member++) machine_start(plot_member(p, member));
    p->act.scene = SCENE_RECOVERING_APART;
    world_run(w, 2 * world_timeout_us(w), has_recovered);
    p->act.scene = SCENE_RECOVERING;
    world_run(w, SCENE_TIMEOUTS * world_timeout_us(w), has_recovered);
}

static bool has_reached_goal(const world *w)
{
    const act *a = &w->plot->act;
    const consensus *witness = plot_engine(w->plot, a->witness);
    if (!witness) return true;
    if (a->goal == GOAL_PREPARED) return has_member(a->prepared, a->witness);
    return (a->goal == GOAL_MARKED ? witness->low_mark : witness->delivered) > a->first_height;
}

static void give_work(plot *p)
{
    for (uint32_t member = 0; member < p->size; member++) {
        machine *m = plot_member(p, member);
        if (has_member(p->act.side, member) && m->node &&
            machine_status(m, p->shard)->pooled_requests == 0)
            requests_send_to(m, p->shard);
    }
}

/* Returns how many views the witness may have to go through. */
static uint64_t open_ordering(plot *p, const consensus *witness)
{
    act *a = &p->act;
    a->scene = SCENE_ORDERING;
    a->first_height = witness->delivered;
    for (uint32_t member = 0; member < p->size; member++) {
        const consensus *c = plot_engine(p, member);
        if (a->changes_view && c && term_compare(c->term, witness->term) == 0)
            a->least_view = MAX_OF(a->least_view, c->view + 1);
        machine *m = plot_member(p, member);
        bool stalls = a->stall == STALL_AT_ONCE && has_member(a->side, member);
        machine_hold_disk(m, stalls);
    }
    return MAX_OF(a->least_view, witness->view) - witness->view + p->size;
}

static void order(plot *p)
{
    world *w = p->world;
    act *a = &p->act;
    const consensus *witness = plot_engine(p, a->witness);
    if (!witness || !has_recovered(w)) return;
    uint64_t timeout_us = world_timeout_us(w);
    uint64_t end_us = w->now_us + open_ordering(p, witness) * TIMEOUTS_PER_VIEW * timeout_us;
    uint64_t blocks = a->goal == GOAL_MARKED ? MARK_INTERVAL : 1;
    for (uint64_t round = 0; w->now_us < end_us && world_is_sound(w); round++) {
        witness = plot_engine(p, a->witness);
        if (a->staged_us == 0 && witness && plot_suits(p, witness, witness->view)) {
            a->staged_us = w->now_us;
            end_us = w->now_us + timeout_us + blocks * STEPS_PER_BLOCK * step_us(w);
        }
        if (round == 0 || (a->staged_us > 0 && a->goal == GOAL_MARKED)) give_work(p);
        puppets_act(p);
        if (world_run(w, step_us(w), has_reached_goal)) return;
    }
}

static void play_act(plot *p, unsigned number)
{
    draw_act(p, number);
    trace_act(p);
    act *a = &p->act;
    if (a->cuts_power) cut_power(p);
    order(p);
    const consensus *witness = plot_engine(p, a->witness);
    if (a->scene == SCENE_ORDERING && witness && witness->delivered > a->first_height) {
        if (p->witnesses == 0) world_count(p->world, COUNT_LONE_DECISION);
        p->witnesses |= 1U << a->witness;
    }
    a->scene = SCENE_WAITING;
}

void plot_run(world *w, uint32_t shard)
{
    plot p = {.world = w, .shard = shard, .committee = annals_newest(w, shard)};
    p.size = p.committee->size;
    world_trace(w, "plot", "the adversary takes over the network of shard %u", shard);
    world_count(w, COUNT_PLOT);
    for (uint32_t member = 0; member < p.size; member++)
        if (plot_member(&p, member)->role == ROLE_LIAR) puppets_seize(&p, member);

    w->plot = &p;
    for (unsigned number = 0; number < MAX_ACTS && world_is_sound(w); number++)
        if (count_bits(p.witnesses) < 2 && (honest_of(&p) & ~p.witnesses)) play_act(&p, number);
    w->plot = NULL;

    world_trace(w, "plot", "the plot ends");
    for (uint32_t member = 0; member < p.size; member++) {
        machine_hold_disk(plot_member(&p, member), false);
        machine_release(plot_member(&p, member));
        buffer_free(&p.view_changes[member]);
    }
    buffer_free(&p.votes);
    buffer_free(&p.certificates);
}
