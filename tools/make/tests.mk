# The tests that use the built libraries from C, C++ and Fortran. Included by the top Makefile.

# These replace malloc or fsync, read /proc or set Linux's limits on memory. The push suite needs barriers.
UNFIT_windows := c-tests/drives c-tests/host c-tests/memory c-tests/threads fortran-tests/sections
UNFIT_macos := $(UNFIT_windows) c-tests/push
FORTRAN_SUITES := $(patsubst tests/fortran/%.f90,fortran-tests/%,$(wildcard tests/fortran/*.f90))
SUITES := $(filter-out $(UNFIT_$(SYSTEM)),$(basename $(wildcard c-tests/*.c c-tests/*.cpp)) $(FORTRAN_SUITES)) \
	lesnls/reference lesnls/flags lesnls/odd lesnls/caller fortran-demo/legacy
# These check themselves, and are too long for valgrind.
EXAMPLES := examples/kuramoto examples/banded examples/lorenz96 examples/eigen examples/henon examples/own_loop examples/old_program \
	examples/mackey_glass examples/oregonator examples/mathieu_chart examples/lorenz_angles \
	examples/rossler_map examples/izhikevich examples/impact examples/reaction_diffusion fortran-demo/paper fortran-demo/orr_sommerfeld

# The allocation test supplies its own malloc, which valgrind must leave in place.
VALGRIND := QRFLOW_TEST_BRIEF=1 valgrind -q --error-exitcode=99 --leak-check=full --errors-for-leak-kinds=definite,indirect \
	--show-leak-kinds=definite,indirect --child-silent-after-fork=yes --soname-synonyms=somalloc=nouserintercepts
# Runs the first prerequisite in a folder of its own, and shows its last line, or all of a failure.
RUN_IN_SCRATCH = folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && cd "$$folder" && \
	if OPENBLAS_NUM_THREADS=1 $(1) $(call program,$<) > log 2>&1; then echo "$@: $$(tail -n 1 log)"; else cat log; exit 1; fi

.PHONY: test-suites test-native test-slow test-mpi test-install test-headers test-exports test-sweep test-flang test-fortran-flags \
	test-fortran-stack test-invariance

test-suites: $(addprefix run/,$(SUITES))
test-native: test-suites $(addprefix run/,$(EXAMPLES)) test-headers test-fortran-flags
ifeq ($(SYSTEM),linux)
test-native: test-exports test-fortran-stack test-flang
endif
# Valgrind does not follow the floating-point modes.
test-slow: test-install $(addprefix valgrind/,$(filter-out c-tests/modes,$(SUITES))) test-sweep test-mpi

.PRECIOUS: $(OUT)/% $(OUT)/fortran-tests/% $(OUT)/lesnls/%

run/%: $(OUT)/%
	@$(call RUN_IN_SCRATCH,)

valgrind/%: $(OUT)/%
	@$(call RUN_IN_SCRATCH,$(VALGRIND))

test-install: $(TOOLS)/fpm | libraries
	PATH="$(abspath $(TOOLS)):$$PATH" tests/install.sh

test-headers:
	$(CC) -std=c99 $(WARNINGS) -Wstrict-prototypes -fsyntax-only -x c include/qrflow.h
	$(CXX) -std=c++11 $(WARNINGS) -fsyntax-only -x c++ include/qrflow.h
	$(CXX) -std=c++17 $(WARNINGS) -Wconversion -Wsign-conversion -Wshadow -fsyntax-only -x c++ include/qrflow.hpp

test-exports: $(OUT)/fortran-tests/solver_type
	tests/exports.sh $(LIB) $<

# The long form. SEEDS is the first seed and their number.
SEEDS ?= 1 5000

test-invariance: $(OUT)/c-tests/invariance
	$< $(SEEDS)

test-mpi: $(OUT)/examples/lorenz96_mpi
	tests/mpi.sh $(abspath $<)

test-sweep: $(OUT)/sweep/sweep $(OUT)/sweep/sweep-mpi
	tests/sweep.sh $(abspath $^)

# The module without -fopenmp, so that -fcheck aborts threads in any procedure that is not recursive.
test-fortran-flags: | libraries
	@mkdir -p $(OUT)/flags
	$(COMPILE_F) -fcheck=all -fdefault-integer-8 -J$(OUT)/flags -c include/qrflow.f90 -o $(OUT)/flags/qrflow.o
	set -e; for test in solver_type host events verification; do \
	  $(COMPILE_F) -fopenmp -fdefault-integer-8 -J$(OUT)/flags tests/fortran/$$test.f90 $(OUT)/flags/qrflow.o $(LINK) -o $(OUT)/flags/$$test; \
	  (cd $(OUT)/flags; printf '$@: '; ./$$test); \
	done

# -Ofast puts temporary arrays on the stack. Each frame of the module must be bounded, except for the compiler's own
# finalisers, and large sections must pass on a small stack.
test-fortran-stack: | libraries
	@mkdir -p $(OUT)/stack
	$(COMPILE_F) -Ofast -fstack-usage -J$(OUT)/stack -c include/qrflow.f90 -o $(OUT)/stack/qrflow.o
	awk '$$3 == "dynamic" && !/__final_/ {print "unbounded:", $$1; bad = 1} END {exit bad}' $(OUT)/stack/qrflow.su
	$(COMPILE_F) -Ofast -J$(OUT)/stack tests/fortran/sections.f90 $(OUT)/stack/qrflow.o $(LINK) -o $(OUT)/stack/sections
	cd $(OUT)/stack && printf '$@: ' && ulimit -s 256 && OPENBLAS_NUM_THREADS=1 ./sections

# A second Fortran compiler, where there is one: Debian's flang-19, for instance.
FLANG ?= $(firstword $(foreach name,flang flang-new flang-new-19,$(shell command -v $(name) 2>/dev/null)))

test-flang: | libraries
ifeq ($(FLANG),)
	@echo "$@: skipped, as no flang is installed"
else
	@mkdir -p $(OUT)/flang
	cd $(OUT)/flang && $(FLANG) -w -O1 $(abspath include/qrflow.f90 tests/fortran/solver_type.f90) \
	  -L$(abspath $(LIB)) -Wl,-rpath,$(abspath $(LIB)) -lqrflow -o solver_type && printf '$@: ' && ./solver_type
endif

# It is not part of test-all, since it needs a nightly Rust and takes ten minutes.
.PHONY: test-races
test-races:
	tests/races.sh
