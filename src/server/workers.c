#include "server/workers.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/memory.h"
#include "os/clock.h"
#include "server/pace.h"

enum {
    MAX_QUEUE_THREADS = 32,
    LOOKUP_THREADS = 2,
    STATE_NICENESS = 6, /* about a fifth of a core that it shares with the event loop */
};

typedef struct {
    task *first;
    task *last;
} task_list;

typedef struct {
    workers *owner;
    pthread_mutex_t mutex; /* guards the next two */
    task_list waiting;
    bool stopping;
    pthread_cond_t changed;
    unsigned thread_count;
    pthread_t threads[MAX_QUEUE_THREADS];
} work_queue;

struct workers {
    work_queue queues[QUEUE_COUNT];
    pthread_mutex_t done_mutex;
    task_list done;
    int wake; /* an eventfd, written when `done` stops being empty */
};

static void list_push(task_list *list, task *work)
{
    work->next = NULL;
    *(list->first ? &list->last->next : &list->first) = work;
    list->last = work;
}

static task *list_pop(task_list *list)
{
    task *work = list->first;
    if (work) list->first = work->next;
    return work;
}

/* NULL when it is time to stop. */
static task *take_work(work_queue *q)
{
    pthread_mutex_lock(&q->mutex);
    while (!q->stopping && !q->waiting.first) pthread_cond_wait(&q->changed, &q->mutex);
    task *work = q->stopping ? NULL : list_pop(&q->waiting);
    pthread_mutex_unlock(&q->mutex);
    return work;
}

/* A checkpoint is long, and seldom awaited. On Linux, niceness belongs to a thread. If either call
 * is refused, only latency suffers. */
static void give_way(void)
{
    pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    id_t self = (id_t)gettid();
    setpriority(PRIO_PROCESS, self, getpriority(PRIO_PROCESS, self) + STATE_NICENESS);
}

typedef struct {
    work_queue *queue;
    pace pace;
} pacing;

static void rest_if_due(void *context)
{
    pacing *p = context;
    uint64_t rest_ms = pace_rest_ms(&p->pace, clock_steady_ns());
    if (rest_ms == 0) return;
    pthread_mutex_lock(&p->queue->mutex);
    bool is_awaited = p->queue->stopping || p->queue->waiting.first;
    pthread_mutex_unlock(&p->queue->mutex);
    if (!is_awaited) clock_sleep_ms(rest_ms);
}

static void *serve_queue(void *queue)
{
    work_queue *q = queue;
    workers *w = q->owner;
    pacing paced = {.queue = q};
    if (q == &w->queues[LANE_STATE]) {
        give_way();
        task_set_pause(rest_if_due, &paced);
    }
    uint64_t idle_since_ns = clock_steady_ns();
    for (task *work; (work = take_work(q)); idle_since_ns = clock_steady_ns()) {
        uint64_t now_ns = clock_steady_ns();
        paced.pace = pace_start(now_ns - idle_since_ns, now_ns);
        work->run(work);
        pthread_mutex_lock(&w->done_mutex);
        bool first = !w->done.first;
        list_push(&w->done, work);
        pthread_mutex_unlock(&w->done_mutex);
        if (first) eventfd_write(w->wake, 1);
    }
    task_set_pause(NULL, NULL);
    return NULL;
}

static unsigned threads_for(unsigned queue)
{
    if (queue == QUEUE_LOOKUP) return LOOKUP_THREADS;
    cpu_set_t cores;
    if (queue != LANE_VERIFY || sched_getaffinity(0, sizeof cores, &cores) != 0) return 1;
    unsigned core_count = (unsigned)CPU_COUNT(&cores);
    return MIN_OF(core_count, MAX_QUEUE_THREADS);
}

static bool start_threads(work_queue *q, unsigned queue, problem *why)
{
    static const char *const NAMES[QUEUE_COUNT] = {
        [LANE_VERIFY] = "sherd-verify",    [LANE_LOG] = "sherd-log",
        [LANE_STATE] = "sherd-state",      [QUEUE_LOOKUP] = "sherd-lookup",
        [QUEUE_DRY_RUN] = "sherd-dry-run", [QUEUE_ATLAS] = "sherd-atlas",
        [QUEUE_SWEEP] = "sherd-sweep"};
    for (unsigned wanted = threads_for(queue); q->thread_count < wanted; q->thread_count++) {
        int error = pthread_create(&q->threads[q->thread_count], NULL, serve_queue, q);
        if (error)
            return FAIL(why, PROBLEM_SYSTEM, "cannot start a thread: %s; raise `ulimit -u`",
                        strerror(error));
        pthread_setname_np(q->threads[q->thread_count], NAMES[queue]);
    }
    return true;
}

workers *workers_create(problem *why)
{
    int wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake < 0) {
        problem_set(why, PROBLEM_SYSTEM, "cannot make an eventfd: %s", strerror(errno));
        return NULL;
    }
    workers *w = NEW(workers);
    w->wake = wake;
    pthread_mutex_init(&w->done_mutex, NULL);
    bool started = true;
    for (unsigned i = 0; i < QUEUE_COUNT; i++) {
        work_queue *q = &w->queues[i];
        q->owner = w;
        pthread_mutex_init(&q->mutex, NULL);
        pthread_cond_init(&q->changed, NULL);
        started = started && start_threads(q, i, why);
    }
    if (started) return w;
    workers_destroy(w);
    return NULL;
}

static void stop_queue(work_queue *q)
{
    pthread_mutex_lock(&q->mutex);
    q->stopping = true;
    pthread_cond_broadcast(&q->changed);
    pthread_mutex_unlock(&q->mutex);
    for (unsigned i = 0; i < q->thread_count; i++) pthread_join(q->threads[i], NULL);
    pthread_cond_destroy(&q->changed);
    pthread_mutex_destroy(&q->mutex);
}

static void discard_all(task_list *list)
{
    for (task *work; (work = list_pop(list));) work->discard(work);
}

void workers_destroy(workers *w)
{
    if (!w) return;
    for (unsigned i = 0; i < QUEUE_COUNT; i++) stop_queue(&w->queues[i]);
    discard_all(&w->done);
    for (unsigned i = 0; i < QUEUE_COUNT; i++) discard_all(&w->queues[i].waiting);
    pthread_mutex_destroy(&w->done_mutex);
    close(w->wake);
    free(w);
}

unsigned workers_thread_count(const workers *w, unsigned queue)
{
    return w->queues[queue].thread_count;
}

void workers_submit(workers *w, unsigned queue, task *work)
{
    INVARIANT(queue < QUEUE_COUNT);
    work_queue *q = &w->queues[queue];
    pthread_mutex_lock(&q->mutex);
    list_push(&q->waiting, work);
    pthread_mutex_unlock(&q->mutex);
    pthread_cond_signal(&q->changed);
}

static void submit_to_lane(void *w, task *work)
{
    workers_submit(w, work->lane, work);
}

executor workers_executor(workers *w)
{
    return (executor){w, submit_to_lane};
}

int workers_descriptor(const workers *w)
{
    return w->wake;
}

void workers_finish(workers *w)
{
    eventfd_t ignored;
    eventfd_read(w->wake, &ignored);
    pthread_mutex_lock(&w->done_mutex);
    task_list done = w->done;
    w->done = (task_list){0};
    pthread_mutex_unlock(&w->done_mutex);
    for (task *work; (work = list_pop(&done));) work->finish(work);
}
