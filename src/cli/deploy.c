/* sherd deploy: checks a contract here, then installs it through the directory. */
#include "cli/catalog.h"
#include "cli/output.h"
#include "cli/proposal.h"
#include "contract/contract.h"
#include "format/json.h"
#include "os/text_file.h"

static bytes name_to_deploy(const invocation *in)
{
    const char *chosen = flag_text(in, "name", NULL);
    if (chosen) return bytes_of_text(chosen);
    const char *slash = strrchr(in->arguments[0], '/');
    const char *file = slash ? slash + 1 : in->arguments[0];
    const char *dot = strrchr(file, '.');
    return bytes_of(file, dot ? (size_t)(dot - file) : strlen(file));
}

/* The sandbox knows the file only as NAME.lua. Name it as the user did, for their editor. */
static void point_at_file(problem *why, bytes name, const char *path)
{
    bytes message = bytes_of_text(why->message);
    bytes extension = bytes_of_text(".lua");
    if (bytes_has_prefix(message, name) &&
        bytes_has_prefix(bytes_after(message, name.size), extension))
        problem_set(why, PROBLEM_INVALID, "%s%s", path, why->message + name.size + extension.size);
    else
        problem_set(why, PROBLEM_INVALID, "%s: %s", path, why->message);
}

static bool check_source(bytes name, bytes source, const char *path, problem *why)
{
    contract_vm *vm = contract_vm_create();
    buffer functions = {0};
    uint64_t steps;
    bool sound = contract_describe(vm, name, source, &functions, &steps, why);
    if (!sound) point_at_file(why, name, path);
    buffer_free(&functions);
    contract_vm_destroy(vm);
    return sound;
}

static bool encode_deployment(const invocation *in, buffer *transaction, problem *why)
{
    const char *path = in->arguments[0];
    bytes name = name_to_deploy(in);
    buffer source = {0};
    bool sound = text_file_read_program(path, MAX_CONTRACT_BYTES, "--", &source, why) &&
                 (catalog_check_name(name, why) ||
                  FAIL(why, why->code, "%s; choose another with --name NAME", why->message)) &&
                 check_source(name, buffer_bytes(&source), path, why);
    if (sound) {
        proposal_begin(transaction, SYSTEM_DEPLOY, 2);
        encode_text(transaction, name);
        encode_bytes(transaction, buffer_bytes(&source));
    }
    buffer_free(&source);
    return sound;
}

static void show(const invocation *in, json_t *ended, void *context)
{
    (void)context;
    bytes name = name_to_deploy(in);
    json_t *result = json_object_get(ended, "result");
    json_t *shown = json_pack(
        "{s:o, s:O?, s:O, s:O, s:O}", "name", json_of_string(name), "version",
        json_is_integer(result) ? result : NULL, "id", json_object_get(ended, "id"), "status",
        json_object_get(ended, "status"), "error", json_object_get(ended, "error"));
    proposal_describe(result, shown);
    if (in->json)
        output_json(json_incref(shown));
    else if (json_is_integer(result))
        output_line("deployed %.*s, version %lld", BYTES_PRINTF(name), json_integer_value(result));
    else
        proposal_show_open(result);
    json_decref(shown);
    json_decref(ended);
}

static exit_status deploy_in(session *s, const invocation *in)
{
    buffer transaction = {0};
    problem why;
    bool ready =
        encode_deployment(in, &transaction, &why) && proposal_check_directory(s->client, &why);
    exit_status status =
        ready ? submit_transaction(s, in, DIRECTORY_SHARD, buffer_bytes(&transaction), show, NULL)
              : output_failure(&why);
    buffer_free(&transaction);
    return status;
}

static exit_status run(const invocation *in)
{
    return submit_session_run(in, deploy_in);
}

const command deploy_command = {
    .name = "deploy",
    .arguments = "FILE.lua",
    .summary = "Install or upgrade a contract",
    .details = "Needs an admin's key, and returns once every shard has the contract. An upgrade\n"
               "keeps the contract's keys. The same source again keeps its version. Where more\n"
               "admins must agree it only proposes: see `sherd admin approve`.",
    .example = "sherd deploy examples/bank.lua",
    .flags = (const flag[]){{"name", "NAME", "The contract's name (default: the file's stem)"},
                            PROPOSAL_FLAGS,
                            {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE | COMMON_KEY,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run,
};
