#include "node/verification.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
    LEAST_SIGNATURES_PER_TASK = 4, /* fewer are not worth waking another thread */
};

typedef struct {
    claims **lists;
    size_t count;
    bool *forged;
    size_t unfinished_parts;
    bool is_abandoned;
    verification_ended *ended;
    void *context;
} verification;

/* A stretch of the unproven claims of all the lists, numbered end to end. */
typedef struct {
    task work;
    verification *whole; /* `run` only reads it */
    size_t first;
    size_t end;
    bool forged[]; /* by list */
} part;

static void part_run(task *work)
{
    part *p = (part *)work;
    for (size_t i = 0, start = 0; i < p->whole->count && start < p->end; i++) {
        const claims *list = p->whole->lists[i];
        p->forged[i] = !claims_some_hold(list, MAX_OF(p->first, start) - start, p->end - start);
        start += list->unproven_count;
    }
}

static void part_finish(task *work)
{
    part *p = (part *)work;
    verification *v = p->whole;
    for (size_t i = 0; i < v->count; i++) v->forged[i] |= p->forged[i];
    free(p);
    if (--v->unfinished_parts > 0) return;

    for (size_t i = 0; i < v->count && !v->is_abandoned; i++)
        if (!v->forged[i]) claims_accept(v->lists[i]);
    v->ended(v->context, v->is_abandoned ? NULL : v->forged);
    free(v->forged);
    free(v->lists);
    free(v);
}

static void part_discard(task *work)
{
    ((part *)work)->whole->is_abandoned = true;
    part_finish(work);
}

void verification_start(const executor *tasks, size_t workers, claims *const *lists, size_t count,
                        verification_ended *ended, void *context)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++) total += lists[i]->unproven_count;
    size_t parts = MAX_OF(MIN_OF(workers, total / LEAST_SIGNATURES_PER_TASK), 1);

    verification *v = NEW(verification);
    *v = (verification){.lists = memory_copy(lists, count * sizeof(claims *)),
                        .count = count,
                        .forged = NEW_ARRAY(bool, count),
                        .unfinished_parts = parts,
                        .ended = ended,
                        .context = context};
    for (size_t i = 0; i < parts; i++) {
        part *p = memory_zeroed(1, sizeof *p + count * sizeof *p->forged);
        p->work = (task){LANE_VERIFY, part_run, part_finish, part_discard, NULL};
        p->whole = v;
        p->first = total * i / parts;
        p->end = total * (i + 1) / parts;
        tasks->submit(tasks->context, &p->work);
    }
}
