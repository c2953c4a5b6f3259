/* Messages that cannot be acted on at once.
 *
 * One that relies on signatures waits while workers verify them (crypto/claims.h). Each class of
 * traffic has a few checks at a time, and within it the peers take turns, so no flood stands
 * between a vote and its check. Within a peer's turns its gateway's groups of clients take turns,
 * so forgeries delay only their sender. A message that is ahead of this replica waits until
 * consensus or the atlas moves.
 *
 * Handing work to a thread and back takes as long as a signature. So when only a few small messages
 * wait, the step checks them itself, one by one, and skips those that a quorum no longer needs. */
#include <stdlib.h>

#include "base/share.h"
#include "node/parts.h"
#include "node/verification.h"

enum {
    /* For each peer and class of traffic. What is dropped will be sent again. */
    MAX_UNPROVEN_BYTES = 2 * MAX_PEER_MESSAGE_BYTES,
    MAX_EARLY_BYTES = MAX_PEER_MESSAGE_BYTES,
    MAX_EARLY_MESSAGES = 4 * WINDOW_SLOTS,
    HOLDING_COST_BYTES = 1 * KIB, /* charged for each message, beyond its size */

    CHECKS_PER_CLASS = 2,
    MESSAGES_PER_WORKER = 16, /* in one check */
    MAX_WORKERS = 64,
    BRIEF_MESSAGES = 4, /* of one class, for a step to check them itself; and for each of those: */
    BRIEF_SIGNATURES = 2,
    BRIEF_BYTES = 16 * KIB,

    COMPLAINT_PAUSE_MS = 10000,
    PEER_ITSELF = CLIENT_GROUPS, /* the source of whatever is not a client's request */
    SOURCE_COUNT,
};

typedef struct held {
    struct held *next;
    uint32_t peer;
    uint32_t shard;
    traffic_class traffic;
    uint32_t source;
    claims needed;
    size_t size;
    uint8_t message[];
} held;

typedef struct {
    held *first;
    held *last;
    size_t count;
    size_t size;
} queue;

typedef struct source {
    struct source *next; /* in its backlog, while it has messages */
    queue messages;
    size_t charged_bytes;
} source;

/* One peer's unproven messages of one class. */
typedef struct backlog {
    struct backlog *next; /* in its lane, while it has messages */
    source *sources;      /* SOURCE_COUNT of them, once it has held anything */
    source *first;
    source *last;
    size_t charged_bytes; /* for those being checked too */
} backlog;

typedef struct {
    backlog *first;
    backlog *last;
    size_t waiting; /* messages */
    size_t checks;
} check_lane;

typedef struct {
    backlog unproven[TRAFFIC_CLASS_COUNT];
    queue early;
    uint64_t complained_ms;
} peer_state;

struct inbox {
    node *node;
    sparse peers; /* a peer_state for each */
    queue loop_backs;
    check_lane lanes[TRAFFIC_CLASS_COUNT];
    size_t early_count;
    uint64_t stage;
    claims first_pass;
};

typedef struct {
    inbox *box;
    traffic_class traffic;
    queue messages;
} check;

static void push(queue *q, held *h)
{
    h->next = NULL;
    *(q->last ? &q->last->next : &q->first) = h;
    q->last = h;
    q->count++;
    q->size += h->size;
}

static held *pop(queue *q)
{
    held *h = q->first;
    if (!h) return NULL;
    q->first = h->next;
    if (!q->first) q->last = NULL;
    q->count--;
    q->size -= h->size;
    return h;
}

static void release(held *h)
{
    if (!h) return;
    claims_free(&h->needed);
    free(h);
}

static void release_all(queue *q)
{
    while (q->first) release(pop(q));
}

static void backlog_free(backlog *own)
{
    for (source *s = own->first; s; s = s->next) release_all(&s->messages);
    free(own->sources);
}

inbox *inbox_create(node *n)
{
    inbox *box = NEW(inbox);
    box->node = n;
    return box;
}

static void peer_free(void *item)
{
    peer_state *peer = item;
    release_all(&peer->early);
    for (size_t traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++)
        backlog_free(&peer->unproven[traffic]);
}

void inbox_destroy(inbox *box)
{
    if (!box) return;
    sparse_free(&box->peers, peer_free);
    release_all(&box->loop_backs);
    claims_free(&box->first_pass);
    free(box);
}

static peer_state *peer_of(inbox *box, uint32_t peer)
{
    return SPARSE_AT(&box->peers, peer, peer_state);
}

static uint64_t type_of(bytes message)
{
    decoder d = decoder_of(message);
    return decode_uint(&d);
}

