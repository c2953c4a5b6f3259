#include "mock.h"

#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "crypto/merkle.h"
#include "format/bundle.h"
#include "support/network.h"
#include "support/succession.h"
#include "support/test.h"

enum {
    COMMITTEE = 3
};

typedef struct {
    digest digest;
    uint32_t home;
    uint32_t transaction_count; /* 0 for a query */
    query query;
} mock_request;

static mock_request read_request(const genesis *g, bytes body)
{
    envelope e;
    if (envelope_decode(body, &g->network, &e, NULL))
        return (mock_request){
            .digest = e.digest, .home = e.head.home, .transaction_count = e.transaction_count};
    query q;
    bool is_query = query_decode(body, &g->network, &q, NULL);
    INVARIANT(is_query && (q.kind == QUERY_KEY || q.kind == QUERY_SCAN));
    return (mock_request){q.digest, q.head.home, 0, q};
}

static void encode_result(buffer *out, const mock_request *r, uint64_t result)
{
    answer_encode_head(out, &r->digest, r->transaction_count ? ANSWER_OUTCOMES : ANSWER_VALUE);
    if (r->transaction_count == 0) {
        encode_uint(out, result);
        return;
    }
    encode_array(out, 2);
    encode_uint(out, 1);
    encode_array(out, r->transaction_count);
    for (uint32_t i = 0; i < r->transaction_count; i++) {
        encode_array(out, 4);
        encode_uint(out, 0);
        encode_array(out, 1);
        encode_uint(out, result);
        encode_array(out, 0);
        encode_array(out, 1);
        encode_uint(out, r->home);
    }
}

static void encode_refusal(buffer *out, const mock_request *r, refusal refused)
{
    answer_encode_head(out, &r->digest, ANSWER_REFUSED);
    encode_array(out, 2);
    encode_uint(out, refused);
    encode_text(out, bytes_of_text("the mock says so"));
}

/* A key's value is its number. */
static void encode_page(buffer *out, const mock_network *m, const mock_request *r)
{
    buffer entries = {0};
    uint32_t count = 0;
    bool more = false;
    for (uint32_t i = 0; i < MOCK_KEYS && !more; i++) {
        char text[8];
        snprintf(text, sizeof text, "k%03u", i);
        bytes key = bytes_of_text(text);
        if (m->roster.owners[slot_of_key(key)] != r->home) continue;
        if (r->query.has_after && bytes_compare(key, r->query.after) <= 0) continue;
        more = count == r->query.limit;
        if (more) break;
        count++;
        encode_array(&entries, 2);
        encode_bytes(&entries, key);
        encode_uint(&entries, i);
    }
    slot_set owned = {0};
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        slot_set_put(&owned, slot, m->roster.owners[slot] == r->home);
    answer_encode_head(out, &r->digest, ANSWER_PAGE);
    encode_array(out, 3);
    encode_array(out, count);
    buffer_append(out, buffer_bytes(&entries));
    encode_bool(out, more);
    encode_bytes(out, bytes_of(owned.bits, sizeof owned.bits));
    buffer_free(&entries);
}

static void encode_answer(buffer *out, mock_network *m, const mock_request *r, mock_conduct conduct)
{
    static const refusal REFUSALS[] = {REFUSAL_BUSY, REFUSAL_EXPIRED, REFUSAL_FORGOTTEN,
                                       REFUSAL_TOO_EARLY};
    if (conduct >= MOCK_CERTIFIES_BUSY) {
        encode_refusal(out, r, REFUSALS[conduct - MOCK_CERTIFIES_BUSY]);
    } else if (r->query.kind == QUERY_SCAN) {
        encode_page(out, m, r);
        if (m->after_page) m->after_page(m);
    } else if (r->query.kind == QUERY_KEY && m->checks_owners &&
               m->roster.owners[slot_of_key(r->query.key)] != r->home) {
        encode_refusal(out, r, REFUSAL_WRONG_SHARD);
    } else {
        bool lies = conduct == MOCK_FORGES || conduct == MOCK_INVENTS_COMMITTEE;
        encode_result(out, r, lies ? MOCK_RESULT + 1 : MOCK_RESULT);
    }
}

