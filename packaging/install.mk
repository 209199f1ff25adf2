# make install, uninstall and dist. Included by the top Makefile.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

HASH := \#
# Some shells hand over a leading ~ as it is, and the recipes quote it.
expand_home = $(if $(filter ~%,$(firstword $1)),$(shell path='$1'; eval "home=$${path%%/*}"; echo "$$home$${path$(HASH)"$${path%%/*}"}"),$1)
override PREFIX := $(call expand_home,$(PREFIX))
override LIBDIR := $(call expand_home,$(LIBDIR))
override INCLUDEDIR := $(call expand_home,$(INCLUDEDIR))
override DESTDIR := $(call expand_home,$(DESTDIR))

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
ABI := $(shell sed -n 's/^const ABI_VERSION.* = \(.*\);/\1/p' build/soname.rs)
LIBRARIES := qrflow qrflow_lesnls
HEADERS := $(notdir $(wildcard include/*))
TEMPLATES := pkgconfig/qrflow.pc pkgconfig/qrflow_lesnls.pc cmake/qrflow/qrflowConfig.cmake cmake/qrflow/qrflowConfigVersion.cmake

# A static link needs the BLAS that the build chose, which the shared library records.
STATIC_BLAS = $$(objdump -p "$(LIB)/libqrflow.so" | sed -n 's/.*NEEDED *lib\(.*\(blas\|blis\|mkl\)[^.]*\)\.so.*/-l\1/p' | xargs)
FILL_IN = sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|' \
	-e 's|@VERSION@|$(VERSION)|; s|@ABI@|$(ABI)|; s|@SYSTEM@|-lm -lpthread -ldl|' -e "s|@BLAS@|$(STATIC_BLAS)|" \
	-e "s|@LIB_TO_INCLUDE@|$$(realpath -ms --relative-to="$(LIBDIR)" "$(INCLUDEDIR)")|"

.PHONY: install uninstall dist

# Under sudo there is often no cargo on the path; the libraries from an earlier `make` then serve.
install: $(if $(shell command -v $(CARGO)),libraries,$(LIB)/libqrflow.so)
	install -d "$(DESTDIR)$(INCLUDEDIR)" "$(DESTDIR)$(LIBDIR)/pkgconfig" "$(DESTDIR)$(LIBDIR)/cmake/qrflow"
	install -m 644 $(addprefix include/,$(HEADERS)) "$(DESTDIR)$(INCLUDEDIR)"
	set -e; for name in $(LIBRARIES); do \
	  packaging/seal-archive.sh "$(LIB)/lib$$name.a" packaging/$$name.symbols "$(DESTDIR)$(LIBDIR)/lib$$name.a"; \
	  install -m 755 "$(LIB)/lib$$name.so" "$(DESTDIR)$(LIBDIR)/lib$$name.so.$(ABI).$(VERSION)"; \
	  ln -sf lib$$name.so.$(ABI).$(VERSION) "$(DESTDIR)$(LIBDIR)/lib$$name.so.$(ABI)"; \
	  ln -sf lib$$name.so.$(ABI) "$(DESTDIR)$(LIBDIR)/lib$$name.so"; \
	done
	@set -e; for file in $(TEMPLATES); do \
	  $(FILL_IN) packaging/$$(basename $$file).in > "$(DESTDIR)$(LIBDIR)/$$file"; \
	  chmod 644 "$(DESTDIR)$(LIBDIR)/$$file"; \
	done
	@echo "Installed. Run ldconfig, or put $(LIBDIR) in LD_LIBRARY_PATH."

uninstall:
	rm -f $(foreach file,$(HEADERS),"$(DESTDIR)$(INCLUDEDIR)/$(file)") $(foreach file,$(TEMPLATES),"$(DESTDIR)$(LIBDIR)/$(file)")
	rm -f $(foreach name,$(LIBRARIES),$(foreach end,a so so.$(ABI) so.$(ABI).$(VERSION),"$(DESTDIR)$(LIBDIR)/lib$(name).$(end)"))
	[ ! -d "$(DESTDIR)$(LIBDIR)/cmake/qrflow" ] || rmdir "$(DESTDIR)$(LIBDIR)/cmake/qrflow"

# The last commit, not the working tree.
dist:
	git archive --prefix=qrflow-$(VERSION)/ -o qrflow-$(VERSION).tar.gz HEAD