static void complain(inbox *box, uint32_t peer, bytes message)
{
    node *n = box->node;
    uint64_t *last_ms = &peer_of(box, peer)->complained_ms;
    if (*last_ms > 0 && n->now.steady_ms < *last_ms + COMPLAINT_PAUSE_MS) return;
    *last_ms = n->now.steady_ms;
    node_report(n, LEVEL_WARNING,
                "ignored an invalid message of type %llu from %s; if this goes on, compare the two "
                "nodes' clocks and versions",
                (unsigned long long)type_of(message), atlas_node_name(n->atlas, peer));
}

static void join(check_lane *lane, backlog *waiting)
{
    waiting->next = NULL;
    *(lane->first ? &lane->last->next : &lane->first) = waiting;
    lane->last = waiting;
}

static void join_backlog(backlog *own, source *waiting)
{
    waiting->next = NULL;
    *(own->first ? &own->last->next : &own->first) = waiting;
    own->last = waiting;
}

/* Takes one message from each waiting peer in turn. */
static held *take_next(check_lane *lane)
{
    backlog *own = lane->first;
    lane->first = own->next;
    source *turn = own->first;
    own->first = turn->next;
    held *h = pop(&turn->messages);
    if (turn->messages.first) join_backlog(own, turn);
    if (own->first) join(lane, own);
    lane->waiting--;
    return h;
}

static size_t cost_of(const held *h)
{
    return h->size + HOLDING_COST_BYTES;
}

static bool hold_unproven(inbox *box, held *h)
{
    backlog *own = &peer_of(box, h->peer)->unproven[h->traffic];
    if (!own->sources) own->sources = NEW_ARRAY(source, SOURCE_COUNT);
    source *from = &own->sources[h->source];
    if (!share_has_room(from->charged_bytes, cost_of(h), own->charged_bytes, MAX_UNPROVEN_BYTES)) {
        release(h);
        return false;
    }
    own->charged_bytes += cost_of(h);
    from->charged_bytes += cost_of(h);
    if (!own->first) join(&box->lanes[h->traffic], own);
    if (!from->messages.first) join_backlog(own, from);
    push(&from->messages, h);
    box->lanes[h->traffic].waiting++;
    return true;
}

static void hold_early(inbox *box, held *h)
{
    queue *early = &peer_of(box, h->peer)->early;
    push(early, h);
    box->early_count++;
    for (; early->count > MAX_EARLY_MESSAGES || early->size > MAX_EARLY_BYTES; box->early_count--)
        release(pop(early));
}

/* Takes `h`, and holds or releases it as the verdict says. */
static bool settle(inbox *box, held *h, verdict given)
{
    if (given == VERDICT_UNPROVEN) return hold_unproven(box, h);
    if (given == VERDICT_EARLY) {
        hold_early(box, h);
        return true;
    }
    if (given == VERDICT_INVALID) complain(box, h->peer, bytes_of(h->message, h->size));
    release(h);
    return true;
}

static verdict judge_again(inbox *box, held *h)
{
    claims_rewind(&h->needed);
    return node_dispatch(box->node, h->peer, h->shard, bytes_of(h->message, h->size), &h->needed);
}

static void offer_again(inbox *box, held *h)
{
    settle(box, h, judge_again(box, h));
}

static held *held_copy(held head, bytes message)
{
    held *h = memory_resize(NULL, sizeof *h + message.size, 1);
    *h = head;
    h->size = message.size;
    memcpy(h->message, message.data, message.size);
    return h;
}

bool inbox_offer(inbox *box, uint32_t peer, uint32_t shard, bytes message)
{
    claims_rewind(&box->first_pass);
    verdict given = node_dispatch(box->node, peer, shard, message, &box->first_pass);
    if (given == VERDICT_INVALID) complain(box, peer, message);
    if (given == VERDICT_INVALID || given == VERDICT_DONE) return true;

    uint64_t type = type_of(message);
    bool is_request = (type >= WIRE_REQUEST && type <= WIRE_LEADER) || type == WIRE_FORWARD;
    uint32_t from = type == WIRE_REQUEST ? service_origin_of(peer, message).group : PEER_ITSELF;
    held *h = held_copy((held){.peer = peer,
                               .shard = shard,
                               .traffic = is_request ? TRAFFIC_REQUESTS : TRAFFIC_CONSENSUS,
                               .source = from,
                               .needed = box->first_pass},
                        message);
    box->first_pass = (claims){0};
    return settle(box, h, given);
}

