#!/bin/bash
# Usage: tests/fuzz/run.sh [SECONDS [TARGET...]]
#
# Runs each libFuzzer target for SECONDS (600) under ASan and UBSan, with a cap on memory and on the
# time for one input, as many at once as there are cores. The corpora grow in build-fuzz/corpus, and
# an input that fails is saved in build-fuzz. Needs the packages clang and libclang-rt-dev.
set -euo pipefail
cd "$(dirname "$0")/../.."

seconds=${1:-600}
targets=("${@:2}")
if ((${#targets[@]} == 0)); then
    mapfile -t targets < <(basename -s _fuzz.c tests/fuzz/*_fuzz.c)
fi

cmake -S . -B build-fuzz -G Ninja -DCMAKE_C_COMPILER=clang -DHARROW_TESTS=ON \
    -DHARROW_SANITIZE=address,undefined,fuzzer-no-link >/dev/null
cmake --build build-fuzz --target "${targets[@]/%/_fuzz}" >/dev/null

fuzz() {
    local log=build-fuzz/$2.log
    mkdir -p "build-fuzz/corpus/$2"
    if ! G_SLICE=always-malloc "build-fuzz/bin/$2_fuzz" -max_total_time="$1" \
        -max_len=16384 -timeout=20 -rss_limit_mb=1024 -malloc_limit_mb=257 \
        -artifact_prefix="build-fuzz/$2-" "build-fuzz/corpus/$2" 2>"$log"; then
        tail -n 60 "$log" >&2
        echo "$2: FAILED; see $log" >&2
        return 1
    fi
    echo "$2: $(tail -n 1 "$log")"
}
export -f fuzz

printf '%s\n' "${targets[@]}" | xargs -n 1 -P "$(nproc)" bash -c 'fuzz "$@"' bash "$seconds" || exit 1
