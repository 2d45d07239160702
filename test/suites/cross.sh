#!/bin/bash
# Other platforms: arm64 under qemu-user, protection keys, musl and static linking.
. test/suites/common.sh
export TEST_QUICK=1 CFLAGS=-O2
results=$work/results

# suite NAME TARGET ARGUMENT...: passes on every test's own line, under NAME.
suite() {
    local name=$1
    shift
    [[ $name =~ ${ONLY:-.} ]] || return 0
    if ! command -v "${tools[@]}" | wc -l | grep -qx "${#tools[@]}"; then
        check "$name" needs "${tools[@]}"
        return
    fi
    VERBOSE=1 make -s -j "$(nproc)" CONFIG_WERROR=true "$@" >"$results" 2>&1 ||
        grep -q '^FAIL ' "$results" || echo "FAIL $name: did not build" >>"$results"
    sed -E -e "s/^(ok|FAIL|skip) /\1 $name:/" -e '/^[0-9]+ passed, /d' "$results"
}

tools=(aarch64-linux-gnu-gcc aarch64-linux-gnu-g++ qemu-aarch64)
arm=(CC=aarch64-linux-gnu-gcc CXX=aarch64-linux-gnu-g++)
qemu="TEST_RUNNER=qemu-aarch64 -L /usr/aarch64-linux-gnu"
# qemu puts the guest's stack below 512 GiB, so these run with the 39-bit layout. One build serves all.
suite arm64-4k test "${arm[@]}" OUT="$work/arm" "$qemu -cpu cortex-a72"
suite arm64-16k test "${arm[@]}" OUT="$work/arm" "$qemu -cpu cortex-a72 -p 16384"
suite arm64-64k test "${arm[@]}" OUT="$work/arm" "$qemu -cpu cortex-a72 -p 65536"
suite arm64-mte test "${arm[@]}" OUT="$work/arm" "$qemu -cpu max,pauth-impdef=on,sve=off"
suite arm64-mte-strict test-c "${arm[@]}" OUT="$work/arm-strict" VARIANT=strict "$qemu -cpu max,pauth-impdef=on,sve=off"

tools=(gcc)
suite 39-bit test-c OUT="$work/narrow" CPPFLAGS=-DBUILD_ADDRESS_BITS=39
suite sealed test OUT="$work/sealed" CONFIG_SEAL_METADATA=true
suite glibc-static test-static OUT="$work/static"

tools=(musl-gcc)
suite musl test-c test-static CC=musl-gcc OUT="$work/musl"

test_sealed_build_says_when_it_has_no_key() {
    make -s -j "$(nproc)" CONFIG_WERROR=true OUT="$work/sealed" CONFIG_SEAL_METADATA=true
    local report expected="protection_key=1"
    report=$(HARDENED_MALLOC_OPTIONS=stats LD_PRELOAD=$work/sealed/libhardened_malloc.so /bin/true 2>&1)
    grep -qw ospke /proc/cpuinfo && grep -q '^Seccomp:.0' /proc/self/status || expected="state is not sealed"
    contains "$report" "$expected"
}

test_musl_preloaded() {
    needs musl-gcc
    make -s -j "$(nproc)" CONFIG_WERROR=true CC=musl-gcc OUT="$work/musl"
    CC=musl-gcc build_c test/programs/host.c -o "$work/host"
    local preload=(env LD_PRELOAD="$work/musl/libhardened_malloc.so")
    equal "$("${preload[@]}" "$work/host")" hardened
    equal "$(HARDENED_MALLOC_OPTIONS=off "${preload[@]}" "$work/host")" plain
    aborts_with "double free" "${preload[@]}" "$work/host" double_free
}

test_static_cxx() {
    make -s -j "$(nproc)" CONFIG_WERROR=true static OUT="$work/static"
    build_cxx -static test/programs/operators.cc "$work/static/libhardened_malloc.a" -o "$work/operators"
    "$work/operators" all
    "$work/operators" failures
    ends_with 139 "about to fault" "$work/operators" secret
}

check_all
