/* Starts a local network's nodes as child processes, and sees them through to taking requests. */
#pragma once

#include "cli/dev_network.h"

typedef struct {
    dev_network *network;
    bool detach; /* the nodes outlive this process */
    int stop_signals;
    /* Earlier nodes are left as they are. If there are any, the rest need only answer. */
    uint32_t first_node;
} dev_launch;

/* Starts the nodes that are not running, and waits until every member votes, and the network is
 * open, and every shard has answered an ordered query. If it fails, it stops the nodes that it
 * started. */
bool dev_launch_start(dev_launch *launch, uint64_t deadline_ms, problem *why);

/* Reports nodes as they end, until none runs or a signal comes, and then stops the network. */
bool dev_launch_supervise(dev_launch *launch, problem *why);
