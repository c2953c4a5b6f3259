#!/usr/bin/env bash
# Every HTTP route, through a node of one shard, for requests that belong to either.
# shellcheck source=tests/system/server_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/server_lib.sh"

readonly CBOR='Accept: application/cbor'

a_node_describes_itself_and_every_shard() {
    expect_http 200 /healthz
    expect_http 200 /v1/presence
    expect_body '[keys, .name]' '[["measurement","name","number","standing"],"node0"]'
    expect_http 200 /v1/node
    expect_body '[.name, .shard, .voting, .recovering, .awaited]' '["node0",0,true,false,[]]'
    expect_body '[.number, .standing, (.measurement | length)]' '[0,"active",64]'
    expect_http 200 /v1/status
    expect_body '[.shards[] | [.shard, .reachable, .leader, .members, .height > 0]]' \
        '[[0,true,"node0",["node0"],true],[1,true,"node1",["node1"],true]]'
    expect_body '[.epoch, .transition, .roster.epoch, (.replicas | map(.shard))]' '[0,false,0,[0]]'
    expect_body '.shards[1] | [.handover, .member, .unready, .slots_leaving]' '[0,true,[],0]'
}

the_directory_is_shown_and_told() {
    expect_http 200 /v1/directory
    expect_body '[.committees[] | [.shard, .handover, .members[].name]]' '[[0,0,"node0"],[1,0,"node1"]]'
    from_hex 8200820101 >summary
    expect_http 200 /v1/directory --data-binary @summary
    expect_contains "$(to_hex <body)" "01$(cbor_text news)$(cbor_bytes "$NETWORK_ID")"
    expect_problem 400 invalid /v1/directory --data-binary garbage
    expect_problem 405 invalid /v1/directory --request PUT
    expect_contains "$(<headers)" 'Allow: GET, HEAD, POST'
    expect_http 200 /v1/contracts/sherd/keys
    expect_body .cursor null
}

contracts_are_listed_and_described() {
    expect_http 200 /v1/contracts
    expect_body . '{"contracts":[{"name":"bank","version":1}]}'
    expect_http 200 /v1/contracts/bank
    expect_body '[.version, (.functions | map(.name))]' '[1,["balance","open","pay","transfer"]]'
    expect_problem 404 not-found /v1/contracts/absent
    expect_problem 404 not-found '/v1/contracts/absent/value?key=a'
    expect_problem 400 invalid /v1/contracts/9%0d%0a
}

an_envelope_for_another_shard_runs_once_however_often_it_is_sent() {
    write_envelope first "$CLIENT_KEY" 1 "$(payment a b 1.50)" "$(payment a b -1)"
    expect_http 200 /v1/envelopes --data-binary @first
    expect_body '[.shard, .transactions[].status]' '[1,"committed","aborted"]'
    ID=$(jq -r .id body)
    expect_http 200 /v1/envelopes --data-binary @first --header 'Transfer-Encoding: chunked'
    expect_http 200 /v1/envelopes --data-binary @first --header "$CBOR"
    expect_contains "$(<headers)" application/cbor
    from_hex "8601$(cbor_text receipt)$(cbor_bytes "$NETWORK_ID")$(cbor_bytes "$(to_hex <first)")" |
        cat - body <(from_hex 80) >assembled
    expect_status 0 "$SHERD" verify assembled --genesis "$NETWORK_DIR/genesis.json"
    expect_http 200 '/v1/contracts/bank/value?key=b'
    expect_body . '{"key":"b","value":150}'
}

a_transaction_has_a_status_and_a_receipt() {
    expect_http 200 "/v1/transactions/$ID-1"
    expect_body '[.status, (.error | contains("negative"))]' '["aborted",true]'
    expect_problem 404 not-found "/v1/transactions/$ID-2"
    expect_problem 400 invalid /v1/transactions/nonsense
    expect_problem 404 not-found "/v1/transactions/00ff${ID:4}-0"
    local unseen=${ID:0:16}${NETWORK_ID:0:48}-0 path
    expect_http 200 "/v1/transactions/$unseen"
    expect_body .status '"unknown"'
    expect_problem 404 not-found "/v1/transactions/$unseen/receipt"

    expect_http 200 "/v1/transactions/$ID-0/receipt"
    expect_body '.transactions[0].calls[0].arguments' '["a","b","1.50"]'
    for path in "transactions/$ID-0/receipt" "transactions/$ID-0" contracts contracts/bank \
        'contracts/bank/value?key=a'; do
        expect_http 200 "/v1/$path" --header "$CBOR"
        expect_status 0 "$SHERD" verify body --genesis "$NETWORK_DIR/genesis.json"
    done
}

