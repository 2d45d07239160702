#!/bin/sh
# Runs one program under hardened_malloc, from a checkout.
set -eu

if [ $# -eq 0 ] || [ "$1" = --help ] || [ "$1" = -h ]; then
    cat >&2 <<USAGE
usage: $0 PROGRAM [ARGUMENT...]
Runs PROGRAM with hardened_malloc as its allocator, building the library on first use.
Set VARIANT=light or VARIANT=strict for another variant.
USAGE
    exit $(($# == 0 ? 2 : 0))
fi

root=$(dirname "$(readlink -f "$0")")
variant=default suffix=
# The variable's name is common, and any other value may be meant for PROGRAM.
if [ "${VARIANT:-default}" != default ] && [ -f "$root/config/$VARIANT.mk" ]; then
    variant=$VARIANT suffix=-$VARIANT
fi
folder=$root/out$suffix
name=libhardened_malloc$suffix.so

if [ ! -f "$folder/$name" ]; then
    echo "preload.sh: building $name" >&2
    # The lock keeps the two ends of a pipeline from building at once.
    MAKEFLAGS='' flock "$root/Makefile" make -s -j"$(nproc)" -C "$root" VARIANT="$variant" >&2 </dev/null
fi

# The dynamic linker splits LD_PRELOAD at spaces and colons, and runs on without what it cannot find.
case $folder in
*:* | *\;*)
    echo "preload.sh: the dynamic linker cannot load from a path with ':' or ';': $folder" >&2
    exit 2
    ;;
*" "*)
    export LD_LIBRARY_PATH="$folder${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
    library=$name
    ;;
*) library=$folder/$name ;;
esac
export LD_PRELOAD="$library${LD_PRELOAD:+:$LD_PRELOAD}"
exec "$@"
