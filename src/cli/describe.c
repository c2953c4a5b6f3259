#include "cli/describe.h"

#include <time.h>

#include "cli/output.h"

/* Values keep their quotes, so that the text "12" cannot pass for the number. */
static void show_value(const char *label, json_t *value)
{
    buffer text = {0};
    output_append_json(&text, json_incref(value));
    output_line("%-9s %s", label, buffer_text(&text));
    buffer_free(&text);
}

static void show_call(const json_t *call)
{
    const json_t *arguments = json_object_get(call, "arguments");
    buffer text = {0};
    for (size_t i = 0; i < json_array_size(arguments); i++) {
        if (i > 0) buffer_printf(&text, ", ");
        output_append_json(&text, json_incref(json_array_get(arguments, i)));
    }
    output_line("%-9s %s.%s(%s)", "call", json_string_value(json_object_get(call, "contract")),
                json_string_value(json_object_get(call, "function")), buffer_text(&text));
    buffer_free(&text);
}

void describe_transaction(json_t *transaction)
{
    output_field("id", json_object_get(transaction, "id"));
    size_t index;
    json_t *each;
    json_array_foreach (json_object_get(transaction, "calls"), index, each) show_call(each);
    output_field("status", json_object_get(transaction, "status"));

    json_t *shards = json_object_get(transaction, "shards");
    if (json_array_size(shards) == 0) return;
    json_t *error = json_object_get(transaction, "error");
    if (json_is_null(error))
        show_value("result", json_object_get(transaction, "result"));
    else
        output_field("error", error);
    json_array_foreach (json_object_get(transaction, "events"), index, each)
        show_value("event", each);
    show_value("shards", shards);
}

static void show_time(json_int_t time_ms)
{
    time_t seconds = (time_t)(time_ms / 1000);
    struct tm parts;
    char text[64] = "";
    if (gmtime_r(&seconds, &parts)) strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &parts);
    output_line("%-9s %s.%03dZ", "time", text, (int)(time_ms % 1000));
}

static void show_handovers(const json_t *handovers)
{
    for (size_t i = 0; i < json_array_size(handovers); i++) {
        const json_t *each = json_array_get(handovers, i);
        buffer nodes = {0};
        output_append_json(&nodes, json_incref(json_object_get(each, "nodes")));
        output_line("%-9s shard %lld, handover %lld, to nodes %s, by block %lld of shard %lld",
                    "followed", json_integer_value(json_object_get(each, "shard")),
                    json_integer_value(json_object_get(each, "handover")), buffer_text(&nodes),
                    json_integer_value(json_object_get(each, "height")),
                    json_integer_value(json_object_get(each, "by_shard")));
        buffer_free(&nodes);
    }
}

void describe_receipt(json_t *proven)
{
    json_t *transactions = json_object_get(proven, "transactions");
    const char *name;
    json_t *field;
    json_object_foreach (proven, name, field) {
        if (field == transactions || (transactions && strcmp(name, "id") == 0)) continue;
        if (strcmp(name, "time_ms") == 0)
            show_time(json_integer_value(field));
        else if (strcmp(name, "handovers") == 0)
            show_handovers(field);
        else if (strcmp(name, "value") == 0)
            show_value(name, field);
        else
            output_field(name, field);
    }
    size_t index;
    json_array_foreach (transactions, index, field) {
        output_line("%s", "");
        describe_transaction(field);
    }
}