blocks_show_what_was_ordered() {
    expect_http 200 /v1/status
    local height
    height=$(jq '.shards[1].height' body)
    expect_contains "$(curl --silent "$URL/v1/shards/1/blocks/[1-$height]" |
        jq -r '.items[] | select(.kind == "envelope") | .transactions[].id')" "$ID-1"
    expect_http 200 /v1/shards/1/blocks/2
    local digest
    digest=$(jq -r .digest body)
    expect_http 200 /v1/shards/1/blocks/2 --header "$CBOR"
    expect_equal "$(sha256sum <body)" "$digest  -"
    expect_problem 404 not-found /v1/shards/1/blocks/99999
    expect_problem 400 invalid /v1/shards/2/blocks/1
}

transaction_is_committed() {
    expect_http 200 "/v1/transactions/$1"
    [[ $(jq -r .status body) == committed ]]
}

a_client_need_not_wait() {
    write_envelope later "$CLIENT_KEY" 1 "$(payment 'k 1&é' k2 1)" "$(payment k3 k4 1)" \
        "$(payment k5 k6 1)"
    expect_http 202 '/v1/envelopes?wait=false' --data-binary @later
    expect_body '.transactions | length' 3
    wait_until transaction_is_committed "$(jq -r '.transactions[2]' body)"
    expect_http 200 '/v1/contracts/bank/value?key=k+1%26%C3%A9'
    expect_body .value -100
    expect_http 200 '/v1/contracts/bank/value?key=k2%00'
    expect_body . '{"key":"k2\u0000","value":null}'
}

pages_of_any_size_give_each_key_once_in_order() {
    local limit cursor
    for limit in 1 4 1000; do
        cursor=''
        while [[ $cursor != null ]]; do
            expect_http 200 "/v1/contracts/bank/keys?prefix=k&limit=$limit&cursor=$cursor"
            expect_body ".entries | length <= $limit" true
            jq -r '.entries[].key' body
            cursor=$(jq -r .cursor body)
        done >keys
        expect_equal "$(paste -sd, keys)" 'k 1&é,k2,k3,k4,k5,k6'
    done
    expect_problem 400 invalid '/v1/contracts/bank/keys?cursor=2'
    expect_problem 400 invalid '/v1/contracts/bank/keys?cursor=0.6'
    expect_problem 400 invalid '/v1/contracts/bank/keys?limit=1001'
    expect_problem 400 invalid /v1/contracts/bank/value
}

a_clients_own_query_is_answered() {
    from_hex "$(cbor_request query 1 8104)" >asked
    expect_http 200 /v1/queries --data-binary @asked
    expect_body '[.kind, .shard, .contracts[0].name]' '["query",1,"bank"]'
}

a_dry_run_shows_the_outcome_and_changes_nothing() {
    local transfer='{"contract": "bank", "function": "transfer", "arguments": ["b", "a", "1.00"]}'
    expect_http 200 /v1/dry-run --data "{\"calls\": [$transfer]}"
    expect_body '[.status, .result, .shards, .home == .keys[0].shard, (.keys[] | .key, .value)]' \
        '["committed",50,[0,1],true,"b",50,"a",-50]'
    expect_http 200 /v1/dry-run --data "{\"calls\": [$transfer, $transfer]}"
    expect_body '[.status, (.error | contains("insufficient funds"))]' '["aborted",true]'
    expect_http 200 /v1/dry-run --data '{"calls": [{"contract": "absent", "function": "f"}]}'
    expect_body .status '"aborted"'
    expect_problem 400 invalid /v1/dry-run --data '{"calls": [{"contract": "bank"}]}'
    expect_problem 400 invalid /v1/dry-run --data '{"calls": ['
    expect_http 200 '/v1/contracts/bank/value?key=b'
    expect_body .value 150
}

each_refusal_says_why() {
    openssl genpkey -algorithm ed25519 -out stranger.pem
    write_envelope refused stranger.pem 1 "$(payment a b 1)"
    expect_problem 403 forbidden /v1/envelopes --data-binary @refused
    { head -c -32 first && tail -c 32 later; } >forged
    expect_problem 403 unverified /v1/envelopes --data-binary @forged
    NETWORK_ID=$ID write_envelope refused "$CLIENT_KEY" 0 "$(payment a b 1)"
    expect_problem 421 wrong-network /v1/envelopes --data-binary @refused
    LIFETIME=-60 write_envelope refused "$CLIENT_KEY" 0 "$(payment a b 1)"
    expect_problem 410 invalid /v1/envelopes --data-binary @refused
    expect_body .refused '"expired"'
    LIFETIME=31536000 write_envelope refused "$CLIENT_KEY" 0 "$(payment a b 1)"
    expect_problem 425 outcome-unknown /v1/envelopes --data-binary @refused
    expect_body .refused '"too-early"'

    expect_problem 400 invalid /v1/envelopes --data-binary garbage
    expect_problem 400 invalid /v1/envelopes --request POST
    expect_problem 400 invalid /v1/queries --data-binary @first
    expect_problem 400 invalid '/v1/envelopes?wait=maybe' --data-binary @first
    expect_problem 400 invalid '/v1/status?timeout_ms=60001'
    expect_problem 405 invalid /v1/envelopes
    expect_problem 404 not-found /v2/status
    head -c 3000000 /dev/zero >huge
    expect_problem 413 too-large /v1/envelopes --data-binary @huge
    expect_problem 413 too-large /v1/envelopes --data-binary @huge --header Expect:
    expect_problem 400 invalid /healthz --header "Long: $(head -c 10000 huge | to_hex)"
}

