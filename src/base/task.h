/* Slow work that the core hands to whoever drives it. The server runs tasks on worker threads;
 * the simulator runs them at a moment of its choosing. */
#pragma once

typedef enum {
    LANE_VERIFY, /* any number at once, in any order */
    LANE_LOG,    /* never waits behind another lane */
    LANE_STATE,
    LANE_COUNT,
} task_lane;

/* Embed it as the first member of the work's own struct. */
typedef struct task {
    task_lane lane;
    /* On any thread. Touches only what the task owns. */
    void (*run)(struct task *self);
    /* On the core's thread, after `run`, and never from inside `submit`. Releases the task. */
    void (*finish)(struct task *self);
    /* In place of `finish` when the driver stops, whether or not `run` was called. Releases the
     * task. Every task is finished or discarded before its submitter is closed. */
    void (*discard)(struct task *self);
    struct task *next; /* the driver's, for its queues */
} task;

typedef struct {
    void *context;
    void (*submit)(void *context, task *work);
} executor;

/* Long work calls this often, where it holds no lock that others wait for. */
void task_may_pause(void);
/* For a driver: what that does on the calling thread. At first, and with NULL, nothing. */
void task_set_pause(void (*pause)(void *context), void *context);
