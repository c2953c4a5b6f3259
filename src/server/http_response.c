/* Responses: CBOR, JSON, and problems (RFC 9457). */
#include <event2/buffer.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/json.h"
#include "server/http_connection.h"

static const char PROBLEM_TYPE[] = "application/problem+json";
static const char RETRY_SECONDS[] = "1";

static const char *status_phrase(int status)
{
    switch (status) {
    case HTTP_OK: return "OK";
    case HTTP_ACCEPTED_LATER: return "Accepted";
    case HTTP_BADREQUEST: return "Bad Request";
    case HTTP_NEEDS_CREDENTIALS: return "Unauthorized";
    case HTTP_NOT_ALLOWED: return "Forbidden";
    case HTTP_NOTFOUND: return "Not Found";
    case HTTP_BADMETHOD: return "Method Not Allowed";
    case HTTP_REQUEST_TIMEOUT: return "Request Timeout";
    case HTTP_GONE: return "Gone";
    case HTTP_ENTITYTOOLARGE: return "Content Too Large";
    case HTTP_MISDIRECTED: return "Misdirected Request";
    case HTTP_TOO_EARLY: return "Too Early";
    case HTTP_TOO_MANY_REQUESTS: return "Too Many Requests";
    case HTTP_SERVUNAVAIL: return "Service Unavailable";
    case HTTP_GATEWAY_TIMEOUT: return "Gateway Timeout";
    default: return "Internal Server Error";
    }
}

static int status_of(problem_code code)
{
    switch (code) {
    case PROBLEM_INVALID:
    case PROBLEM_UNSUPPORTED: return HTTP_BADREQUEST;
    case PROBLEM_TOO_LARGE: return HTTP_ENTITYTOOLARGE;
    case PROBLEM_WRONG_NETWORK: return HTTP_MISDIRECTED;
    case PROBLEM_UNVERIFIED:
    case PROBLEM_FORBIDDEN: return HTTP_NOT_ALLOWED;
    case PROBLEM_NOT_FOUND: return HTTP_NOTFOUND;
    case PROBLEM_BUSY: return HTTP_TOO_MANY_REQUESTS;
    case PROBLEM_UNREACHABLE: return HTTP_SERVUNAVAIL;
    case PROBLEM_UNKNOWN: return HTTP_GATEWAY_TIMEOUT;
    default: return HTTP_INTERNAL;
    }
}

/* Releases `value`. */
static void print_json(json_t *value, buffer *out)
{
    json_append(out, value, JSON_COMPACT);
    buffer_append_byte(out, '\n');
    json_decref(value);
}

static json_t *json_of_problem(int status, const problem *why)
{
    bytes message = bytes_of_text(why->message);
    buffer detail = {0};
    if (text_is_utf8(message))
        buffer_append(&detail, message);
    else
        text_append_printable(&detail, message);
    json_t *json = json_pack("{s:s, s:s, s:i, s:s, s:s}", "type", "about:blank", "title",
                             status_phrase(status), "status", status, "detail",
                             buffer_text(&detail), "code", problem_code_name(why->code));
    buffer_free(&detail);
    return json;
}

void http_add_header(http_request *request, const char *name, const char *value)
{
    http_connection *c = (http_connection *)request;
    INVARIANT(evhttp_add_header(evhttp_request_get_output_headers(c->parsed), name, value) == 0);
}

static void describe_body(http_request *request, const char *type)
{
    http_add_header(request, "Content-Type", type);
    http_add_header(request, "Sherd-Network", ((http_connection *)request)->server->network);
    http_add_header(request, "X-Content-Type-Options", "nosniff");
}

static void send_body(http_request *request, int status, const char *type, bytes body)
{
    http_connection *c = (http_connection *)request;
    char length[24];
    snprintf(length, sizeof length, "%zu", body.size);
    describe_body(request, type);
    http_add_header(request, "Content-Length", length);
    if (body.size > 0 && evhttp_request_get_command(c->parsed) != EVHTTP_REQ_HEAD)
        INVARIANT(evbuffer_add(evhttp_request_get_output_buffer(c->parsed), body.data, body.size) ==
                  0);
    http_connection_hold(c, c->held_bytes + body.size);
    http_connection_enter(c, PHASE_WRITING);
    evhttp_send_reply(c->parsed, status, status_phrase(status), NULL);
}

static void send_printed(http_request *request, int status, const char *type, json_t *body)
{
    buffer text = {0};
    print_json(body, &text);
    send_body(request, status, type, buffer_bytes(&text));
    buffer_free(&text);
}

void http_send_cbor(http_request *request, bytes body)
{
    send_body(request, HTTP_OK, "application/cbor", body);
}

/* HTTP/1.0 has no chunks, so there only closing the connection can end the body. */
static void start_pieces(http_connection *c)
{
    struct evkeyvalq *asked = evhttp_request_get_input_headers(c->parsed);
    for (const char *wish;
         (wish = evhttp_find_header(asked, "Connection")) && strcasestr(wish, "keep-alive");)
        evhttp_remove_header(asked, "Connection");
    describe_body(&c->request, "application/cbor-seq");
    evhttp_send_reply_start(c->parsed, HTTP_OK, status_phrase(HTTP_OK));
    c->sending_pieces = true;
}

void http_send_piece(http_request *request, bytes piece)
{
    http_connection *c = (http_connection *)request;
    INVARIANT(c->phase == PHASE_WAITING && piece.size > 0);
    if (!c->sending_pieces) start_pieces(c);
    struct evbuffer *chunk = evbuffer_new();
    INVARIANT(chunk && evbuffer_add(chunk, piece.data, piece.size) == 0);
    http_connection_hold(c, c->held_bytes + piece.size);
    evhttp_send_reply_chunk(c->parsed, chunk);
    evbuffer_free(chunk);
}

void http_send_last_piece(http_request *request, bytes piece)
{
    http_connection *c = (http_connection *)request;
    http_send_piece(request, piece);
    c->sending_pieces = false;
    http_connection_enter(c, PHASE_WRITING);
    evhttp_send_reply_end(c->parsed);
}

void http_send_json(http_request *request, int status, json_t *body)
{
    send_printed(request, status, "application/json", body);
}

void http_send_problem(http_request *request, int status, const problem *why, json_t *more)
{
    if (status == 0) status = status_of(why->code);
    if (status == HTTP_TOO_MANY_REQUESTS) http_add_header(request, "Retry-After", RETRY_SECONDS);
    json_t *json = json_of_problem(status, why);
    if (more) json_object_update_missing_new(json, more);
    send_printed(request, status, PROBLEM_TYPE, json);
}

int http_print_problem(const problem *why, buffer *out)
{
    int status = status_of(why->code);
    print_json(json_of_problem(status, why), out);
    return status;
}

void http_print_refusal(const http_server *h, int status, const problem *why, buffer *out)
{
    if (status == 0) status = status_of(why->code);
    buffer body = {0};
    print_json(json_of_problem(status, why), &body);
    buffer_printf(out, "HTTP/1.1 %d %s\r\n", status, status_phrase(status));
    if (status == HTTP_TOO_MANY_REQUESTS) buffer_printf(out, "Retry-After: %s\r\n", RETRY_SECONDS);
    buffer_printf(out, "Content-Type: %s\r\nContent-Length: %zu\r\nSherd-Network: %s\r\n",
                  PROBLEM_TYPE, body.size, h->network);
    buffer_printf(out, "Connection: close\r\n\r\n%s", buffer_text(&body));
    buffer_free(&body);
}
