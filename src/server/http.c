#include "server/http.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "base/memory.h"
#include "base/text.h"
#include "server/host_port.h"
#include "server/http_connection.h"

static void on_answered(struct evhttp_request *parsed, void *context)
{
    (void)parsed;
    http_connection *c = context;
    c->parsed = NULL;
    http_connection_hold(c, evbuffer_get_length(bufferevent_get_input(c->stream)));
    http_connection_enter(c, c->held_bytes > 0 ? PHASE_READING : PHASE_IDLE);
}

static void on_request(struct evhttp_request *parsed, void *server)
{
    http_server *h = server;
    struct evhttp_connection *parser = evhttp_request_get_connection(parsed);
    struct bufferevent *stream = evhttp_connection_get_bufferevent(parser);
    http_connection *c = map_get(&h->by_stream, bytes_of(&stream, sizeof(void *)));
    INVARIANT(c && c->parser == parser);
    if (c->phase == PHASE_REFUSED) return;
    c->parsed = parsed;
    evhttp_request_set_on_complete_cb(parsed, on_answered, c);

    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(parsed);
    const char *path = evhttp_uri_get_path(uri);
    const char *query = evhttp_uri_get_query(uri);
    const char *accept = evhttp_find_header(evhttp_request_get_input_headers(parsed), "Accept");
    const struct sockaddr *from = evhttp_connection_get_addr(parser);
    struct evbuffer *body = evhttp_request_get_input_buffer(parsed);
    enum evhttp_cmd_type method = evhttp_request_get_command(parsed);
    c->request = (http_request){
        .method = method == EVHTTP_REQ_POST                               ? METHOD_POST
                  : method == EVHTTP_REQ_GET || method == EVHTTP_REQ_HEAD ? METHOD_GET
                                                                          : METHOD_OTHER,
        .path = path ? path : "",
        .query = query ? query : "",
        .body = bytes_of(evbuffer_pullup(body, -1), evbuffer_get_length(body)),
        .wants_cbor = accept && strcasestr(accept, "application/cbor"),
        .from_loopback = from && address_is_loopback(from),
        .host = evhttp_request_get_host(parsed),
        .client = c->client->place->hash,
        .weight = 1,
    };
    INVARIANT(c->request.body.data || c->request.body.size == 0);
    h->handler(h->context, &c->request);
}

/* Clients get at most half of the descriptors, so that they cannot starve peers or the log. */
static uint32_t affordable_connections(uint32_t wanted)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || files.rlim_cur / 2 >= wanted) return wanted;
    return (uint32_t)(files.rlim_cur / 2);
}

http_server *http_open(struct event_base *base, const char *listen_address,
                       const http_limits *limits, const digest *network, http_handler handler,
                       void *context, problem *why)
{
    struct evconnlistener *listener = listener_open(base, listen_address, NULL, NULL, why);
    if (!listener) return NULL;
    http_server *h = NEW(http_server);
    *h = (http_server){.base = base,
                       .evhttp = evhttp_new(base),
                       .listener = listener,
                       .limits = *limits,
                       .handler = handler,
                       .context = context};
    h->limits.max_connections = affordable_connections(limits->max_connections);
    hex_encode(digest_bytes(network), h->network);

    INVARIANT(h->evhttp && evhttp_bind_listener(h->evhttp, listener));
    evhttp_set_max_headers_size(h->evhttp, MAX_HTTP_HEADER_BYTES);
    evhttp_set_max_body_size(h->evhttp, MAX_HTTP_BODY_BYTES);
    evhttp_set_allowed_methods(h->evhttp, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_POST |
                                              EVHTTP_REQ_PUT | EVHTTP_REQ_DELETE |
                                              EVHTTP_REQ_OPTIONS | EVHTTP_REQ_PATCH);
    evhttp_set_bevcb(h->evhttp, http_connection_accept, h);
    evhttp_set_gencb(h->evhttp, on_request, h);
    return h;
}

void http_close(http_server *h)
{
    if (!h) return;
    evhttp_free(h->evhttp);
    map_free(&h->by_stream, NULL);
    map_free(&h->clients, free);
    free(h);
}

/* evhttp's own splitter would cut a value short at %00, and keys may hold any byte. */
bool http_parameter(const http_request *request, const char *name, buffer *value)
{
    size_t name_size = strlen(name);
    for (const char *pair = request->query; *pair; pair += strspn(pair, "&")) {
        size_t size = strcspn(pair, "&");
        if (strcspn(pair, "=&") == name_size && strncmp(pair, name, name_size) == 0) {
            buffer_set(value, bytes_after(bytes_of(pair, size), name_size + 1));
            char *decoded = evhttp_uridecode(buffer_text(value), 1, &size);
            INVARIANT(decoded);
            buffer_set(value, bytes_of(decoded, size));
            free(decoded);
            return true;
        }
        pair += size;
    }
    return false;
}
