/* The route for dry runs. Contracts run on a worker, and ordered queries fetch what they read. */
#include <stdlib.h>

#include "base/memory.h"
#include "server/dry_run.h"
#include "server/routes.h"

enum {
    MAX_DRY_RUNS = 8
};

/* It outlives its errand if that ends while a worker has it. */
typedef struct {
    task task;
    errands *all;
    errand *errand; /* NULL once that has ended */
    bool with_worker;
    dry_run *run;
} dry_run_job;

static void job_free_if_unused(dry_run_job *job)
{
    if (job->errand || job->with_worker) return;
    job->all->dry_run_count--;
    dry_run_destroy(job->run);
    free(job);
}

static void on_errand_ended(void *notes)
{
    dry_run_job *job = notes;
    job->errand = NULL;
    job_free_if_unused(job);
}

static void job_submit(dry_run_job *job)
{
    job->with_worker = true;
    dry_run_place(job->run, errands_roster(job->all)->owners);
    workers_submit(job->all->workers, QUEUE_DRY_RUN, &job->task);
}

static void on_fetched(errand *e, const errand_reply *reply)
{
    dry_run_job *job = e->notes;
    receipt r;
    problem why;
    if (!errand_open_receipt(e, buffer_bytes(&e->sent), false, reply, &r)) return;
    if (dry_run_learn(job->run, &r.proof.answer, &why))
        job_submit(job);
    else
        errand_send_problem(e, 0, &why, NULL);
}

static void job_run(task *self)
{
    dry_run_execute(((dry_run_job *)self)->run);
}

static void job_finish(task *self)
{
    dry_run_job *job = (dry_run_job *)self;
    job->with_worker = false;
    query wanted;
    if (!job->errand)
        job_free_if_unused(job);
    else if (!dry_run_wants(job->run, &wanted))
        errand_send_json(job->errand, HTTP_OK, dry_run_outcome(job->run));
    else if (wanted.kind == QUERY_KEY)
        errand_look_up(job->errand, &wanted, on_fetched);
    else
        errand_query(job->errand, &wanted, on_fetched);
}

static void job_discard(task *self)
{
    dry_run_job *job = (dry_run_job *)self;
    job->with_worker = false;
    job_free_if_unused(job);
}

bool route_dry_run(const route_call *in, problem *why)
{
    if (in->errands->dry_run_count == MAX_DRY_RUNS)
        return FAIL(why, PROBLEM_BUSY, "this node has %d dry runs under way; send it again shortly",
                    MAX_DRY_RUNS);
    dry_run *run = dry_run_create(in->request->body, clock_now().wall_ms, why);
    if (!run) return false;
    errand *e = errand_start(in->errands, in->request, DEFAULT_WAIT_MS);
    if (!e) {
        dry_run_destroy(run);
        return true;
    }
    dry_run_job *job = NEW(dry_run_job);
    *job = (dry_run_job){.task = {.run = job_run, .finish = job_finish, .discard = job_discard},
                         .all = in->errands,
                         .errand = e,
                         .run = run};
    in->errands->dry_run_count++;
    e->notes = job;
    e->release_notes = on_errand_ended;
    job_submit(job);
    return true;
}
