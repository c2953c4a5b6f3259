#include "sim/world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "sim/machine.h"

enum {
    /* Many times what a sound run needs. It ends one in which messages breed. */
    MAX_EVENTS = 4000000,
    MAX_LINE_BYTES = MAX_VIOLATION_BYTES + 100,
};

static bool comes_before(const event *a, const event *b)
{
    return a->at_us != b->at_us ? a->at_us < b->at_us : a->sequence < b->sequence;
}

void world_schedule(world *w, uint64_t delay_us, event e)
{
    if (w->event_count == w->event_capacity) {
        w->event_capacity = w->event_capacity * 2 + 64;
        w->events = memory_resize(w->events, w->event_capacity, sizeof e);
    }
    e.at_us = w->now_us + delay_us;
    e.sequence = w->events_scheduled++;
    size_t place = w->event_count++;
    for (; place > 0 && comes_before(&e, &w->events[(place - 1) / 2]); place = (place - 1) / 2)
        w->events[place] = w->events[(place - 1) / 2];
    w->events[place] = e;
}

static event take_next(world *w)
{
    event next = w->events[0];
    event last = w->events[--w->event_count];
    size_t place = 0;
    for (size_t child = 1; child < w->event_count; place = child, child = 2 * place + 1) {
        if (child + 1 < w->event_count && comes_before(&w->events[child + 1], &w->events[child]))
            child++;
        if (!comes_before(&w->events[child], &last)) break;
        w->events[place] = w->events[child];
    }
    w->events[place] = last;
    return next;
}

static void run_next(world *w)
{
    event e = take_next(w);
    w->now_us = e.at_us;
    if (e.target && e.target->paused_until_us > w->now_us) {
        world_schedule(w, e.target->paused_until_us - w->now_us, e);
        return;
    }
    e.happen(w, &e);
    buffer_free(&e.payload);
    if (w->events_scheduled > MAX_EVENTS)
        world_violate(w, "liveness", "the run passed its limit of %d events", MAX_EVENTS);
}

bool world_run(world *w, uint64_t limit_us, bool (*done)(const world *w))
{
    uint64_t deadline_us = w->now_us + limit_us;
    while (world_is_sound(w)) {
        if (done && done(w)) return true;
        if (w->event_count == 0 || w->events[0].at_us > deadline_us) {
            w->now_us = deadline_us;
            break;
        }
        run_next(w);
    }
    return false;
}

void world_drop_events(world *w)
{
    for (size_t i = 0; i < w->event_count; i++) buffer_free(&w->events[i].payload);
    free(w->events);
    w->events = NULL;
    w->event_count = w->event_capacity = 0;
}

uint64_t world_draw_delay(world *w, uint64_t typical_us)
{
    uint64_t delay_us = rng_between(&w->random, typical_us / 4, typical_us * 3 / 2);
    return rng_chance(&w->random, 1, 50) ? delay_us * 4 : delay_us;
}

machine *world_draw_machine(world *w)
{
    return &w->machines[rng_below(&w->random, w->machine_count)];
}

uint32_t world_draw_bit(world *w, uint64_t set)
{
    for (uint64_t skipped = rng_below(&w->random, count_bits(set)); skipped > 0; skipped--)
        set &= set - 1;
    return (uint32_t)__builtin_ctzll(set);
}

void world_skip_time(world *w, uint64_t skipped_ms)
{
    w->wall_origin_ms += skipped_ms;
    EACH_MACHINE (m, w) machine_enter(m);
}

static void add_to_hash(world *w, const char *who, bytes what)
{
    uint8_t head[16];
    store_big_endian(head, 8, w->now_us);
    store_big_endian(head + 8, 8, what.size);
    hasher_add(&w->trace, bytes_of(head, sizeof head));
    hasher_add(&w->trace, bytes_of(who, strlen(who) + 1));
    hasher_add(&w->trace, what);
}

static void show(const world *w, const char *who, const char *text)
{
    if (!w->options->trace) return;
    char line[MAX_LINE_BYTES + 100];
    snprintf(line, sizeof line, "%4" PRIu64 ".%06" PRIu64 "  %-7s  %s", w->now_us / SECOND,
             w->now_us % SECOND, who, text);
    w->options->trace(w->options->context, line);
}

void world_trace(world *w, const char *who, const char *format, ...)
{
    char text[MAX_LINE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    add_to_hash(w, who, bytes_of_text(text));
    show(w, who, text);
}

void world_trace_message(world *w, const char *from, const char *to, uint32_t shard, bytes message)
{
    add_to_hash(w, to, message);
    if (!w->options->trace_messages) return;
    decoder opening = decoder_of(message);
    char text[MAX_LINE_BYTES];
    snprintf(text, sizeof text, "gets message %" PRIu64 " for shard %u from %s, %zu bytes",
             decode_uint(&opening), shard, from, message.size);
    show(w, to, text);
}

void world_violate(world *w, const char *checker, const char *format, ...)
{
    if (!world_is_sound(w)) return;
    sim_result *r = w->result;
    snprintf(r->checker, sizeof r->checker, "%s", checker);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(r->violation, sizeof r->violation, format, arguments);
    va_end(arguments);
    world_trace(w, "checker", "VIOLATION of %s: %s", checker, r->violation);
}
