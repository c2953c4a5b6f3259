/* sherd admin node: adds, removes, re-keys and moves nodes. */
#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"
#include "cli/live_quorum.h"
#include "cli/output.h"
#include "cli/proposal.h"
#include "format/json.h"
#include "os/text_file.h"

enum {
    MAX_ENTRY_BYTES = 64 * KIB
};

typedef enum {
    VERB_ADD,
    VERB_REMOVE,
    VERB_REKEY,
    VERB_MOVE,
} node_verb;

static const char *const VERBS[] = {"add", "remove", "rekey", "move", NULL};
static const char *const FUNCTIONS[] = {SYSTEM_ADD_NODE, SYSTEM_REMOVE_NODE, SYSTEM_REKEY_NODE,
                                        SYSTEM_MOVE_NODE};
static const char *const ENTRY_FLAGS[] = {"entry",       "organisation", "identity",
                                          "attestation", "peer-address", "url"};

/* A field's sources: its flag, else the --entry file, else what `out` holds already. */
static bool read_text(const invocation *in, const json_t *file, const char *flag_name,
                      const char *field, char *out, size_t size, problem *why)
{
    const char *text = flag_text(in, flag_name, json_string_value(json_object_get(file, field)));
    if (text && (size_t)snprintf(out, size, "%s", text) >= size)
        return FAIL(why, PROBLEM_INVALID, "the node's %s has more than %zu bytes", field, size - 1);
    return out[0] != 0 ||
           FAIL(why, PROBLEM_INVALID, "the node's %s is missing; give --%s, or --entry FILE", field,
                flag_name);
}

static bool read_key(const invocation *in, const json_t *file, const char *field,
                     char out[PROPOSAL_HEX_TEXT], problem *why)
{
    char given[MAX_ADDRESS_BYTES] = "";
    return read_text(in, file, field, field, given, sizeof given, why) &&
           proposal_read_hex("a node's key", given, out, why);
}

static bool read_entry_file(const char *path, json_t **out, problem *why)
{
    if (!path) return true;
    buffer text = {0};
    if (text_file_read(path, MAX_ENTRY_BYTES, &text, why)) {
        *out = json_parse(buffer_bytes(&text), 0, why);
        if (!*out) problem_add_context(why, "%s", path);
    }
    buffer_free(&text);
    return *out != NULL;
}

/* `n` has the name, and for a new key the old node's other fields. */
static exit_status propose_entry(session *s, const invocation *in, const char *function,
                                 genesis_node *n)
{
    char identity[PROPOSAL_HEX_TEXT];
    char attestation[PROPOSAL_HEX_TEXT];
    json_t *file = NULL;
    problem why;
    bool sound = read_entry_file(flag_text(in, "entry", NULL), &file, &why) &&
                 read_text(in, file, "organisation", "organisation", n->organisation,
                           sizeof n->organisation, &why) &&
                 read_key(in, file, "identity", identity, &why) &&
                 read_key(in, file, "attestation", attestation, &why) &&
                 read_text(in, file, "peer-address", "peer_address", n->peer_address,
                           sizeof n->peer_address, &why) &&
                 read_text(in, file, "url", "url", n->url, sizeof n->url, &why) &&
                 genesis_node_check(n, &why) && live_quorum_check(s, in, function, n->name, &why);
    json_decref(file);
    if (!sound) return output_failure(&why);
    const char *texts[] = {n->name,     n->organisation, identity,
                           attestation, n->peer_address, n->url};
    return proposal_send_texts(s, in, function, texts, COUNT_OF(texts));
}

static exit_status propose_move(session *s, const invocation *in, const genesis_node *n)
{
    int64_t shard;
    problem why;
    if (text_read_decimal(bytes_of_text(in->arguments[2]), 0, &shard) != NUMBER_EXACT ||
        shard < 0 || shard >= client_roster(s->client)->shard_count) {
        problem_set(&why, PROBLEM_INVALID, "this network's shards are 0 to %u, not \"%.80s\"",
                    client_roster(s->client)->shard_count - 1, in->arguments[2]);
        return output_failure(&why);
    }
    if (!live_quorum_check(s, in, SYSTEM_MOVE_NODE, n->name, &why)) return output_failure(&why);
    buffer transaction = {0};
    proposal_begin(&transaction, SYSTEM_MOVE_NODE, 2);
    encode_text(&transaction, bytes_of_text(n->name));
    encode_int(&transaction, shard);
    return proposal_send(s, in, SYSTEM_MOVE_NODE, &transaction);
}

