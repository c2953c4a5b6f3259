/* Reaching verdicts, and writing them into the report. */
#include <stdarg.h>
#include <stdio.h>

#include "audit/parts.h"

bool differs(audit *a, const char *check, place where, const char *format, ...)
{
    audit_difference *d = &a->report->difference;
    *d = (audit_difference){.check = check,
                            .folder = where.source->folder->path,
                            .shard = where.source->shard,
                            .height = where.height,
                            .file = "state",
                            .offset = position_offset(where.at),
                            .what.code = PROBLEM_DAMAGED};
    if (where.at)
        snprintf(d->file, sizeof d->file, "log/%010" PRIu32 ".log", position_segment(where.at));
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(d->what.message, sizeof d->what.message, format, arguments);
    va_end(arguments);
    return false;
}

bool atlas_differs(audit *a, const audit_atlas *file, const char *format, ...)
{
    audit_difference *d = &a->report->difference;
    *d = (audit_difference){.check = "handover",
                            .folder = file->path,
                            .shard = NO_SHARD,
                            .file = "atlas",
                            .what.code = PROBLEM_DAMAGED};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(d->what.message, sizeof d->what.message, format, arguments);
    va_end(arguments);
    return false;
}

bool trouble(audit *a, place where, const problem *cause)
{
    if (cause->code != PROBLEM_DAMAGED)
        return FAIL(a->why, cause->code, "%s: %s", where.source->folder->path, cause->message);
    /* What follows the cause is advice for the node's operator. */
    int size = (int)strcspn(cause->message, ";");
    return differs(a, where.at ? "log" : "state", where, "%.*s", size, cause->message);
}

void unchecked(audit *a, const char *format, ...)
{
    if (++a->report->unchecked_count > MAX_UNCHECKED_LINES) return;
    problem line;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line.message, sizeof line.message, format, arguments);
    va_end(arguments);
    buffer_append(&a->report->unchecked, bytes_of(line.message, strlen(line.message) + 1));
}

bool signatures_hold(audit *a)
{
    bool hold = claims_verify(&a->needed);
    claims_free(&a->needed);
    return hold;
}
