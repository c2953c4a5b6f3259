/* LMDB trusts its file, so a damaged page can crash the process. Such a crash leaves a marker in
 * the state's folder and starts the program again, which then takes the state for damaged. */
#pragma once

#include "base/problem.h"

#define FAULT_MARKER_FILE "faulted"

/* For the whole process, once. Without it the rest has no effect. */
void fault_guard_install(void);

typedef struct fault_watch fault_watch;

/* Names a state's folder and the code of its reader's failure. NULL, which the rest accept, if too
 * many are watched. */
fault_watch *fault_guard_watch(int folder, const problem_code *reading);
void fault_guard_forget(fault_watch *watch);

/* Around a call into LMDB, on any thread. The second returns its argument. */
void fault_guard_enter(fault_watch *watch);
int fault_guard_leave(int status);
#define GUARDED(watch, call) (fault_guard_enter(watch), fault_guard_leave(call))
