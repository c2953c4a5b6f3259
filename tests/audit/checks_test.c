/* An honest past passes, and each check fails for the forgery that it is there to catch. */
#include "base/memory.h"
#include "consensus/history.h"
#include "crypto/memo.h"
#include "format/bulletin.h"
#include "node/notes.h"
#include "store/segment.h"
#include "support/network.h"
#include "support/test.h"
#include "verdict.h"

/* Two shards of three, and the same network with other payments. */
static past *honest;
static past *rival;

static past *make_past(const char *protocol, uint32_t shards, uint32_t size, int64_t amount)
{
    past *p = past_create(protocol, shards, size);
    past_begin(p);
    past_pay(p, 6, amount);
    past_stop(p, 1);
    past_start(p, 1);
    past_pay(p, 4, amount);
    past_end(p);
    return p;
}

static int set_up(void **unused)
{
    (void)unused;
    signature_memo_start(MEMO_ED25519);
    honest = make_past("ahl+", 2, 3, 1);
    rival = make_past("ahl+", 2, 3, 2);
    return 0;
}

static int tear_down(void **unused)
{
    (void)unused;
    verdict_forget();
    past_destroy(honest);
    past_destroy(rival);
    signature_memo_stop();
    return 0;
}

TEST(an_honest_network_passes_with_every_block_executed_and_compared)
{
    const verdict_of_audit *v = audit_everything(honest);
    assert_complete(v);
    for (uint32_t shard = 0; shard < 2; shard++) {
        const uint64_t *n = v->report.shards[shard].counts;
        assert_true(n[AUDITED_HEIGHT] > CHECKPOINT_BLOCKS && n[AUDITED_MATCHED] > 0 &&
                    n[AUDITED_ROOTS] > 0);
        assert_int_equal(n[AUDITED_EXECUTED], n[AUDITED_HEIGHT]);
        assert_int_equal(n[AUDITED_SHARED], n[AUDITED_HEIGHT]);
        assert_int_equal(n[AUDITED_CERTIFICATES], 3 * n[AUDITED_HEIGHT]);
        assert_int_equal(n[AUDITED_HEADERS], 3 * v->folders[3 * shard].state_height);
        assert_int_equal(n[AUDITED_STATES], 3);
    }
    const uint64_t *n = v->report.shards[0].counts;
    assert_true(n[AUDITED_TRANSACTIONS] >= 11 && n[AUDITED_TERMS] == 2 &&
                n[AUDITED_RECOVERIES] == 1);
}

TEST(one_folder_passes_and_says_that_its_senders_were_not_seen)
{
    exhibit alone = exhibit_of(honest, 0);
    assert_unchecked(audit_exhibits(honest, &alone, 1), "no folder of it was given");
}

TEST(a_recovery_under_a_waiver_passes_and_is_counted)
{
    past *p = past_create("ahl+", 1, 3);
    past_begin(p);
    past_stop(p, 2);
    past_pay(p, 2, 1);
    past_stop(p, 1);
    past_start(p, 1);
    past_waive(p, 2);
    past_pay(p, 2, 2);
    past_end(p);
    const verdict_of_audit *v = audit_everything(p);
    assert_complete(v);
    assert_int_equal(v->report.shards[0].counts[AUDITED_RECOVERIES], 2);
    assert_int_equal(v->report.shards[0].counts[AUDITED_WAIVERS], 1);
    past_destroy(p);
}

typedef struct {
    entry_type type;
    uint64_t height;
    size_t from_end; /* the byte to change; 0 leaves the entry out */
    size_t size;     /* set to the entry's */
} edit;

static uint64_t height_of(uint8_t type, const buffer *entry)
{
    decoder d = decoder_of(buffer_bytes(entry));
    return type == ENTRY_BLOCK ? decode_uint(&d) : certificate_decode(&d).ballot.sequence;
}

static bool apply_edit(void *context, uint8_t type, buffer *entry)
{
    edit *e = context;
    if (type != e->type || height_of(type, entry) != e->height) return true;
    e->size = entry->size;
    if (e->from_end > 0) entry->data[entry->size - e->from_end] ^= 1;
    return e->from_end > 0;
}

static const verdict_of_audit *audit_rewritten(const past *p, log_editor *editor, void *context)
{
    exhibit forged = {log_rewrite(&p->nodes[0], editor, context), past_store(p, 0)->table, 0};
    const verdict_of_audit *v = audit_exhibits(p, &forged, 1);
    forged.log->close(forged.log);
    return v;
}

