/* The JSON views of json.h, laid out for people. Both borrow their argument. */
#pragma once

#include <jansson.h>

/* What json_of_outcome gives, with or without `calls`, or only {id, status}. */
void describe_transaction(json_t *transaction);
/* What json_of_receipt gives, with `handovers`. */
void describe_receipt(json_t *proven);
