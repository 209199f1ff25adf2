# What differs between systems. Included by the top Makefile, and fit for the GNU make 3.81 of macOS.
#
# For another platform, set CARGO_BUILD_TARGET and the compilers. RUNNER is then what runs its programs.

PLATFORM := $(or $(CARGO_BUILD_TARGET),$(shell uname -s))
matches = $(strip $(foreach word,$1,$(findstring $(word),$(PLATFORM))))
SYSTEM := $(if $(call matches,Darwin darwin),macos,$(if $(call matches,MINGW MSYS windows),windows,linux))

LIBRARIES := qrflow qrflow_lesnls
ABI := $(shell sed -n 's/^const ABI_VERSION.* = \(.*\);/\1/p' tools/build-script/soname.rs)

# Only Cargo knows what its configuration says. A folder within the project is given from there, as people name goals.
CONFIGURED_TARGET = $(shell $(CARGO) metadata --no-deps --offline --format-version=1 2>/dev/null | sed -n -e 's|\\\\|/|g' \
	-e 's|.*"target_directory":"\([^"]*\)".*"workspace_root":"\([^"]*\)".*|\2"\1|' -e 's|^\(.*\)"\1/|"|' -e 's|.*"||p')
# Under sudo there is often no cargo to ask.
TARGET := $(or $(CARGO_TARGET_DIR),$(CONFIGURED_TARGET),$(CARGO_BUILD_TARGET_DIR),target)
# Scripts and sub-makes take it from here.
export CARGO_TARGET_DIR := $(TARGET)
BUILT := $(TARGET)$(addprefix /,$(CARGO_BUILD_TARGET))
LIB := $(BUILT)/release
OUT := $(BUILT)/programs

JOBS := -j$(shell getconf _NPROCESSORS_ONLN 2>/dev/null || echo 2) $(if $(filter output-sync,$(.FEATURES)),-Otarget)

ifeq ($(SYSTEM),windows)
EXE := .exe
SHARED = $1.dll
FROM_BUILD = -L$(LIB) -Wl,--fatal-warnings
# A program finds its DLLs on the path.
export PATH := $(abspath $(LIB)):$(PATH)
else ifeq ($(SYSTEM),macos)
SHARED = lib$1.dylib
VERSIONED = lib$1.$(ABI).dylib
FROM_BUILD = -L$(LIB) -Wl,-rpath,"$(abspath $(LIB))"
else
SHARED = lib$1.so
VERSIONED = lib$1.so.$(ABI)
FROM_BUILD = -L$(LIB) -Wl,-rpath,"$(abspath $(LIB))" -Wl,--fatal-warnings
endif

# The command that runs a program of ours.
program = $(RUNNER) "$(abspath $1)$(EXE)"