TEST(a_changed_block_fails_though_its_checksum_is_repaired)
{
    assert_unchecked(audit_rewritten(honest, apply_edit, &(edit){0}), "no folder of it");
    const verdict_of_audit *v = audit_rewritten(honest, apply_edit, &(edit){ENTRY_BLOCK, 5, 3, 0});
    assert_difference(v, "block", "not the one that its certificate names");
    assert_true(v->report.difference.shard == 0 && v->report.difference.height == 5);
    assert_string_equal(v->report.difference.file, "log/0000000001.log");
}

TEST(a_block_or_decision_that_is_left_out_is_missed)
{
    assert_difference(audit_rewritten(honest, apply_edit, &(edit){ENTRY_BLOCK, 5, 0, 0}), "block",
                      "not its block");
    assert_difference(audit_rewritten(honest, apply_edit, &(edit){ENTRY_DECISION, 5, 0, 0}), "log",
                      "decision of block 6");
}

/* Block 1 closes the first recovery, so its certificate carries the record. */
TEST(no_byte_of_a_certificate_or_its_recovery_record_can_be_changed)
{
    assert_difference(audit_rewritten(honest, apply_edit, &(edit){ENTRY_DECISION, 5, 3, 0}),
                      "certificate", "is false");
    for (edit e = {ENTRY_DECISION, 1, 1, SIZE_MAX}; e.from_end <= e.size; e.from_end += 3) {
        const verdict_of_audit *v = audit_rewritten(honest, apply_edit, &e);
        assert_non_null(v->report.difference.check);
        assert_int_equal(v->report.difference.height, 1);
    }
}

/* Under `pbft` the first term's keys are the result keys, so a test can play a whole quorum. */
typedef struct {
    const genesis *genesis;
    uint32_t signers;
    key_role role;
    bool changes_block;
    bytes item; /* a bulletin to put in the place of the block's items */
    digest block;
} conspiracy;

static void replace_items(conspiracy *c, buffer *entry)
{
    buffer items = {0};
    buffer encoded = {0};
    block_item_encode(&items, (block_item){ITEM_BULLETIN, c->item});
    block_encode(&encoded, &c->genesis->network,
                 &(block){.item_count = 1, .items = buffer_bytes(&items)});
    c->block = hash_of(buffer_bytes(&encoded));
    entry->size = 0;
    encode_uint(entry, 1);
    encode_bytes(entry, buffer_bytes(&encoded));
    buffer_free(&items);
    buffer_free(&encoded);
}

static bool conspire(void *context, uint8_t type, buffer *entry)
{
    conspiracy *c = context;
    if ((type != ENTRY_BLOCK && type != ENTRY_DECISION) || height_of(type, entry) != 1) return true;
    if (type == ENTRY_BLOCK) {
        entry->data[entry->size - 1] ^= c->changes_block; /* the envelope's signature */
        uint64_t sequence;
        bytes encoded;
        assert_true(block_entry_decode(buffer_bytes(entry), &sequence, &encoded));
        c->block = hash_of(encoded);
        if (c->item.size > 0) replace_items(c, entry);
        return true;
    }
    ballot b = {0, 1, c->block};
    buffer statement = {0};
    statement_of_vote(&statement, &c->genesis->network, 0, (term_number){0}, VOTE_COMMIT, &b);
    endorsement votes[MAX_PAST_NODES];
    for (uint32_t i = 0; i < c->signers; i++) {
        key_pair key = test_key(c->role, i);
        votes[i] = (endorsement){i, signature_make(&key, buffer_bytes(&statement))};
    }
    buffer_free(&statement);
    entry->size = 0;
    certificate_encode(entry, (term_number){0}, &b, votes, c->signers, BYTES_EMPTY);
    return true;
}

static const verdict_of_audit *audit_conspiracy(past *p, conspiracy c)
{
    c.genesis = &p->genesis;
    exhibit forged = {.log = log_rewrite(&p->nodes[0], conspire, &c)};
    const verdict_of_audit *v = audit_exhibits(p, &forged, 1);
    forged.log->close(forged.log);
    return v;
}

