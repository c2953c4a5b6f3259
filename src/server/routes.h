/* The HTTP API. docs/http.md describes each route. */
#pragma once

#include "server/errand.h"

/* An http_handler, whose context is the server's `errands`. */
void routes_serve(void *all, http_request *request);

enum {
    DEFAULT_WAIT_MS = 10000,
    MAX_PATH_VARIABLES = 2,
};

typedef struct {
    errands *errands;
    const genesis *genesis;
    http_request *request;
    bytes variables[MAX_PATH_VARIABLES]; /* what each `*` of the route's path stood for */
} route_call;

/* A route answers the request or starts an errand. If the request is wrong it does neither, and
 * returns false. */
typedef bool route(const route_call *in, problem *why);

/* route_requests.c */
route route_envelopes, route_queries, route_waivers;
/* route_bundles.c */
route route_bundles;
/* route_dry_run.c */
route route_dry_run;
/* route_transactions.c */
route route_transaction, route_receipt, route_block;
/* route_contracts.c */
route route_contracts, route_contract, route_value, route_keys;
/* route_directory.c */
route route_directory, route_news;
/* route_status.c */
route route_health, route_presence, route_node, route_status;
