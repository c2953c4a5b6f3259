/* Keeps a client's atlas up with the network, and its router up with the atlas.
 *
 * In a *lesson* the client posts its summary to one node, and verifies the news that comes back.
 * A node can withhold news but not invent any, so lessons that nobody asked for go to each node in
 * turn. All requests share them: a node gives one at a time. */
#pragma once

#include "client/http_pool.h"
#include "client/router.h"

enum {
    MAX_LESSONS = 8
};

typedef struct {
    exchange *exchange; /* NULL in a free place; its owner is NULL */
    uint32_t endpoint;
    uint64_t number; /* from 1, in the order in which they began */
} lesson;

typedef struct {
    atlas *atlas;
    router *router; /* these three are borrowed */
    http_pool *pool;
    const char *cache_path;
    uint64_t cached_revision;

    lesson lessons[MAX_LESSONS];
    uint64_t begun;
    uint64_t answered;
    uint64_t last_turn_ms;
    uint32_t turn;
} learner;

/* Starts from genesis, and what verifies of the profile's cache. */
void learner_start(learner *l, const profile *p, router *r, http_pool *pool);
/* Saves the cache if it can. `l` may be zeroed. */
void learner_free(learner *l);

/* Does nothing if that node is giving a lesson, or MAX_LESSONS are under way. */
void learner_ask(learner *l, uint32_t endpoint);
/* Asks the next node in turn, unless the last was asked less than `interval_ms` ago. */
void learner_ask_in_turn(learner *l, uint64_t interval_ms, uint64_t now_ms);
bool learner_is_asking(const learner *l, uint32_t endpoint);

/* Takes one of its exchanges that has ended. True, with `ended` set, if that ends the lesson. */
bool learner_hear(learner *l, exchange *e, lesson *ended);
