# make install, uninstall and dist. Included by the top Makefile.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
# For the DLLs of Windows.
BINDIR ?= $(PREFIX)/bin

HASH := \#
# Some shells hand over a leading ~ as it is, and the recipes quote it.
expand_home = $(if $(filter ~%,$(firstword $1)),$(shell path='$1'; eval "home=$${path%%/*}"; echo "$$home$${path$(HASH)"$${path%%/*}"}"),$1)
override PREFIX := $(call expand_home,$(PREFIX))
override LIBDIR := $(call expand_home,$(LIBDIR))
override INCLUDEDIR := $(call expand_home,$(INCLUDEDIR))
override BINDIR := $(call expand_home,$(BINDIR))
override DESTDIR := $(call expand_home,$(DESTDIR))

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
HEADERS := $(notdir $(wildcard include/*))
TEMPLATES := pkgconfig/qrflow.pc pkgconfig/qrflow_lesnls.pc cmake/qrflow/qrflowConfig.cmake cmake/qrflow/qrflowConfigVersion.cmake

# Each system has its recipe for the library $$name, the files that this makes, and what a linker needs besides.
TO_LIB = $(DESTDIR)$(LIBDIR)
ifeq ($(SYSTEM),windows)
INSTALL_LIBRARY = install -d "$(DESTDIR)$(BINDIR)"; install -m 755 "$(LIB)/$$name.dll" "$(DESTDIR)$(BINDIR)"; \
	install -m 644 "$(LIB)/lib$$name.dll.a" "$(TO_LIB)"
INSTALLED = "$(DESTDIR)$(BINDIR)/$$name.dll" "$(TO_LIB)/lib$$name.dll.a"
ADVICE := Put $(BINDIR) in PATH.
else ifeq ($(SYSTEM),macos)
INSTALL_LIBRARY = install -m 755 "$(LIB)/lib$$name.dylib" "$(TO_LIB)/lib$$name.$(ABI).dylib"; \
	ln -sf lib$$name.$(ABI).dylib "$(TO_LIB)/lib$$name.dylib"
INSTALLED = "$(TO_LIB)/lib$$name.$(ABI).dylib" "$(TO_LIB)/lib$$name.dylib"
# The install name starts with @rpath, so that the installation can be moved.
RPATH = -Wl,-rpath,$${libdir}
ADVICE := Put $(LIBDIR)/pkgconfig in PKG_CONFIG_PATH.
else
INSTALL_LIBRARY = packaging/seal-archive.sh "$(LIB)/lib$$name.a" packaging/$$name.symbols "$(TO_LIB)/lib$$name.a"; \
	install -m 755 "$(LIB)/lib$$name.so" "$(TO_LIB)/lib$$name.so.$(ABI).$(VERSION)"; \
	ln -sf lib$$name.so.$(ABI).$(VERSION) "$(TO_LIB)/lib$$name.so.$(ABI)"; \
	ln -sf lib$$name.so.$(ABI) "$(TO_LIB)/lib$$name.so"
INSTALLED = $(foreach end,a so so.$(ABI) so.$(ABI).$(VERSION),"$(TO_LIB)/lib$$name.$(end)")
# A static link needs the BLAS that the build chose, which the shared library records.
STATIC_BLAS = $$(objdump -p "$(LIB)/libqrflow.so" | sed -n 's/.*NEEDED *lib\(.*\(blas\|blis\|mkl\)[^.]*\)\.so.*/-l\1/p' | xargs)
STATIC_SYSTEM := -lm -lpthread -ldl
ADVICE := Run ldconfig, or put $(LIBDIR) in LD_LIBRARY_PATH.
endif

# sed gives a meaning to & and \, and pkg-config and CMake take / on Windows too.
for_sed = $(subst &,\&,$(subst \,/,$1))
FILL_IN = sed -e '$(foreach name,PREFIX LIBDIR INCLUDEDIR BINDIR,s|@$(name)@|$(call for_sed,$($(name)))|;)' \
	-e 's|@VERSION@|$(VERSION)|; s|@ABI@|$(ABI)|; s|@SYSTEM@|$(STATIC_SYSTEM)|; s|@RPATH@|$(RPATH)|' -e "s|@BLAS@|$(STATIC_BLAS)|"

.PHONY: install uninstall dist

# Under sudo there is often no cargo on the path; the libraries from an earlier `make` then serve.
install: $(if $(shell command -v $(CARGO) 2>/dev/null),libraries,$(LIB)/$(call SHARED,qrflow))
	install -d "$(DESTDIR)$(INCLUDEDIR)" "$(TO_LIB)/pkgconfig" "$(TO_LIB)/cmake/qrflow"
	install -m 644 $(addprefix include/,$(HEADERS)) "$(DESTDIR)$(INCLUDEDIR)"
	set -e; for name in $(LIBRARIES); do $(INSTALL_LIBRARY); done
	@set -e; for file in $(TEMPLATES); do \
	  $(FILL_IN) packaging/$$(basename $$file).in > "$(TO_LIB)/$$file"; \
	  chmod 644 "$(TO_LIB)/$$file"; \
	done
	@echo "Installed. $(ADVICE)"

uninstall:
	rm -f $(foreach file,$(HEADERS),"$(DESTDIR)$(INCLUDEDIR)/$(file)") $(foreach file,$(TEMPLATES),"$(TO_LIB)/$(file)")
	for name in $(LIBRARIES); do rm -f $(INSTALLED); done
	[ ! -d "$(TO_LIB)/cmake/qrflow" ] || rmdir "$(TO_LIB)/cmake/qrflow"

# The last commit, not the working tree.
dist:
	git archive --prefix=qrflow-$(VERSION)/ -o qrflow-$(VERSION).tar.gz HEAD
