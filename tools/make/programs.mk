# How every C, C++ and Fortran program of the project is built. Included by the top Makefile.

# Callbacks have fixed argument lists, so some arguments go unused.
WARNINGS = -Wall -Wextra -pedantic $(FATAL)
# `make demo` turns this off, so that a new compiler's new warning does not stop it.
FATAL := -Werror
COMPILE_C = $(CC) -std=c99 -O3 -g $(WARNINGS) -Wno-unused-parameter -Iinclude $(CFLAGS)
COMPILE_CXX = $(CXX) -std=c++17 -O1 -g $(WARNINGS) -Wno-unused-parameter -Iinclude $(CXXFLAGS)
COMPILE_F = $(FC) -std=f2018 -O2 -g $(WARNINGS) -Wno-unused-dummy-argument -fimplicit-none -Wtrampolines \
	-ffpe-trap=invalid,zero,overflow -ffpe-summary=none $(FFLAGS)
COMPILE_F77 = $(filter-out -std=% -pedantic,$(COMPILE_F))
LINK = $(FROM_BUILD) -lqrflow -lm

# Each program keeps its modules to itself, so that programs can build side by side.
MODULE := $(OUT)/qrflow.o
WITH_MODULE = -I$(OUT) -J$$(mkdir -p $@.modules && echo $@.modules) $(filter %.f90,$^) $(MODULE)

$(MODULE): include/qrflow.f90 $(wildcard include/*.inc)
	@mkdir -p $(@D)
	$(COMPILE_F) -Wunused-dummy-argument -J$(OUT) -c $< -o $@

$(OUT)/%: %.c include/qrflow.h $(wildcard c-tests/*.h examples/*.h) | libraries
	@mkdir -p $(@D)
	$(COMPILE_C) $< $(LINK) -pthread -o $@

$(OUT)/%: %.cpp include/qrflow.h $(wildcard include/*.hpp c-tests/*.h) | libraries
	@mkdir -p $(@D)
	$(COMPILE_CXX) $< $(LINK) -o $@

$(OUT)/%: %.f90 $(MODULE) | libraries
	$(COMPILE_F) $(WITH_MODULE) $(LINK) -o $@

$(OUT)/fortran-tests/%: tests/fortran/%.f90 $(MODULE) | libraries
	$(COMPILE_F) $(THREADS) $(WITH_MODULE) $(LINK) -o $@

$(OUT)/fortran-tests/host: THREADS := -fopenmp
$(OUT)/examples/eigen: CXXFLAGS += $(patsubst -I%,-isystem %,$(shell pkg-config --cflags eigen3))

$(OUT)/fortran-demo/paper: fortran-demo/paper_problems.f90 fortran-demo/paper.f90 $(MODULE) | libraries
	$(COMPILE_F) $(WITH_MODULE) $(LINK) -o $@

$(OUT)/examples/own_loop: examples/own_loop.f $(MODULE) | libraries
	@mkdir -p $(@D)
	$(COMPILE_F77) -I$(OUT) $< $(MODULE) $(LINK) -o $@

$(OUT)/examples/lorenz96_mpi: examples/lorenz96_mpi.f90 $(MODULE) | libraries
	$(MPIFC) $(wordlist 2,99,$(COMPILE_F)) -O3 $(WITH_MODULE) $(LINK) -o $@

# It shows implicit typing, and the conversions that come with that.
$(OUT)/examples/old_program: examples/old_program.f | libraries
	@mkdir -p $(@D)
	$(filter-out -fimplicit-none,$(COMPILE_F77)) -Wno-conversion $< $(FROM_BUILD) -lqrflow -o $@

$(OUT)/fortran-demo/legacy: fortran-demo/legacy.f | libraries
	@mkdir -p $(@D)
	$(COMPILE_F77) $< $(FROM_BUILD) -lqrflow -o $@

$(OUT)/lesnls/%: tests/lesnls/%.f tests/lesnls/support.f tests/lesnls/problem.inc | libraries
	@mkdir -p $(@D)
	$(COMPILE_F77) $(filter %.f,$^) $(FROM_BUILD) -lqrflow_lesnls -o $@

SWEEP := examples/sweep/member.f90 examples/sweep/output.f90 examples/sweep/journal.f90 examples/sweep/sweep.f90

$(OUT)/sweep/sweep: examples/sweep/ranks_single.f90 $(SWEEP) $(MODULE) | libraries
	$(COMPILE_F) -fopenmp $(WITH_MODULE) $(LINK) -o $@

$(OUT)/sweep/sweep-mpi: examples/sweep/ranks_mpi.f90 $(SWEEP) $(MODULE) | libraries
	$(MPIFC) $(wordlist 2,99,$(COMPILE_F)) -fopenmp $(WITH_MODULE) $(LINK) -o $@
