#!/bin/bash
# Usage: tests/fuzz/run.sh [SECONDS [TARGET...]]
#
# Runs each libFuzzer target for SECONDS (600) under ASan and UBSan, with a cap on memory and on the
# time for one input. The corpora grow in build-fuzz/corpus, and an input that fails is saved in
# build-fuzz. Needs the packages clang and libclang-rt-dev.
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

for target in "${targets[@]}"; do
    mkdir -p "build-fuzz/corpus/$target"
    log=build-fuzz/$target.log
    if ! G_SLICE=always-malloc "build-fuzz/bin/${target}_fuzz" -max_total_time="$seconds" \
        -max_len=16384 -timeout=20 -rss_limit_mb=1024 -malloc_limit_mb=257 \
        -artifact_prefix="build-fuzz/$target-" "build-fuzz/corpus/$target" 2>"$log"; then
        tail -n 60 "$log" >&2
        exit 1
    fi
    echo "$target: $(tail -n 1 "$log")"
done