static void encode_certified(buffer *out, const mock_network *m, uint32_t home, bytes only_answer,
                             mock_conduct conduct)
{
    committee signers = *atlas_newest(m->told, home);
    if (conduct == MOCK_FORGES) signers.members[1] = signers.members[0];
    result_header h = {.shard = home,
                       .handover = signers.handover + (conduct == MOCK_INVENTS_COMMITTEE),
                       .height = m->height + 1,
                       .answer_count = 1,
                       .answers_root = merkle_leaf(only_answer),
                       .stream_count = m->roster.shard_count};
    test_certify(out, &m->profile.genesis, &signers, &h);
}

static void encode_proof(buffer *out, mock_network *m, bytes body, mock_conduct conduct)
{
    mock_request r = read_request(&m->profile.genesis, body);
    if (conduct == MOCK_ANSWERS_OTHER) r.digest.data[0] ^= 1;
    buffer answer_bytes = {0};
    buffer certified = {0};
    encode_answer(&answer_bytes, m, &r, conduct);
    encode_certified(&certified, m, r.home, buffer_bytes(&answer_bytes), conduct);
    if (conduct == MOCK_SWAPS_ANSWER) {
        answer_bytes.size = 0;
        encode_result(&answer_bytes, &r, MOCK_RESULT + 1);
    }
    proof_encode(out, buffer_bytes(&answer_bytes), 0, BYTES_EMPTY, buffer_bytes(&certified));
    if (conduct == MOCK_GARBLES) out->size /= 2;
    buffer_free(&answer_bytes);
    buffer_free(&certified);
}

static int encode_news(buffer *out, const mock_node *n, bytes summary)
{
    atlas *nothing = atlas_create(&n->network->profile.genesis);
    bool sound = atlas_tell(n->withholds_news ? nothing : n->network->told, summary, out);
    INVARIANT(sound);
    atlas_destroy(nothing);
    return 200;
}

/* Returns the status. */
static int encode_response(buffer *out, mock_network *m, bytes body, mock_conduct conduct)
{
    switch (conduct) {
    case MOCK_WAITS: buffer_printf(out, "{\"code\":\"outcome-unknown\"}"); return 504;
    case MOCK_FOREIGN: buffer_printf(out, "{\"code\":\"wrong-network\"}"); return 400;
    case MOCK_NOT_SHERD: buffer_printf(out, "<h1>Not found</h1>"); return 404;
    case MOCK_IMPATIENT: buffer_printf(out, "{\"code\":\"invalid\"}"); return 408;
    case MOCK_OVERLOADED: buffer_printf(out, "{\"code\":\"busy\"}"); return 429;
    case MOCK_FORBIDS:
        buffer_printf(out, "{\"code\":\"forbidden\",\"detail\":\"go away\\u001b[2J\"}");
        return 403;
    default: encode_proof(out, m, body, conduct); return 200;
    }
}

/* The parts come last first, and one of them twice. */
static int encode_parts(buffer *out, const mock_node *n, bytes body, mock_conduct conduct)
{
    if (n->bundle_status) {
        buffer_printf(out, "{\"code\":\"forbidden\"}");
        return n->bundle_status;
    }
    bundle given;
    bool is_bundle = bundle_decode(body, &given, NULL);
    INVARIANT(is_bundle);
    for (uint32_t turn = given.count + 1; turn-- > 0;) {
        uint32_t place = MIN_OF(turn, given.count - 1);
        buffer response = {0};
        int status = encode_response(&response, n->network, given.envelopes[place], conduct);
        bundle_part_encode(out, &(bundle_part){place, status, buffer_bytes(&response)});
        buffer_free(&response);
    }
    out->size -= n->cuts_bundles;
    return 200;
}