a_wait_that_runs_out_is_unknown_and_safe_to_repeat() {
    local pid
    pid=$(node_pid 1)
    kill -STOP "$pid"
    write_envelope slow "$CLIENT_KEY" 1 "$(payment c d 1)"
    expect_problem 504 outcome-unknown '/v1/envelopes?timeout_ms=200' --data-binary @slow
    local id
    id=$(jq .id body)
    expect_status 28 curl --silent --max-time 0.2 --data-binary @slow "$URL/v1/envelopes"
    expect_http 200 '/v1/status?timeout_ms=200'
    expect_body '.shards[1] | [.reachable, .height]' '[false,null]'
    kill -CONT "$pid"
    expect_http 200 /v1/envelopes --data-binary @slow
    expect_body .id "$id"
    expect_http 200 '/v1/contracts/bank/value?key=d'
    expect_body .value 100
}

# write_bundle FILE...: leaves the file `bundle`.
write_bundle() {
    local file
    from_hex "$(cbor_head 4 $#)$(for file; do cbor_bytes "$(to_hex <"$file")"; done)" >bundle
}

# expect_part PLACE STATUS
expect_part() {
    expect_contains "$(to_hex <body)" "83$(cbor_head 0 "$1")$(cbor_head 0 "$2")5"
}

each_envelope_of_a_bundle_is_answered_for_itself() {
    write_envelope near "$CLIENT_KEY" 0 "$(payment a b -1)"
    write_bundle first forged <(echo garbage) near
    expect_http 200 /v1/bundles --data-binary @bundle
    expect_part 0 200
    expect_part 1 403
    expect_part 2 400
    expect_part 3 200
    expect_problem 400 invalid /v1/bundles --data-binary @first

    local pid
    pid=$(node_pid 1)
    kill -STOP "$pid"
    write_bundle first <(echo garbage)
    expect_http 200 '/v1/bundles?timeout_ms=100' --data-binary @bundle
    kill -CONT "$pid"
    expect_part 0 504
    expect_part 1 400
}

# expect_keys_on SHARDS, which may be empty for any: a dry run reads m0 to m19.
expect_keys_on() {
    local calls
    calls=$(jq -nc '{calls: [range(20) | {contract: "bank", function: "balance", arguments: ["m\(.)"]}]}')
    expect_http 200 /v1/dry-run --data "$calls"
    expect_body '[.status, (.results | unique)]' '["committed",[100]]'
    [[ -z $1 ]] || expect_body .shards "$1"
}

reads_are_whole_until_the_transition_ends() {
    expect_http 200 /v1/node
    local is_over
    is_over=$(jq '.transition | not' body)
    expect_http 200 '/v1/contracts/bank/keys?prefix=m'
    expect_body '[(.entries | map(.key) | unique | length), (.entries | length), .cursor]' '[20,20,null]'
    expect_keys_on ''
    [[ $is_over == true ]]
}

reads_follow_keys_to_a_new_shard() {
    local payments=() i
    for ((i = 0; i < 20; i++)); do payments+=("$(payment source "m$i" 1)"); done
    write_envelope spread "$CLIENT_KEY" 0 "${payments[@]}"
    expect_http 200 /v1/envelopes --data-binary @spread
    expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR"
    expect_status 0 "$SHERD" admin shard add --no-wait
    wait_until reads_are_whole_until_the_transition_ends
    expect_keys_on '[0,1,2]'
    for ((i = 0; i < 20; i++)); do
        expect_http 200 "/v1/contracts/bank/value?key=m$i" --header "$CBOR"
        "$SHERD" verify body --genesis "$NETWORK_DIR/genesis.json" --json
    done >verified
    expect_equal "$(jq -sc 'map(.shard) | unique' verified)" '[0,1,2]'
}

network_up 2 1 --formation fixed
use_node 0
CLIENT_KEY=$NETWORK_DIR/client.pem
expect_status 0 "$SHERD" deploy "$SOURCE_DIR/examples/bank.lua"

a_node_describes_itself_and_every_shard
the_directory_is_shown_and_told
contracts_are_listed_and_described
an_envelope_for_another_shard_runs_once_however_often_it_is_sent
a_transaction_has_a_status_and_a_receipt
blocks_show_what_was_ordered
a_client_need_not_wait
pages_of_any_size_give_each_key_once_in_order
a_clients_own_query_is_answered
a_dry_run_shows_the_outcome_and_changes_nothing
each_refusal_says_why
a_wait_that_runs_out_is_unknown_and_safe_to_repeat
each_envelope_of_a_bundle_is_answered_for_itself
reads_follow_keys_to_a_new_shard
