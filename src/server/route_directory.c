/* The routes that give what this node's atlas holds. */
#include "format/json.h"
#include "server/routes.h"

static json_t *json_of_committee(const atlas *known, const committee *c)
{
    json_t *members = json_array();
    for (uint32_t i = 0; i < c->size; i++) {
        const committee_member *m = &c->members[i];
        json_t *key = public_key_is_blank(&m->result_key)
                          ? json_null()
                          : json_of_hex(public_key_bytes(&m->result_key));
        json_array_append_new(members,
                              json_pack("{s:i, s:s, s:o}", "node", (int)m->node, "name",
                                        atlas_node_name(known, m->node), "result_key", key));
    }
    return json_pack("{s:i, s:o, s:o}", "shard", (int)c->shard, "handover",
                     json_of_count(c->handover), "members", members);
}

bool route_directory(const route_call *in, problem *why)
{
    (void)why;
    const atlas *known = errands_atlas(in->errands);
    json_t *committees = json_array();
    for (uint32_t shard = 0; shard < atlas_roster(known)->shard_count; shard++)
        if (atlas_newest(known, shard))
            json_array_append_new(committees, json_of_committee(known, atlas_newest(known, shard)));
    http_send_json(in->request, HTTP_OK,
                   json_pack("{s:o, s:o, s:o}", "network",
                             json_of_hex(digest_bytes(&in->genesis->network)), "roster",
                             json_of_roster(known), "committees", committees));
    return true;
}

bool route_news(const route_call *in, problem *why)
{
    buffer news = {0};
    bool told = in->request->body.size > 0 &&
                atlas_tell(errands_atlas(in->errands), in->request->body, &news);
    if (told) http_send_cbor(in->request, buffer_bytes(&news));
    buffer_free(&news);
    return told || FAIL(why, PROBLEM_INVALID,
                        "send an atlas's summary in CBOR, as docs/formats.md defines it");
}
