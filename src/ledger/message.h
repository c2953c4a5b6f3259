/* What shards say to each other. A packet is messages end to end, and a message is a sequence of
 * CBOR items that starts with its kind. The stream tells who sent it.
 *
 *     home to owner   LOCK             data key, time_ms, serial, to write: bool
 *                     RELEASE          data key, write                ; ends a lock to write
 *                     SHARE            data key                       ; makes that one to read
 *                     DROP             data key                       ; ends a lock to read
 *     owner to home   GRANT            data key, to write: bool, value
 *                     RECALL           data key, time_ms, serial, home     ; of one that waits
 *                     MOVED            data key                       ; its slot is leaving or gone
 *     from shard 0    STAGE            name: bytes, << contract >>
 *                     HOLD
 *                     SWITCH
 *                     ROSTER           << roster >>
 *                     MEMBER           public key, enrolled: bool
 *                     BRIEFING         [* [state key, record]], last: bool    ; to a new shard
 *     to shard 0      STEP_DONE        the kind of that step
 *                     MEMBER_DONE
 *                     BRIEFED
 *                     SEATED           plan, handover, [+ node]               ; a report
 *     to a new shard  KEYS             [* [data key, value]]
 *                     HAND_OFF         slots
 *     from it         ARRIVED          slots
 *     to any shard    HELLO            ; its batch shows which committee sent it
 *
 *     slots = bytes                    ; a slot_set
 *     value = bytes                    ; empty if the key is absent
 *     write = value / null             ; null leaves the key as it is */
#pragma once

typedef enum {
    MESSAGE_LOCK,
    MESSAGE_RELEASE,
    MESSAGE_SHARE,
    MESSAGE_DROP,
    MESSAGE_GRANT,
    MESSAGE_RECALL,
    MESSAGE_STAGE,
    MESSAGE_HOLD,
    MESSAGE_SWITCH,
    MESSAGE_STEP_DONE,
    MESSAGE_MOVED,
    MESSAGE_ROSTER,
    MESSAGE_MEMBER,
    MESSAGE_MEMBER_DONE,
    MESSAGE_BRIEFING,
    MESSAGE_BRIEFED,
    MESSAGE_SEATED,
    MESSAGE_KEYS,
    MESSAGE_HAND_OFF,
    MESSAGE_ARRIVED,
    MESSAGE_HELLO,
    MESSAGE_KIND_COUNT,
} message_kind;
