#!/bin/sh
# Builds out/hardened-malloc_VERSION_ARCH.deb, for `make deb`.
set -eu
umask 022
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
libdir=/usr/lib/$($CC -print-multiarch)
architecture=$(dpkg --print-architecture)
snippet=/etc/apparmor.d/abstractions/base.d/hardened_malloc

DESTDIR=$root LIBDIR=$libdir BINDIR=/usr/bin INCLUDEDIR=/usr/include MANDIR=/usr/share/man \
    packaging/install.sh install
gzip -9n "$root"/usr/share/man/man*/*
install -D -m 644 LICENSE "$root/usr/share/doc/hardened-malloc/copyright"
mkdir -p "$root${snippet%/*}" "$root/DEBIAN"
sed "s,@LIBDIR@,$libdir," packaging/apparmor >"$root$snippet"

install -m 755 packaging/debian/prerm "$root/DEBIAN/prerm"
echo "$snippet" >"$root/DEBIAN/conffiles"
echo "activate-noawait ldconfig" >"$root/DEBIAN/triggers"
(cd "$root" && find usr -type f -exec md5sum {} +) >"$root/DEBIAN/md5sums"
libc=$(readelf -V out*/libhardened_malloc*.so out/check | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -n 1)
cat >"$root/DEBIAN/control" <<CONTROL
Package: hardened-malloc
Version: $VERSION
Architecture: $architecture
Maintainer: ${DEB_MAINTAINER:-The hardened_malloc authors <root@localhost>}
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: libc6 (>= ${libc#GLIBC_})
Section: libs
Priority: optional
Description: hardened drop-in memory allocator
 Replaces malloc, free, new and delete with versions that stop or absorb
 most heap bugs. Installing changes nothing: see hardened-malloc(1).
CONTROL
dpkg-deb --root-owner-group --build "$root" "out/hardened-malloc_${VERSION}_$architecture.deb"
