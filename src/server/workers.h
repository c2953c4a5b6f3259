/* Threads that run tasks, and hand them back to the event loop to be finished.
 *
 *     submit ──▶ a queue and its threads ──▶ done ──▶ descriptor ──▶ workers_finish
 *
 * Every function is for the loop's thread. Submitters bound how much they submit. */
#pragma once

#include "base/problem.h"
#include "base/task.h"

typedef struct workers workers;

/* The core's lanes come first. The log and state lanes run in order, on one thread each. */
enum {
    QUEUE_LOOKUP = LANE_COUNT, /* host names */
    QUEUE_DRY_RUN,
    QUEUE_ATLAS,
    QUEUE_SWEEP, /* the data of shards that the node has left */
    QUEUE_COUNT,
};

workers *workers_create(problem *why);
/* Waits for the tasks that are running, then discards every task not yet finished. */
void workers_destroy(workers *w);

unsigned workers_thread_count(const workers *w, unsigned queue);

void workers_submit(workers *w, unsigned queue, task *work);
/* Submits each task to its own lane. */
executor workers_executor(workers *w);

/* Readable when workers_finish has something to do. */
int workers_descriptor(const workers *w);
void workers_finish(workers *w);
