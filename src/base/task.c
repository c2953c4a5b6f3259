#include "base/task.h"

#include <stddef.h>

static _Thread_local void (*pause_here)(void *context);
static _Thread_local void *pause_context;

void task_may_pause(void)
{
    if (pause_here) pause_here(pause_context);
}

void task_set_pause(void (*pause)(void *context), void *context)
{
    pause_here = pause;
    pause_context = context;
}
