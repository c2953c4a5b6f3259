#include "verdict.h"

#include "base/memory.h"
#include "store/memory_table.h"
#include "support/test.h"

static verdict_of_audit last;

exhibit exhibit_of(const past *p, uint32_t index)
{
    return (exhibit){past_store(p, index)->disk, past_store(p, index)->table,
                     p->genesis.nodes[index].shard};
}

static table *open_table(void *context, const audit_folder *of, problem *why)
{
    (void)context, (void)why;
    table *stored = of ? last.exhibits[of - last.folders].state : NULL;
    return stored ? table_copy(stored) : memory_table_create();
}

void verdict_forget(void)
{
    audit_report_free(&last.report);
    last = (verdict_of_audit){0};
}

static const verdict_of_audit *carry_out(const past *p, const exhibit *exhibits, audit_input input)
{
    static const char *const PATHS[] = {"first", "second", "another"};
    verdict_forget();
    input.folders = last.folders;
    for (size_t i = 0; i < input.folder_count; i++) {
        last.exhibits[i] = exhibits[i];
        last.folders[i] = (audit_folder){.path = PATHS[MIN_OF(i, COUNT_OF(PATHS) - 1)],
                                         .shard = exhibits[i].shard,
                                         .log = exhibits[i].log};
    }
    problem why;
    if (!audit_run(&p->genesis, &input, &(audit_host){.open_table = open_table}, &last.report,
                   &why))
        fail_msg("%s", why.message);
    return &last;
}

const verdict_of_audit *audit_exhibits(const past *p, const exhibit *exhibits, size_t count)
{
    return carry_out(p, exhibits, (audit_input){.folder_count = count});
}

const verdict_of_audit *audit_with_atlas(const past *p, const exhibit *exhibits, size_t count,
                                         bytes saved_atlas)
{
    audit_atlas file = {.path = "node"};
    buffer_set(&file.contents, saved_atlas);
    carry_out(p, exhibits,
              (audit_input){.folder_count = count, .atlases = &file, .atlas_count = 1});
    buffer_free(&file.contents);
    return &last;
}

const verdict_of_audit *audit_with_two_atlases(const past *p, const exhibit *e, bytes first,
                                               bytes second)
{
    audit_atlas files[] = {{.path = "node"}, {.path = "other"}};
    buffer_set(&files[0].contents, first);
    buffer_set(&files[1].contents, second);
    carry_out(p, e, (audit_input){.folder_count = 1, .atlases = files, .atlas_count = 2});
    for (size_t i = 0; i < COUNT_OF(files); i++) buffer_free(&files[i].contents);
    return &last;
}

static const verdict_of_audit *audit_nodes(const past *p, bool with_erased)
{
    exhibit all[MAX_EXHIBITS];
    audit_atlas files[MAX_PAST_NODES];
    audit_input input = {.atlases = files, .atlas_count = p->node_count};
    for (const past_node *n = p->nodes; n < p->nodes + p->node_count; n++) {
        files[n->index] = (audit_atlas){"node", n->saved_atlas};
        for (uint32_t shard = 0; shard < MAX_PAST_SHARDS; shard++) {
            const shard_store *kept = &n->stores[shard];
            if (kept->disk) all[input.folder_count++] = (exhibit){kept->disk, kept->table, shard};
        }
    }
    for (const erased_store *e = p->erased; with_erased && e < p->erased + p->erased_count; e++)
        all[input.folder_count++] = (exhibit){e->store.disk, e->store.table, e->shard};
    return carry_out(p, all, input);
}

const verdict_of_audit *audit_everything(const past *p)
{
    return audit_nodes(p, false);
}

const verdict_of_audit *audit_archive(const past *p)
{
    return audit_nodes(p, true);
}

static void assert_no_difference(const verdict_of_audit *v)
{
    const audit_difference *d = &v->report.difference;
    if (d->check)
        fail_msg("%s at block %d of %s: %s", d->check, (int)d->height, d->folder, d->what.message);
}

void assert_complete(const verdict_of_audit *v)
{
    assert_no_difference(v);
    if (v->report.unchecked_count > 0) fail_msg("%s", (const char *)v->report.unchecked.data);
}

void assert_unchecked(const verdict_of_audit *v, const char *part)
{
    assert_no_difference(v);
    const buffer *lines = &v->report.unchecked;
    if (lines->size == 0 || !memmem(lines->data, lines->size, part, strlen(part)))
        fail_msg("nothing unchecked has \"%s\"", part);
}

void assert_difference(const verdict_of_audit *v, const char *check, const char *part)
{
    const audit_difference *d = &v->report.difference;
    assert_text_contains(d->what.message, part);
    assert_string_equal(d->check, check);
}
