#include "server/routes.h"

#include "base/memory.h"
#include "server/host_port.h"

typedef struct {
    const char *path;
    route *serve;
    bool is_post;
    bool is_public; /* else it reads the ledger, and is for loopback clients */
} route_entry;

static const route_entry ROUTES[] = {
    {"/v1/envelopes", route_envelopes, .is_post = true, .is_public = true},
    {"/v1/bundles", route_bundles, .is_post = true, .is_public = true},
    {"/v1/queries", route_queries, .is_post = true},
    {"/v1/waivers", route_waivers, .is_post = true, .is_public = true},
    {"/v1/dry-run", route_dry_run, .is_post = true},
    {"/v1/transactions/*", route_transaction, .is_post = false},
    {"/v1/transactions/*/receipt", route_receipt, .is_post = false},
    {"/v1/contracts", route_contracts, .is_post = false},
    {"/v1/contracts/*", route_contract, .is_post = false},
    {"/v1/contracts/*/value", route_value, .is_post = false},
    {"/v1/contracts/*/keys", route_keys, .is_post = false},
    {"/v1/shards/*/blocks/*", route_block, .is_post = false},
    {"/v1/directory", route_directory, .is_post = false},
    {"/v1/directory", route_news, .is_post = true, .is_public = true},
    {"/v1/presence", route_presence, .is_public = true},
    {"/v1/node", route_node, .is_post = false},
    {"/v1/status", route_status, .is_post = false},
    {"/healthz", route_health, .is_public = true},
};

static bool path_matches(const char *pattern, const char *path, bytes *variables)
{
    for (; *pattern; pattern++) {
        if (*pattern != '*') {
            if (*path++ != *pattern) return false;
            continue;
        }
        *variables = bytes_of(path, strcspn(path, "/"));
        if (variables->size == 0) return false;
        path += variables++->size;
    }
    return *path == 0;
}

/* A web page can point its own name at 127.0.0.1, and have a browser on this machine read for it.
 * The browser then gives that name. */
static bool names_this_node(const errands *all, const char *host)
{
    host_port own;
    return !host || host_is_loopback(host) ||
           (all->own_url[0] && host_port_parse(host_port_of_url(all->own_url), &own, NULL) &&
            strcasecmp(host, own.host) == 0);
}

void routes_serve(void *all, http_request *request)
{
    route_call in = {.errands = all, .genesis = ((errands *)all)->genesis, .request = request};
    const route_entry *found = NULL;
    bool takes_get = false;
    bool takes_post = false;
    for (const route_entry *r = ROUTES; r < ROUTES + COUNT_OF(ROUTES) && !found; r++) {
        if (!path_matches(r->path, request->path, in.variables)) continue;
        *(r->is_post ? &takes_post : &takes_get) = true;
        if (request->method == (r->is_post ? METHOD_POST : METHOD_GET)) found = r;
    }

    problem why;
    int status = 0;
    if (!takes_get && !takes_post) {
        problem_set(&why, PROBLEM_NOT_FOUND, "there is no route %.200s; docs/http.md lists them",
                    request->path);
    } else if (!found) {
        status = HTTP_BADMETHOD;
        const char *reading = takes_post ? "GET, HEAD, POST" : "GET, HEAD";
        http_add_header(request, "Allow", takes_get ? reading : "POST");
        problem_set(&why, PROBLEM_INVALID, "this route takes %s", takes_get ? reading : "POST");
    } else if (!found->is_public && !request->from_loopback) {
        status = HTTP_NEEDS_CREDENTIALS;
        http_add_header(request, "WWW-Authenticate", "Bearer");
        problem_set(&why, PROBLEM_FORBIDDEN,
                    "this node lets only its own machine read; ask from there, over loopback");
    } else if (!found->is_public && !names_this_node(all, request->host)) {
        problem_set(&why, PROBLEM_FORBIDDEN,
                    "to read, the Host header must be localhost, a loopback address or this "
                    "node's host in the roster; have a proxy set it");
    } else if (found->serve(&in, &why)) {
        return;
    }
    http_send_problem(request, status, &why, NULL);
}