static bool is_bundled(const struct evhttp_request *request)
{
    return strstr(evhttp_request_get_uri(request), "/v1/bundles") != NULL;
}

static bool asks_for_news(const struct evhttp_request *request)
{
    return strcmp(evhttp_request_get_uri(request), "/v1/directory") == 0;
}

static void respond(struct evhttp_request *request, const mock_node *n, bytes body,
                    mock_conduct conduct)
{
    mock_network *m = n->network;
    const genesis *g = &m->profile.genesis;
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    char network[2 * DIGEST_BYTES + 1];
    hex_encode(digest_bytes(&g->network), network);
    if (conduct == MOCK_FOREIGN) memset(network, 'f', sizeof network - 1);
    if (conduct != MOCK_NOT_SHERD) evhttp_add_header(headers, "Sherd-Network", network);
    if (conduct == MOCK_OVERLOADED) evhttp_add_header(headers, "Retry-After", "1");

    buffer response = {0};
    pthread_mutex_lock(&m->lock);
    int status = asks_for_news(request) ? encode_news(&response, n, body)
                 : is_bundled(request)  ? encode_parts(&response, n, body, conduct)
                                        : encode_response(&response, m, body, conduct);
    pthread_mutex_unlock(&m->lock);
    evbuffer_add(evhttp_request_get_output_buffer(request), response.data, response.size);
    evhttp_send_reply(request, status, "Mock", NULL);
    buffer_free(&response);
}

static void count_request(mock_node *n, struct evhttp_connection *connection, bytes body)
{
    char *host;
    uint16_t port;
    evhttp_connection_get_peer(connection, &host, &port);
    n->connections += !n->seen_port[port];
    n->seen_port[port] = true;
    n->requests++;
    digest hash = hash_of(body);
    n->network->distinct_requests += !digest_equal(&hash, &n->network->last_request);
    n->network->last_request = hash;
}

static void on_request(struct evhttp_request *request, void *context)
{
    mock_node *n = context;
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    struct evbuffer *input = evhttp_request_get_input_buffer(request);
    bytes body = bytes_of(evbuffer_pullup(input, -1), evbuffer_get_length(input));
    if (asks_for_news(request))
        n->lessons++;
    else
        count_request(n, connection, body);
    n->bundles += is_bundled(request);

    bool reformed = n->honest_after > 0 && n->requests > n->honest_after;
    mock_conduct conduct = reformed ? MOCK_HONEST : n->conduct;
    if (conduct == MOCK_RESETS)
        shutdown(bufferevent_getfd(evhttp_connection_get_bufferevent(connection)), SHUT_RDWR);
    if (conduct != MOCK_FROZEN) respond(request, n, body, conduct);
}

static void open_node(mock_network *m, uint32_t index, mock_conduct conduct,
                      char url[MAX_ADDRESS_BYTES])
{
    mock_node *n = &m->nodes[index];
    n->network = m;
    n->conduct = conduct;
    n->socket = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    struct sockaddr_in local = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof local;
    assert_int_equal(bind(n->socket, (struct sockaddr *)&local, size), 0);
    assert_int_equal(getsockname(n->socket, (struct sockaddr *)&local, &size), 0);

    snprintf(url, MAX_ADDRESS_BYTES, "http://127.0.0.1:%u", ntohs(local.sin_port));
    if (conduct == MOCK_DOWN) return; /* bound, so that nothing else takes the port */

    assert_int_equal(listen(n->socket, 128), 0);
    n->http = evhttp_new(m->base);
    evhttp_set_gencb(n->http, on_request, n);
    assert_int_equal(evhttp_accept_socket(n->http, n->socket), 0);
}

static void on_stop(evutil_socket_t unused_socket, short unused_events, void *base)
{
    (void)unused_socket, (void)unused_events;
    event_base_loopbreak(base);
}

