/* What a node says of itself and its network in its log, once it serves. */
#pragma once

#include "server/config.h"

void introduce_node(const server_config *config, const node *n);
