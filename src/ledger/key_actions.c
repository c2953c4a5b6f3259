/* The actions on clients, admins and measurements. */
#include "base/text.h"
#include "ledger/action.h"
#include "ledger/proposals.h"
#include "ledger/shard.h"

enum {
    STEPS_PER_CLIENT = 10
};

static bool read_key(bytes text, const char *what, public_key *out, problem *why)
{
    return (hex_decode(text, out->data, sizeof out->data) && !public_key_is_blank(out)) ||
           FAIL(why, PROBLEM_INVALID, "%s must be a public key, as 64 hexadecimal digits", what);
}

/* As in genesis, a key has one owner and one job. */
bool action_read_new_key(ledger *l, bytes text, const char *what, public_key *out, problem *why)
{
    if (!read_key(text, what, out, why)) return false;
    const roster *r = &l->roster;
    if (roster_is_admin(r, out))
        return FAIL(why, PROBLEM_INVALID, "%s is in use by an admin: make a new key", what);
    if (directory_has_client(&l->directory, out))
        return FAIL(why, PROBLEM_INVALID,
                    "%s is in use by an enrolled client: revoke it first, or make a new key", what);
    for (const genesis_node *n = r->nodes; n < r->nodes + r->node_count; n++)
        if (public_key_equal(out, &n->identity) || public_key_equal(out, &n->attestation) ||
            public_key_equal(out, &n->result_key))
            return FAIL(why, PROBLEM_INVALID, "%s is in use, or once was, by %s: make a new key",
                        what, n->name);
    return true;
}

static bool check_room_for_key(ledger *l, problem *why)
{
    uint32_t clients = directory_count_clients(&l->directory);
    l->steps += (uint64_t)STEPS_PER_CLIENT * clients;
    return clients + l->roster.admin_count < MAX_ENROLLED_KEYS ||
           FAIL(why, PROBLEM_TOO_LARGE,
                "%d keys are enrolled, which is the limit: revoke one first", MAX_ENROLLED_KEYS);
}

bool action_check_enrol(ledger *l, action *a, problem *why)
{
    return action_read_new_key(l, a->arguments[0].string, "the key", &a->key, why) &&
           check_room_for_key(l, why);
}

void action_enrol(ledger *l, action *a)
{
    members_change(l, &a->key, true);
    a->awaits_shards = true;
}

bool action_check_revoke(ledger *l, action *a, problem *why)
{
    if (!read_key(a->arguments[0].string, "the key", &a->key, why)) return false;
    if (roster_is_admin(&l->roster, &a->key))
        return FAIL(why, PROBLEM_INVALID, "the key is an admin's: remove it as an admin");
    return directory_has_client(&l->directory, &a->key) ||
           FAIL(why, PROBLEM_NOT_FOUND, "the key is not enrolled: check it");
}

void action_revoke(ledger *l, action *a)
{
    members_change(l, &a->key, false);
    a->awaits_shards = true;
}

bool action_check_add_admin(ledger *l, action *a, problem *why)
{
    if (l->roster.admin_count == MAX_ADMINS)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "there are %d admins, which is the limit: remove one first", MAX_ADMINS);
    return action_check_enrol(l, a, why);
}

void action_add_admin(ledger *l, action *a)
{
    l->roster.admins[l->roster.admin_count++] = a->key;
    rosters_note_news(l);
}

bool action_check_remove_admin(ledger *l, action *a, problem *why)
{
    if (!read_key(a->arguments[0].string, "the key", &a->key, why)) return false;
    if (!roster_is_admin(&l->roster, &a->key))
        return FAIL(why, PROBLEM_NOT_FOUND, "the key is not an admin's: check it");
    return l->roster.admin_count > 1 ||
           FAIL(why, PROBLEM_INVALID, "this is the last admin: add another first");
}

void action_remove_admin(ledger *l, action *a)
{
    roster *r = &l->roster;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < r->admin_count; i++)
        if (!public_key_equal(&r->admins[i], &a->key)) r->admins[kept++] = r->admins[i];
    r->admin_count = kept;
    rosters_note_news(l);
    proposals_withdraw_all(l, &a->key);
}

static bool read_measurement(action *a, problem *why)
{
    return hex_decode(a->arguments[0].string, a->measurement.data, DIGEST_BYTES) ||
           FAIL(why, PROBLEM_INVALID, "a measurement is 64 hexadecimal digits");
}

static bool is_approved(const roster *r, const digest *measurement)
{
    for (uint32_t i = 0; i < r->measurement_count; i++)
        if (digest_equal(&r->measurements[i], measurement)) return true;
    return false;
}

/* Even adding one can shut enclaves out: with none listed, any was allowed. */
static void note_measurements(ledger *l)
{
    rosters_note_news(l);
    muster_forget(&l->founders);
    beacon_restart_round(l);
}

bool action_check_add_measurement(ledger *l, action *a, problem *why)
{
    if (!read_measurement(a, why)) return false;
    if (is_approved(&l->roster, &a->measurement))
        return FAIL(why, PROBLEM_INVALID, "the measurement is approved already");
    return l->roster.measurement_count < MAX_MEASUREMENTS ||
           FAIL(why, PROBLEM_TOO_LARGE,
                "%d measurements are approved, which is the limit: remove one first",
                MAX_MEASUREMENTS);
}

void action_add_measurement(ledger *l, action *a)
{
    l->roster.measurements[l->roster.measurement_count++] = a->measurement;
    note_measurements(l);
}

bool action_check_remove_measurement(ledger *l, action *a, problem *why)
{
    if (!read_measurement(a, why)) return false;
    if (!is_approved(&l->roster, &a->measurement))
        return FAIL(why, PROBLEM_NOT_FOUND, "the measurement is not among the approved: check it");
    return l->roster.measurement_count > 1 ||
           FAIL(why, PROBLEM_INVALID,
                "this is the last measurement, and with none any enclave is allowed: add another "
                "first");
}

void action_remove_measurement(ledger *l, action *a)
{
    roster *r = &l->roster;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < r->measurement_count; i++)
        if (!digest_equal(&r->measurements[i], &a->measurement))
            r->measurements[kept++] = r->measurements[i];
    r->measurement_count = kept;
    note_measurements(l);
}