TEST(pbft_needs_its_own_quorum_and_even_that_cannot_forge_an_envelope_or_a_bulletin)
{
    past *p = make_past("pbft", 1, 4, 1);
    assert_complete(audit_everything(p));
    assert_complete(audit_conspiracy(p, (conspiracy){.signers = 3, .role = ROLE_RESULT}));
    assert_difference(audit_conspiracy(p, (conspiracy){.signers = 2, .role = ROLE_RESULT}),
                      "certificate", "quorum of 3");
    assert_difference(audit_conspiracy(p, (conspiracy){.signers = 3, .role = ROLE_STRANGER}),
                      "certificate", "is false");
    assert_difference(
        audit_conspiracy(p, (conspiracy){.signers = 3, .role = ROLE_RESULT, .changes_block = true}),
        "signature", "item 0 has a false signature");

    buffer item = {0};
    key_pair other = test_key(ROLE_IDENTITY, 1);
    bulletin_encode(&item, &p->genesis.network, &(bulletin){.node = 0, .kind = BULLETIN_READY},
                    &other);
    assert_difference(
        audit_conspiracy(
            p, (conspiracy){.signers = 3, .role = ROLE_RESULT, .item = buffer_bytes(&item)}),
        "signature", "item 0 has a false signature");
    buffer_free(&item);
    past_destroy(p);
}

static const bytes ALICE = {(const uint8_t *)"D\4bankalice", 11};
static const bytes MALLORY = {(const uint8_t *)"D\4bankmallory", 13};
static const bytes SLOTS = {(const uint8_t *)"S", 1};

static void enrich_alice(state *s)
{
    state_put(s, ALICE, bytes_of_text("\x19\x7f\x7f"));
}

static void add_mallory(state *s)
{
    state_put(s, MALLORY, bytes_of_text("\x01"));
}

static void remove_alice(state *s)
{
    state_delete(s, ALICE);
}

static void remove_slots(state *s)
{
    state_delete(s, SLOTS);
}

static void change_header(state *s)
{
    block_note note;
    assert_true(notes_get_block(s, 3, &note));
    result_header h;
    assert_true(header_decode(note.header, &honest->genesis.network, &h, NULL));
    h.writes_root.data[0] ^= 1;
    buffer header = {0};
    header_encode(&header, &honest->genesis.network, &h);
    note.header = buffer_bytes(&header);
    notes_put_block(s, 3, &note);
    buffer_free(&header);
}

/* Through the store itself, so that the checksums and the root are all consistent. */
static const verdict_of_audit *audit_altered(void (*alter)(state *s))
{
    uint32_t owner = 3; /* "alice" belongs to shard 1 */
    exhibit forged = {past_store(honest, owner)->disk, table_copy(past_store(honest, owner)->table),
                      1};
    table_alter(forged.state, &honest->nodes[owner], 1, alter);
    const verdict_of_audit *v = audit_exhibits(honest, &forged, 1);
    table_close(forged.state);
    return v;
}

TEST(an_altered_added_or_removed_entry_is_named)
{
    assert_difference(audit_altered(enrich_alice), "state",
                      "bankalice\" is not what the blocks give");
    assert_difference(audit_altered(add_mallory), "state", "bankmallory\" is stored");
    assert_difference(audit_altered(remove_alice), "state", "bankalice\" is missing");
    assert_difference(audit_altered(remove_slots), "state", "no table of slots");
}

TEST(an_altered_result_header_fails)
{
    const verdict_of_audit *v = audit_altered(change_header);
    assert_difference(v, "header", "executing the block gives");
    assert_int_equal(v->report.difference.height, 3);
}

static void change_noted_root(state *s)
{
    note_key key = note_key_of(NOTE_CHECKPOINT, CHECKPOINT_BLOCKS);
    buffer other = {0};
    checkpoint_encode(&other, &(checkpoint){.height = CHECKPOINT_BLOCKS});
    state_put(s, NOTE_KEY(key), buffer_bytes(&other));
    buffer_free(&other);
}

/* Changes each checkpoint's root, and has two members sign that if `resigned` is true. */
static bool certify_another_root(void *resigned, uint8_t type, buffer *entry)
{
    if (type != ENTRY_CERTIFICATE) return true;
    decoder d = decoder_of(buffer_bytes(entry));
    checkpoint named = checkpoint_decode(&d);
    endorsement signers[MAX_COMMITTEE];
    uint32_t count = endorsements_decode(&d, 3, signers);
    named.root.data[0] ^= 1;
    for (uint32_t i = 0; *(bool *)resigned && i < count; i++) {
        key_pair key = test_key(ROLE_RESULT, signers[i].member);
        signers[i].signed_as =
            signature_make(&key, checkpoint_statement(entry, &honest->genesis.network, 0, &named));
    }
    entry->size = 0;
    checkpoint_encode(entry, &named);
    endorsements_encode(entry, signers, count);
    return true;
}

TEST(a_root_that_the_blocks_do_not_give_fails_whoever_signed_it)
{
    assert_difference(audit_altered(change_noted_root), "root", "not the computed one");
    assert_difference(audit_rewritten(honest, certify_another_root, &(bool){false}), "root",
                      "is false");
    assert_difference(audit_rewritten(honest, certify_another_root, &(bool){true}), "root",
                      "the blocks give");
}