static void *serve(void *base)
{
    event_base_dispatch(base);
    return NULL;
}

mock_network *mock_start(uint32_t shards, const mock_conduct *conducts,
                         const client_options *options)
{
    signal(SIGPIPE, SIG_IGN);
    mock_network *m = NEW(mock_network);
    m->base = event_base_new();
    m->profile.endpoints = NEW_ARRAY(char *, MAX_MOCK_NODES);
    test_genesis(&m->profile.genesis, shards, COMMITTEE, NULL, 0);
    for (uint32_t i = 0; i < shards * COMMITTEE; i++) {
        char *url = m->profile.genesis.nodes[i].url;
        open_node(m, i, conducts[i], url);
        m->profile.endpoints[m->profile.endpoint_count++] = memory_copy(url, strlen(url) + 1);
    }
    for (uint32_t i = 0; i < COMMITTEE; i++)
        open_node(m, shards * COMMITTEE + i, MOCK_HONEST, m->spare_urls[i]);
    pthread_mutex_init(&m->lock, NULL);
    m->told = atlas_create(&m->profile.genesis);
    roster_at_genesis(&m->profile.genesis, &m->roster);

    assert_int_equal(pipe(m->stop_pipe), 0);
    m->stop = event_new(m->base, m->stop_pipe[0], EV_READ, on_stop, m->base);
    event_add(m->stop, NULL);
    assert_int_equal(pthread_create(&m->thread, NULL, serve, m->base), 0);

    problem why;
    m->client = client_create(&m->profile, options, &why);
    if (!m->client) fail_msg("%s", why.message);
    return m;
}

void mock_stop(mock_network *m)
{
    client_destroy(m->client);
    close(m->stop_pipe[1]);
    pthread_join(m->thread, NULL);
    close(m->stop_pipe[0]);
    for (uint32_t i = 0; i < m->profile.genesis.node_count + COMMITTEE; i++) {
        if (m->nodes[i].http)
            evhttp_free(m->nodes[i].http);
        else
            close(m->nodes[i].socket);
    }
    event_free(m->stop);
    event_base_free(m->base);
    atlas_destroy(m->told);
    roster_free(&m->roster);
    pthread_mutex_destroy(&m->lock);
    profile_free(&m->profile);
    free(m);
}

void mock_publish(mock_network *m)
{
    m->roster.version++;
    test_learn_roster(m->told, ++m->height, &m->roster);
}

void mock_hand_over(mock_network *m, uint32_t shard, uint32_t first_node)
{
    uint64_t handover = atlas_newest(m->told, shard)->handover + 1;
    committee next = test_committee(&m->profile.genesis, shard, handover, first_node, COMMITTEE);
    test_learn_committee(m->told, ++m->height, &next);
}

void mock_add_shard(mock_network *m)
{
    const genesis *g = &m->profile.genesis;
    charter founding = {.committee = test_committee(g, g->shard_count, 0, g->node_count, COMMITTEE),
                        .admin_count = 1,
                        .admins = {g->admins[0]}};
    for (uint32_t i = 0; i < COMMITTEE; i++) {
        uint32_t number = g->node_count + i;
        genesis_node n = {.organisation = "newcomers",
                          .identity = test_key(ROLE_IDENTITY, number).public,
                          .attestation = test_key(ROLE_ATTESTATION, number).public,
                          .peer_address = "127.0.0.1:1"};
        snprintf(n.name, sizeof n.name, "node%u", number);
        memcpy(n.url, m->spare_urls[i], sizeof n.url);
        roster_add_node(&m->roster, &n);
        founding.keys[i] = (member_keys){n.identity, n.attestation};
    }
    uint32_t shard = roster_add_shard(&m->roster);
    roster_shard *added = &m->roster.shards[shard];
    added->members = added->target = committee_nodes(&founding.committee);
    charter_encode(&added->founding, &founding);
    test_learn_committee(m->told, ++m->height, &founding.committee);
    mock_publish(m);
}
