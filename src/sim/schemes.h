/* What liars say of their own accord to bend the beacon, or to mislead nodes about who keeps a
 * shard. */
#pragma once

#include "sim/machine.h"

/* The liar's atlas has grown. */
void schemes_on_news(machine *liar);