void inbox_loop_back(inbox *box, uint32_t shard, bytes message)
{
    if (box->loop_backs.size < MAX_UNPROVEN_BYTES)
        push(&box->loop_backs, held_copy((held){.shard = shard}, message));
}

bool inbox_has_loop_backs(const inbox *box)
{
    return box->loop_backs.count > 0;
}

static queue take_all(queue *q)
{
    queue taken = *q;
    *q = (queue){0};
    return taken;
}

bool inbox_retry_early(inbox *box)
{
    node *n = box->node;
    bool moved = n->stage != box->stage && box->early_count > 0;
    box->stage = n->stage;
    for (uint32_t peer = 0; moved && peer < box->peers.count; peer++) {
        peer_state *from = sparse_find(&box->peers, peer);
        if (!from) continue;
        queue waiting = take_all(&from->early);
        box->early_count -= waiting.count;
        while (waiting.first) offer_again(box, pop(&waiting));
    }
    return moved;
}

void inbox_take_loop_backs(inbox *box)
{
    for (queue waiting = take_all(&box->loop_backs); waiting.first;) {
        held *h = pop(&waiting);
        inbox_offer(box, box->node->self, h->shard, bytes_of(h->message, h->size));
        release(h);
    }
}

static void discharge(inbox *box, const held *h)
{
    backlog *own = &peer_of(box, h->peer)->unproven[h->traffic];
    own->charged_bytes -= cost_of(h);
    own->sources[h->source].charged_bytes -= cost_of(h);
}

/* Takes `h`, whose claims have been verified. */
static void conclude(inbox *box, held *h, bool forged)
{
    bytes message = bytes_of(h->message, h->size);
    if (forged && type_of(message) == WIRE_REQUEST) {
        service_refuse_forgery(box->node, h->peer, h->shard, message);
        release(h);
    } else if (forged) {
        settle(box, h, VERDICT_INVALID);
    } else {
        offer_again(box, h);
    }
}

static void on_checked(void *context, const bool *forged)
{
    check *ended = context;
    ended->box->lanes[ended->traffic].checks--;
    for (size_t i = 0; forged && ended->messages.first; i++) {
        held *h = pop(&ended->messages);
        discharge(ended->box, h);
        conclude(ended->box, h, forged[i]);
    }
    release_all(&ended->messages);
    free(ended);
}

static size_t worker_count(const inbox *box)
{
    return MIN_OF(MAX_OF(box->node->verifier_count, 1), MAX_WORKERS);
}

static void start_check(inbox *box, traffic_class traffic, queue messages)
{
    claims *lists[MESSAGES_PER_WORKER * MAX_WORKERS];
    size_t count = 0;
    for (held *h = messages.first; h; h = h->next) lists[count++] = &h->needed;
    check *started = NEW(check);
    *started = (check){box, traffic, messages};
    box->lanes[traffic].checks++;
    verification_start(&box->node->host.tasks, worker_count(box), lists, count, on_checked,
                       started);
}

void inbox_submit_checks(inbox *box)
{
    for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++) {
        check_lane *lane = &box->lanes[traffic];
        while (lane->first && lane->checks < CHECKS_PER_CLASS) {
            queue messages = {0};
            while (lane->first && messages.count < MESSAGES_PER_WORKER * worker_count(box))
                push(&messages, take_next(lane));
            start_check(box, traffic, messages);
        }
    }
}

static bool is_brief(const held *h)
{
    return h->needed.unproven_count <= BRIEF_SIGNATURES && h->needed.unproven.size <= BRIEF_BYTES;
}

/* What came before a message may have made it needless. */
static void check_here(inbox *box, held *h, bool comes_first)
{
    verdict given = comes_first ? VERDICT_UNPROVEN : judge_again(box, h);
    if (given == VERDICT_UNPROVEN && is_brief(h))
        conclude(box, h, !claims_verify(&h->needed));
    else
        settle(box, h, given);
}

/* Requests must not overtake those that workers have, but votes should. */
void inbox_check_brief(inbox *box)
{
    for (traffic_class traffic = 0; traffic < TRAFFIC_CLASS_COUNT; traffic++) {
        check_lane *lane = &box->lanes[traffic];
        if (lane->waiting > BRIEF_MESSAGES || (traffic == TRAFFIC_REQUESTS && lane->checks > 0))
            continue;
        queue taken = {0};
        while (lane->first) push(&taken, take_next(lane));
        for (bool is_first = true; taken.first; is_first = false) {
            held *h = pop(&taken);
            discharge(box, h);
            if (is_brief(h))
                check_here(box, h, is_first);
            else
                hold_unproven(box, h);
        }
    }
}
