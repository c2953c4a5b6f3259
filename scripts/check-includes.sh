#!/usr/bin/env bash
# Checks that includes point only downward through the layers of src/, or of the folder given.
# That is what keeps files and clocks out of the core, and the trusted code small.
set -euo pipefail
cd "${1:-$(dirname "$0")/../src}"

bottom="base/ crypto/"
formats="$bottom format/"
enclave_interface="enclave/link.h enclave/statement.h attest/"
core="$formats $enclave_interface consensus/ contract/ formation/ store/ ledger/ node/"

# Each line is the start of a file's path, then the starts of what it may include. The first line
# that matches a file counts.
layers="
base/            base/
crypto/          $bottom
os/              $bottom os/
attest/          $bottom attest/
format/          $formats
enclave/main.c   $bottom attest/ enclave/ os/
enclave/process/ $bottom attest/ enclave/ os/
enclave/         $bottom attest/ enclave/
consensus/       $formats $enclave_interface consensus/
contract/        $formats contract/
formation/       $formats formation/
store/           $formats store/
ledger/          $formats enclave/statement.h attest/ contract/ formation/ store/ ledger/
node/            $core
audit/           $core audit/
server/          $core os/ server/
check/           $formats check/
sim/             $core enclave/enclave.h check/ sim/
client/          $formats os/ client/
cli/             $core audit/ enclave/ os/ server/ check/ sim/ client/ cli/
"

# shellcheck disable=SC2016 # the $ is awk's
find . -type f -name '*.[ch]' -printf '%P\0' | sort -z | LAYERS=$layers xargs -0 awk '
    BEGIN { layer_count = split(ENVIRON["LAYERS"], layer, "\n") }

    function complain(message) {
        printf "src/%s:%d: %s (see scripts/check-includes.sh)\n", FILENAME, FNR, message
        failed = 1
    }

    FNR == 1 {
        for (i = 1; i <= layer_count; i++) {
            word_count = split(layer[i], word, " ")
            if (word_count > 0 && index(FILENAME, word[1]) == 1) break
        }
        if (i > layer_count) complain("this folder has no layer")
    }

    /^[ \t]*#[ \t]*include[ \t]*"/ {
        split($0, quoted, "\"")
        allowed = 0
        for (i = 2; i <= word_count; i++) if (index(quoted[2], word[i]) == 1) allowed = 1
        if (!allowed || index(quoted[2], "..")) complain(word[1] " may not include " quoted[2])
    }

    END { exit failed }
' >&2 || exit 1
