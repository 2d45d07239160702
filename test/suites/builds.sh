#!/bin/bash
# Other compilers, variants, build options and sanitizers.
. test/suites/common.sh
export TEST_QUICK=1 CFLAGS=-O2 TEST_CFLAGS=-O1

# passes TARGET ARGUMENT...: in a folder of its own, with warnings as errors.
passes() {
    VERBOSE="" make -s -j "$(nproc)" OUT="$(mktemp -d -p "$work")" CONFIG_WERROR=true "$@" | grep -v '^skip '
}

test_light() {
    unset TEST_QUICK # Its guards have code of their own, for each way of making them.
    passes test VARIANT=light
}

test_strict() {
    passes test VARIANT=strict
}

test_clang_with_lto() {
    needs clang clang++
    passes test CC=clang CXX=clang++ CFLAGS="-O2 -flto -D_FORTIFY_SOURCE=2"
}

test_undefined_behaviour_sanitizer() {
    passes test-inside VARIANT=strict SANITIZE="-fsanitize=undefined -fno-sanitize-recover=all"
}

# ThreadSanitizer leaves a program only the lowest 512 GiB, and does not follow a fork with threads.
test_thread_sanitizer() {
    needs clang
    passes test-inside CC=clang SANITIZE=-fsanitize=thread CPPFLAGS=-DBUILD_ADDRESS_BITS=39 TEST_FILTER=model_in
}

# Each alone runs the model workload. Together, in groups that do not hide each other, they run it all.
groups=(
    "SLAB_CANARY=false LARGE_SIZE_CLASSES=false SLAB_QUARANTINE_RANDOM_LENGTH=0 N_ARENA=1 \
        REGION_QUARANTINE_RANDOM_LENGTH=0 CLASS_REGION_SIZE=67108864 GUARD_SIZE_DIVISOR=8 NATIVE=true \
        LABEL_MEMORY=true UBSAN=true"
    "WRITE_AFTER_FREE_CHECK=false ZERO_ON_FREE=false EXTENDED_SIZE_CLASSES=false SLOT_RANDOMIZE=false \
        SLAB_QUARANTINE_QUEUE_LENGTH=0 REGION_QUARANTINE_QUEUE_LENGTH=0 GUARD_SLABS_INTERVAL=2 \
        REGION_QUARANTINE_SKIP_THRESHOLD=0 FREE_SLABS_QUARANTINE_RANDOM_LENGTH=0 CXX_ALLOCATOR=false"
)

flipped_alone() {
    local also=()
    if [ "$1" = ZERO_ON_FREE=false ]; then also=(CONFIG_WRITE_AFTER_FREE_CHECK=false); fi
    passes test-inside CFLAGS=-O0 TEST_CFLAGS=-O0 "CONFIG_$1" "${also[@]}" TEST_FILTER=model_in_threads \
        INSIDE="$(echo test/{harness,helpers}.c test/inside/{model,invariants,failures}.c)"
}

flipped_together() {
    passes test CFLAGS=-O1 "${@/#/CONFIG_}"
}

if [[ options =~ ${ONLY:-.} ]]; then
    for group in "${groups[@]}"; do
        read -ra options <<<"$group"
        check "${options[0]}_and_others" flipped_together "${options[@]}"
        for option in "${options[@]}"; do check "$option" flipped_alone "$option"; done
    done
fi
check_all