static bool check_usage(const invocation *in, size_t verb, problem *why)
{
    if ((verb == VERB_MOVE) != (in->argument_count == 3))
        return FAIL(why, PROBLEM_INVALID, "the usage is `sherd admin node %s NAME%s`", VERBS[verb],
                    verb == VERB_MOVE ? " SHARD" : "");
    for (size_t i = 0; verb != VERB_ADD && verb != VERB_REKEY && i < COUNT_OF(ENTRY_FLAGS); i++)
        if (flag_given(in, ENTRY_FLAGS[i]))
            return FAIL(why, PROBLEM_INVALID, "--%s is only for `add` and `rekey`", ENTRY_FLAGS[i]);
    return strlen(in->arguments[1]) <= MAX_NAME_BYTES ||
           FAIL(why, PROBLEM_INVALID, "a node's name has at most %d bytes", MAX_NAME_BYTES);
}

static bool find_node(client *c, const char *name, genesis_node *out, problem *why)
{
    if (!proposal_check_directory(c, why)) return false;
    client_refresh(c, client_get_options(c)->timeout_ms);
    int number = roster_node_named(client_roster(c), bytes_of_text(name));
    if (number < 0)
        return FAIL(why, PROBLEM_INVALID, "the network has no node %s; `sherd status` lists them",
                    name);
    *out = client_roster(c)->nodes[number];
    return true;
}

static exit_status node_in(session *s, const invocation *in)
{
    size_t verb;
    genesis_node n = {0};
    problem why;
    snprintf(n.name, sizeof n.name, "%s", in->arguments[1]);
    if (!proposal_read_verb(in, VERBS, &verb, &why) || !check_usage(in, verb, &why) ||
        (verb != VERB_ADD && !find_node(s->client, in->arguments[1], &n, &why)))
        return output_failure(&why);
    if (verb == VERB_MOVE) return propose_move(s, in, &n);
    if (verb != VERB_REMOVE) return propose_entry(s, in, FUNCTIONS[verb], &n);
    if (!live_quorum_check(s, in, FUNCTIONS[verb], n.name, &why)) return output_failure(&why);
    return proposal_send_texts(s, in, FUNCTIONS[verb], in->arguments + 1, 1);
}

static exit_status run(const invocation *in)
{
    return submit_session_run(in, node_in);
}

const command admin_node_command = {
    .name = "admin node",
    .arguments = "add|remove|rekey|move NAME [SHARD]",
    .summary = "Add, remove, re-key or move a node",
    .details = "  add     lists a spare, which a reshuffle, a new shard or a move seats\n"
               "  remove  takes the node's seats, and then shuts it out\n"
               "  rekey   gives its seats to new keys; other fields stay unless given\n"
               "  move    seats it in SHARD, under the `fixed` formation\n\n"
               "Each takes effect once more than half of the admins have asked, and waits up to\n"
               "ten minutes for the seats to change.",
    .example = "sherd admin node add node6 --entry node6/entry.json\n"
               "sherd admin node move node6 1\n"
               "sherd admin node remove node2",
    .flags = (const flag[]){{"entry", "FILE", "JSON with the next five fields, as in genesis"},
                            {"organisation", "NAME", "Who runs the node"},
                            {"identity", "KEY", "Its public identity key"},
                            {"attestation", "KEY", "Its public attestation key"},
                            {"peer-address", "ADDRESS", "HOST:PORT, for other nodes"},
                            {"url", "URL", "http://HOST:PORT, for clients"},
                            FORCE_FLAG,
                            NO_WAIT_FLAG,
                            PROPOSAL_FLAGS,
                            {0}},
    .common = PROPOSAL_COMMON,
    .least_arguments = 2,
    .most_arguments = 3,
    .run = run,
};
