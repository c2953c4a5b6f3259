#include "sim/admins.h"

#include "format/waiver.h"
#include "sim/annals.h"
#include "sim/clients.h"

enum {
    PATIENCE_TIMEOUTS = 3,
    /* A liar that keeps talking, and only withholds its votes, is named in no status. */
    LOOKS_BEFORE_SUSPICION = 2,
};

static bool is_awaited(const node_status *seen, const machine *m)
{
    for (uint32_t i = 0; i < seen->awaited_count; i++)
        if (seen->awaited[i] == m->index) return true;
    return false;
}

/* Everyone signs who may be an admin in that generation. */
static void sign_waiver(const world *w, waiver wanted, buffer *out)
{
    for (uint32_t i = 0; i < (w->scenario.forms ? SIM_ADMIN_KEYS : 1); i++) {
        buffer longer = {0};
        waiver_sign(&longer, &w->genesis.network, &wanted, &w->clients->admins[i]);
        buffer_free(out);
        *out = longer;
        claims unused = {0};
        waiver_decode(buffer_bytes(out), &w->genesis.network, &wanted, &unused, NULL);
        claims_free(&unused);
    }
}

static void waive(machine *witness, const node_status *seen, const machine *m)
{
    world *w = m->world;
    buffer encoded = {0};
    sign_waiver(w,
                (waiver){.shard = seen->shard,
                         .generation = seen->term.generation,
                         .node = m->index,
                         .issued_ms = world_wall_ms(w)},
                &encoded);
    world_trace(w, "admin", "asks %s to recover shard %u without %s", witness->name, seen->shard,
                m->name);
    world_count(w, COUNT_WAIVER);
    node_request(machine_enter(witness), ADMIN_TICKETS + w->result->counts[COUNT_WAIVER],
                 &(client_request){REQUEST_WAIVER, .body = buffer_bytes(&encoded)});
    buffer_free(&encoded);
}

/* A waiver must not hide a fault of the product. So there is none while the honest members could go
 * on by themselves. */
static bool depends_on_the_faulty(const world *w, const committee *c)
{
    uint32_t voters = 0;
    for (uint32_t member = 0; member < c->size; member++) {
        const machine *m = &w->machines[c->members[member].node];
        voters += m->role == ROLE_HONEST && machine_status(m, c->shard)->voting;
    }
    return voters < c->quorum;
}

static void look_at(machine *witness, holding *h)
{
    world *w = witness->world;
    const node_status *seen = &h->status;
    const committee *c = seen->is_member ? annals_committee(w, seen->shard, seen->handover) : NULL;
    bool stopped = w->healed && !w->plot && c && !seen->voting && depends_on_the_faulty(w, c);
    h->looks_stopped = stopped ? h->looks_stopped + 1 : 0;
    if (h->looks_stopped < 2) return;
    for (uint32_t member = 0; member < c->size; member++) {
        const machine *m = &w->machines[c->members[member].node];
        bool suspected = h->looks_stopped > LOOKS_BEFORE_SUSPICION;
        if (m->role != ROLE_HONEST && (suspected || is_awaited(seen, m))) waive(witness, seen, m);
    }
}

static void look(world *w, event *e)
{
    EACH_MACHINE (m, w)
        EACH_HOLDING (h, m)
            if (m->role == ROLE_HONEST) look_at(m, h);
    world_schedule(w, PATIENCE_TIMEOUTS * world_timeout_us(w), *e);
}

void admins_start(world *w)
{
    world_schedule(w, 0, (event){.happen = look});
}
