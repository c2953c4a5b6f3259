#include "server/pace.h"

#include "base/memory.h"

#define MS_NS UINT64_C(1000000)

pace pace_start(uint64_t idle_ns, uint64_t now_ns)
{
    return (pace){.rest_left_ms = MIN_OF(idle_ns / MS_NS / 3, PACE_MAX_REST_MS),
                  .spell_end_ns = now_ns + PACE_FIRST_SPELL_MS * MS_NS};
}

uint64_t pace_rest_ms(pace *p, uint64_t now_ns)
{
    if (now_ns < p->spell_end_ns || p->rest_left_ms < PACE_REST_MS) return 0;
    p->rest_left_ms -= PACE_REST_MS;
    p->spell_end_ns = now_ns + (PACE_REST_MS + PACE_SPELL_MS) * MS_NS;
    return PACE_REST_MS;
}
