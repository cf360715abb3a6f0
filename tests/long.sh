#!/bin/bash
# Usage: tests/long.sh [crash|copy_crash|upgrade|model|people|unchanged|damage|kills|fuzz]...
#
# The fault tests in full, of which scripts/test runs a slice. HARROW_TEST_SEED picks other random
# choices, and HARROW_SANITIZE=address,undefined builds with sanitizers.
set -euo pipefail
cd "$(dirname "$0")/.."

cmake -S . -B build-long -G Ninja -DHARROW_TESTS=ON -DHARROW_SANITIZE="${HARROW_SANITIZE:-}" >/dev/null
HARROW_TEST_SEED=$(scripts/seed)
echo "HARROW_TEST_SEED=$HARROW_TEST_SEED"
export HARROW_TEST_SEED HARROW_TEST_DEPTH=full HARROW_BIN=$PWD/build-long/bin G_SLICE=always-malloc

(($# > 0)) || set -- crash copy_crash upgrade model people unchanged damage kills fuzz
for part; do
    case $part in
    crash | copy_crash | upgrade | model | damage)
        cmake --build build-long --target "${part}_test"
        # The disks are in memory, so syncing REPO's few real files would only cost time.
        TMPDIR=/dev/shm CK_TIMEOUT_MULTIPLIER=100 "$HARROW_BIN/${part}_test"
        ;;
    people | unchanged | kills)
        cmake --build build-long --target harrow backupd
        /usr/bin/python3 -m pytest -qs "tests/e2e/test_$part.py"
        ;;
    fuzz) tests/fuzz/run.sh ;;
    *)
        echo "usage: $0 [crash|copy_crash|upgrade|model|people|unchanged|damage|kills|fuzz]..." >&2
        exit 2
        ;;
    esac
done