TEST(a_state_does_not_pass_with_another_log)
{
    exhibit of_other_node = {past_store(honest, 0)->disk, past_store(honest, 1)->table, 0};
    assert_difference(audit_exhibits(honest, &of_other_node, 1), "state", "different nodes");
    exhibit of_other_past = {past_store(honest, 0)->disk, past_store(rival, 0)->table, 0};
    assert_non_null(audit_exhibits(honest, &of_other_past, 1)->report.difference.check);
}

static bool keep_first(void *context, uint8_t type, buffer *entry)
{
    (void)type, (void)entry;
    return (*(int *)context)-- > 0;
}

TEST(a_log_that_ends_before_its_state_fails)
{
    assert_difference(audit_rewritten(honest, keep_first, &(int){12}), "state", "the log lacks");
}

TEST(two_folders_that_each_pass_fail_together_if_they_forked)
{
    assert_complete(audit_everything(rival));
    exhibit pair[] = {exhibit_of(honest, 0), exhibit_of(rival, 1)};
    const verdict_of_audit *v = audit_exhibits(honest, pair, 2);
    assert_difference(v, "fork",
                      "first holds another block at this height, and a quorum signed each");
    assert_string_equal(v->report.difference.folder, "second");
}

TEST(a_shard_that_received_what_the_other_never_sent_fails)
{
    exhibit pair[] = {exhibit_of(honest, 0), exhibit_of(rival, 3)};
    assert_difference(audit_exhibits(honest, pair, 2), "stream", "give another result");
}

static void flip_byte(disk *d, uint64_t offset)
{
    uint8_t byte;
    assert_true(d->read(d, 1, offset, &byte, 1, NULL));
    byte ^= 0x10;
    assert_true(d->write(d, 1, offset, bytes_of(&byte, 1), NULL));
}

TEST(a_changed_byte_anywhere_in_the_log_fails_and_is_left_as_it_was)
{
    exhibit e = exhibit_of(honest, 2);
    uint64_t size;
    assert_true(e.log->size(e.log, 1, &size, NULL));
    for (uint64_t offset = 20; offset < size; offset += offset / 4 + 1) {
        flip_byte(e.log, offset);
        assert_difference(audit_exhibits(honest, &e, 1), "log", "checksum");
        flip_byte(e.log, offset);
    }
    assert_unchecked(audit_exhibits(honest, &e, 1), "no folder of it");
}

TEST(a_last_write_that_was_cut_short_is_reported_and_not_cut_off)
{
    exhibit e = {.log = log_rewrite(&honest->nodes[0], keep_first, &(int){12})};
    uint64_t cut = SEGMENT_HEADER_BYTES + RECORD_HEAD_BYTES / 2;
    assert_true(e.log->truncate(e.log, 1, cut, NULL));
    assert_unchecked(audit_exhibits(honest, &e, 1), "cut short");
    uint64_t size;
    assert_true(e.log->size(e.log, 1, &size, NULL) && size == cut);
    e.log->close(e.log);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_honest_network_passes_with_every_block_executed_and_compared),
        cmocka_unit_test(one_folder_passes_and_says_that_its_senders_were_not_seen),
        cmocka_unit_test(a_recovery_under_a_waiver_passes_and_is_counted),
        cmocka_unit_test(a_changed_block_fails_though_its_checksum_is_repaired),
        cmocka_unit_test(a_block_or_decision_that_is_left_out_is_missed),
        cmocka_unit_test(no_byte_of_a_certificate_or_its_recovery_record_can_be_changed),
        cmocka_unit_test(
            pbft_needs_its_own_quorum_and_even_that_cannot_forge_an_envelope_or_a_bulletin),
        cmocka_unit_test(an_altered_added_or_removed_entry_is_named),
        cmocka_unit_test(an_altered_result_header_fails),
        cmocka_unit_test(a_root_that_the_blocks_do_not_give_fails_whoever_signed_it),
        cmocka_unit_test(a_state_does_not_pass_with_another_log),
        cmocka_unit_test(a_log_that_ends_before_its_state_fails),
        cmocka_unit_test(two_folders_that_each_pass_fail_together_if_they_forked),
        cmocka_unit_test(a_shard_that_received_what_the_other_never_sent_fails),
        cmocka_unit_test(a_changed_byte_anywhere_in_the_log_fails_and_is_left_as_it_was),
        cmocka_unit_test(a_last_write_that_was_cut_short_is_reported_and_not_cut_off),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
