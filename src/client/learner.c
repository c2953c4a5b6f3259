#include "client/learner.h"

#include "base/memory.h"
#include "client/inquiry.h"
#include "os/clock.h"
#include "os/file.h"

enum {
    LESSON_WAIT_MS = 3000
};

/* A cache that is absent, damaged or of another network only leaves more to ask for. */
static void read_cache(learner *l)
{
    buffer news = {0};
    problem ignored;
    if (file_read(l->cache_path, MAX_RECEIPT_BYTES, &news, &ignored))
        atlas_learn_news(l->atlas, buffer_bytes(&news), &ignored);
    buffer_free(&news);
}

static void write_cache(const learner *l)
{
    buffer news = {0};
    problem ignored;
    atlas_save(l->atlas, &news);
    file_replace(l->cache_path, buffer_bytes(&news), 0644, &ignored);
    buffer_free(&news);
}

void learner_start(learner *l, const profile *p, router *r, http_pool *pool)
{
    *l = (learner){.atlas = atlas_create(&p->genesis),
                   .router = r,
                   .pool = pool,
                   .cache_path = p->atlas_path,
                   .last_turn_ms = clock_now().steady_ms};
    if (l->cache_path) read_cache(l);
    l->cached_revision = atlas_revision(l->atlas);
    router_follow(r, l->atlas);
}

void learner_free(learner *l)
{
    if (!l->atlas) return;
    for (size_t i = 0; i < MAX_LESSONS; i++)
        if (l->lessons[i].exchange) http_pool_release(l->pool, l->lessons[i].exchange);
    if (l->cache_path && atlas_revision(l->atlas) != l->cached_revision) write_cache(l);
    atlas_destroy(l->atlas);
}

static exchange *post_summary(const learner *l, uint32_t endpoint)
{
    buffer summary = {0};
    atlas_summarise(l->atlas, &summary);
    http_request post = {.path = "/v1/directory",
                         .body = buffer_bytes(&summary),
                         .wants_cbor = true,
                         .limit_ms = LESSON_WAIT_MS,
                         .answer_limit = MAX_NEWS_BYTES};
    exchange *started = http_pool_start(l->pool, endpoint, &post, NULL);
    buffer_free(&summary);
    return started;
}

bool learner_is_asking(const learner *l, uint32_t endpoint)
{
    for (size_t i = 0; i < MAX_LESSONS; i++)
        if (l->lessons[i].exchange && l->lessons[i].endpoint == endpoint) return true;
    return false;
}

void learner_ask(learner *l, uint32_t endpoint)
{
    if (learner_is_asking(l, endpoint)) return;
    for (size_t i = 0; i < MAX_LESSONS; i++) {
        if (l->lessons[i].exchange) continue;
        l->lessons[i] = (lesson){post_summary(l, endpoint), endpoint, ++l->begun};
        return;
    }
}

void learner_ask_in_turn(learner *l, uint64_t interval_ms, uint64_t now_ms)
{
    if (now_ms < l->last_turn_ms + interval_ms) return;
    l->last_turn_ms = now_ms;
    const route *way = &l->router->routes[DIRECTORY_SHARD];
    learner_ask(l, way->endpoints[l->turn++ % way->count]);
}

bool learner_hear(learner *l, exchange *e, lesson *ended)
{
    lesson *heard = l->lessons;
    while (heard->exchange != e) heard++;
    uint64_t revision = atlas_revision(l->atlas);
    problem ignored;
    if (inquiry_check_fetch(atlas_genesis(l->atlas), &l->router->addresses[heard->endpoint], e,
                            &ignored))
        l->answered += atlas_learn_news(l->atlas, buffer_bytes(&e->body), &ignored);
    bool learned = atlas_revision(l->atlas) != revision;
    bool was_cut_short = learned && e->body.size >= MAX_NEWS_HANDOVER_BYTES;
    http_pool_release(l->pool, e);
    if (learned) router_follow(l->router, l->atlas);

    heard->exchange = was_cut_short ? post_summary(l, heard->endpoint) : NULL;
    *ended = *heard;
    return !was_cut_short;
}
