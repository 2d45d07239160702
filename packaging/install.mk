# install, uninstall, dist and deb.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
BINDIR ?= $(PREFIX)/bin
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man

out/check: tool/check.c $(OUT)/commands
	@mkdir -p $(@D)
	$(CC) -O1 $(CPPFLAGS) $(CFLAGS) -std=gnu11 -D_GNU_SOURCE -fno-builtin $(LDFLAGS) $< -ldl -o $@

INSTALLER := PREFIX='$(PREFIX)' LIBDIR='$(LIBDIR)' BINDIR='$(BINDIR)' INCLUDEDIR='$(INCLUDEDIR)' \
    MANDIR='$(MANDIR)' DESTDIR='$(DESTDIR)' VERSION=$(VERSION) CC='$(CC)' packaging/install.sh
DIST := hardened_malloc-$(VERSION)

.PHONY: variants install uninstall dist deb
variants: out/check
	@+$(foreach variant,$(VARIANTS),$(MAKE) VARIANT=$(variant) OUT=out$(call suffix_of,$(variant)) all static &&) true

install: variants
	$(INSTALLER) install

uninstall:
	$(INSTALLER) uninstall

dist:
	@mkdir -p out
	tar -czf out/$(DIST).tar.gz --transform 's,^,$(DIST)/,' --owner=0 --group=0 --sort=name \
	    --exclude=__pycache__ $(filter-out out out-%,$(wildcard *)) .ci .clang-format .clang-tidy .gitignore

deb: variants
	VERSION=$(VERSION) CC='$(CC)' packaging/debian/build.sh
