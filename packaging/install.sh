#!/bin/sh
# install.sh install|uninstall, for make, which passes the folders. One list serves both ways.
set -eu
umask 022
action=$1
private=$LIBDIR/hardened_malloc

for folder in "$LIBDIR" "$BINDIR" "$INCLUDEDIR" "$MANDIR"; do
    case $folder in
    *[!A-Za-z0-9/._+@=~-]* | [!/]* | "")
        echo "install: '$folder' must be an absolute path without blanks or punctuation" >&2
        exit 2
        ;;
    esac
done

# place TARGET COMMAND...: COMMAND makes the file named last. It is then renamed into place, so that
# running programs keep the old one and starting programs never see half of the new.
place() {
    target=$DESTDIR$1
    shift
    if [ "$action" = uninstall ]; then
        rm -f "$target"
        return
    fi
    mkdir -p "${target%/*}"
    rm -f "$target.new"
    "$@" "$target.new"
    mv -f "$target.new" "$target"
}

fill_in() {
    sed -e "s,@LIBDIR@,$LIBDIR,g" -e "s,@INCLUDEDIR@,$INCLUDEDIR,g" -e "s,@VERSION@,$VERSION,g" "$2" >"$3"
    chmod "$1" "$3"
}

make_stub() {
    $CC -m32 -shared -nostdlib -s -Wl,-z,noexecstack -x c /dev/null -o "$1"
    chmod 644 "$1"
}

# What $LIB stands for in the distributions' dynamic linkers. Plain `lib` is the 32-bit one where the
# 64-bit libc lives in lib64.
machine=$($CC -dumpmachine)
native="lib/${machine%%-*}-linux-gnu lib64" foreign=
case $machine in x86_64-*) foreign="lib/i386-linux-gnu lib32" ;; esac
if [ -z "$foreign" ] || [ -L /usr/lib64 ] || [ ! -e /usr/lib64/libc.so.6 ]; then
    native="$native lib"
else
    foreign="$foreign lib"
fi

# A list that names a missing library makes every program complain.
if [ "$action" = uninstall ] && [ -z "$DESTDIR" ] &&
    grep -qsF -e "$private/" -e "$LIBDIR/libhardened_malloc" /etc/ld.so.preload; then
    sh tool/hardened-malloc.in disable
fi

for suffix in "" -light -strict; do
    name=libhardened_malloc$suffix
    place "$LIBDIR/$name.so" install -m 644 "out$suffix/$name.so"
    place "$LIBDIR/$name.a" install -m 644 "out$suffix/$name.a"
    for lib in $native; do
        case $lib in */*) up=../../.. ;; *) up=../.. ;; esac
        place "$private/$lib/$name.so" ln -s "$up/$name.so"
    done
    for lib in $foreign; do
        place "$private/$lib/$name.so" make_stub
    done
done
place "$private/check" install -m 755 out/check
place "$BINDIR/hardened-malloc" fill_in 755 tool/hardened-malloc.in
place "$INCLUDEDIR/h_malloc.h" install -m 644 include/h_malloc.h
place "$LIBDIR/pkgconfig/hardened_malloc.pc" fill_in 644 packaging/hardened_malloc.pc.in
for page in packaging/man/*; do
    place "$MANDIR/man${page##*.}/${page##*/}" fill_in 644 "$page"
done

if [ "$action" = uninstall ] && [ -d "$DESTDIR$private" ]; then
    find "$DESTDIR$private" -type d -empty -delete
fi
case $DESTDIR:$(id -u):$LIBDIR in
:0:/usr/* | :0:/lib*) if command -v ldconfig >/dev/null; then ldconfig; fi ;;
esac
