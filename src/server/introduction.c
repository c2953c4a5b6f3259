#include "server/introduction.h"

#include "ledger/epoch_record.h"
#include "server/journal.h"

static void warn_of_dominance(const roster *r, const committee *c)
{
    member_list members = committee_nodes(c);
    for (uint32_t i = 0; i < members.count; i++)
        if (members.nodes[i] >= r->node_count) return;
    uint32_t organisations[MAX_COMMITTEE];
    epoch_number_organisations(r, (node_list){members.nodes, members.count}, organisations);
    organisation_seats most;
    if (!assignment_find_dominant(organisations, c->size, c->faults, &most)) return;
    const char *name = r->nodes[members.nodes[most.organisation]].organisation;
    journal_write(LEVEL_WARNING,
                  "one organisation (%s) has %u of shard %u's %u seats, and the shard tolerates "
                  "%u faulty; add nodes of other organisations, and reshuffle",
                  name, most.seats, c->shard, c->size, c->faults);
}

void introduce_node(const server_config *config, const node *n)
{
    const atlas *known = node_atlas(n);
    uint32_t shards[MAX_SHARDS];
    uint32_t count = node_list_shards(n, shards);
    buffer who = {0};
    buffer_printf(&who, "%s", atlas_node_name(known, node_number(n)));
    for (uint32_t i = 0; i < count; i++)
        buffer_printf(&who, "%s shard %u", i == 0 ? " of" : " and", shards[i]);
    journal_write(LEVEL_INFO, "%s serves clients on %s and peers on %s (sherd %s)",
                  buffer_text(&who), config->http_listen, config->peer_listen, SHERD_VERSION);
    buffer_free(&who);

    const roster *r = atlas_roster(known);
    if (config->genesis.formation != FORMATION_FIXED) return;
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        if (atlas_newest(known, shard)) warn_of_dominance(r, atlas_newest(known, shard));
}
