/* What checking, hashing, reading and printing a genesis share. Private to src/format. */
#pragma once

#include "format/genesis.h"

#define FORMATION_RULE "\"fixed\", \"random\" or \"dev\""

typedef struct {
    const char *name;
    size_t offset; /* in genesis_settings */
    uint64_t initial;
    uint64_t least;
    uint64_t most;
} setting_field;

enum {
    SETTING_COUNT = sizeof(genesis_settings) / sizeof(uint64_t)
};

/* In the order in which the network's id covers them. */
extern const setting_field SETTING_FIELDS[SETTING_COUNT];

uint64_t setting_get(const genesis_settings *settings, const setting_field *field);
void setting_set(genesis_settings *settings, const setting_field *field, uint64_t value);

/* Checks everything that a file or a caller can get wrong, and names the field. */
bool genesis_check(const genesis *g, problem *why);
