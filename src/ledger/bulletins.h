/* Passes each bulletin to the part that it concerns. One is executed just if it is wanted, so what
 * ledger_wants_bulletin says cannot differ from what a block does. */
#pragma once

#include "ledger/ledger.h"

void bulletins_execute(ledger *l, bytes encoded);
