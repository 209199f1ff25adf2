# make bench, and make figures. Included by the top Makefile.

BENCH := $(OUT)/benches
MARCH := native
TUNED = $(CC) -c -O3 -march=$(MARCH) -ffast-math $(WARNINGS) -Wno-unused-parameter
BENETTIN_SHAPES := 2_2 3_1 3_3 4_4 5_5 8_8 9_9 16_16 40_40 41_41 400_20
BENCH_HEADERS := $(wildcard tools/benches/*.h tools/benches/baselines/*.h c-tests/*.h)

$(BENCH)/%: tools/benches/%.c include/qrflow.h $(BENCH_HEADERS) $(wildcard examples/*.h) | libraries
	@mkdir -p $(@D)
	$(COMPILE_C) $< $(LINK) -pthread -o $@

$(BENCH)/%.o: tools/benches/baselines/%.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(TUNED) $< -o $@

$(BENCH)/benettin_%.o: tools/benches/baselines/benettin.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(TUNED) -DROWS=$(word 1,$(subst _, ,$*)) -DCOLUMNS=$(word 2,$(subst _, ,$*)) -DNAME=benettin_$* $< -o $@

$(BENCH)/step_race: $(BENCH)/column.o
$(BENCH)/spectrum_race $(BENCH)/ensemble_race: $(BENETTIN_SHAPES:%=$(BENCH)/benettin_%.o)

$(BENCH)/own_step_race: $(BENCH)/henon.o

# Batch callbacks are written to be vectorised.
$(BENCH)/ensemble_race $(BENCH)/lorenz_runs: VECTORISE := -march=$(MARCH) -fopenmp-simd

$(addprefix $(BENCH)/,step_race spectrum_race own_step_race ensemble_race lorenz_runs): $(BENCH)/%: tools/benches/%.c $(BENCH_HEADERS) | libraries
	@mkdir -p $(@D)
	$(COMPILE_C) -O2 $(VECTORISE) $(filter %.c %.o,$^) $(LINK) -lqrflow_lesnls -l$(or $(QRFLOW_BLAS),openblas) -o $@

# The model is compiled as well as it can be, for the library and its rivals alike.
$(BENCH)/stiff_race: tools/benches/stiff_race.c $(BENCH_HEADERS) | libraries
	@mkdir -p $(@D)
	$(COMPILE_C) -march=native -fassociative-math -fno-signed-zeros -fno-trapping-math $< $(LINK) -lsundials_cvodes -o $@

# Fast-math lets the compiler call the vector sine.
$(BENCH)/gyre_race $(BENCH)/delay_race $(BENCH)/threads: CFLAGS += -march=native -ffast-math -fopenmp-simd

$(BENCH)/lorenz_callbacks.so: tools/benches/lorenz_callbacks.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(COMPILE_C) -march=native -fopenmp-simd -shared -fPIC $< -lm -o $@

BENCH_PROGRAMS := $(addprefix $(BENCH)/,step_race spectrum_race own_step_race auto_race auto_cliffs work_precision scaling long_run lorenz_runs \
	ensemble_race vectors_cost verification_cost smooth events complex gyre_race delay_race threads fit_prices stiff_race lorenz_callbacks.so)

.PHONY: bench bench-avx2 bench-against bench-long bench-prices figures
.PRECIOUS: $(BENCH)/%

bench bench-avx2 bench-against bench-long bench-prices figures: export OPENBLAS_NUM_THREADS = 1

bench:
	@tools/ensure-tools.sh bench
	@$(SUBMAKE) -s $(JOBS) $(BENCH_PROGRAMS) $(OUT)/sweep/sweep $(OUT)/sweep/sweep-mpi $(OUT)/examples/lorenz96_mpi
	@$(SUBMAKE) -s installed-wheel
	@$(CARGO) build --release --locked -p qrflow --no-default-features --target-dir $(TARGET)/without-blas
	@printf '\n## A step\n\n' && $(BENCH)/step_race
	@printf '\n## A spectrum\n\n' && $(BENCH)/spectrum_race
	@printf '\n## Verification\n\n' && $(BENCH)/verification_cost
	@printf '\n## Smooth models\n\n' && $(BENCH)/smooth
	@printf '\n## Events\n\n' && $(BENCH)/events
	@printf '\n## Complex systems\n\n' && $(BENCH)/complex
	@printf '\n## Boundary value problems\n\n' && $(TOOLS)/python tools/benches/against_solve_bvp.py
	@printf '\n## FTLE fields\n\n' && $(BENCH)/gyre_race
	@printf '\n## Threads\n\n' && $(BENCH)/threads
	@printf '\n## Delays\n\n' && $(BENCH)/delay_race && $(TOOLS)/python tools/benches/against_jitcdde.py
	@printf '\n## Ensembles\n\n' && $(BENCH)/ensemble_race
	@printf '\n## Covariant vectors\n\n' && $(BENCH)/vectors_cost
	@printf '\n## A stiff PDE\n\n' && $(BENCH)/stiff_race
	@printf '\n## AUTO\n\n' && $(BENCH)/auto_race
	@printf '\n## AUTO on rods, plates and networks\n\n' && $(BENCH)/auto_cliffs
	@printf '\n## Maps and pushes\n\n' && $(BENCH)/own_step_race
	@for ranks in 1 2 1 2; do mpiexec -n $$ranks $(OUT)/examples/lorenz96_mpi 1000000 32 0 0.5 | tail -n 1; done
	@printf '\n## Work against precision\n\n' && $(BENCH)/work_precision > $(BENCH)/work_precision.csv
	@$(PYTHON) tools/benches/work_precision.py $(BENCH)/work_precision.csv
	@printf '\n## Growth with n\n\n' && $(BENCH)/scaling
	@printf '\n## Without a BLAS\n\n' && tools/benches/without_blas.sh $(BENCH)/step_race $(abspath $(TARGET)/without-blas/release)
	@printf '\n## The sweep\n\n' && tools/benches/sweep_scaling.sh $(OUT)/sweep/sweep $(OUT)/sweep/sweep-mpi
	@printf '\n## Python\n\n' && $(TOOLS)/python tools/benches/against_python.py $(abspath $(BENCH))/lorenz_callbacks.so
	@$(TOOLS)/python tools/benches/tracing.py $(abspath $(BENCH))/lorenz_callbacks.so
	@printf '\n## heyoka\n\n' && $(TOOLS)/python tools/benches/against_heyoka.py $(BENCH)/lorenz_runs

# The ensembles again, with the library and its rivals held to AVX2.
AVX2_BENCH := $(TARGET)/avx2/programs/benches
bench-avx2:
	@$(SUBMAKE) -s $(JOBS) CARGO_TARGET_DIR=$(TARGET)/avx2 CARGO_FLAGS='--features qrflow-kernels/without-avx512' \
		MARCH='x86-64-v3 -mtune=native' $(AVX2_BENCH)/ensemble_race $(AVX2_BENCH)/lorenz_runs
	@$(SUBMAKE) -s $(TOOLS)/pip
	@$(AVX2_BENCH)/ensemble_race
	@$(TOOLS)/python tools/benches/against_heyoka.py $(AVX2_BENCH)/lorenz_runs 4

# OTHER is the libqrflow.so of another build. The program loads both, and so must link neither.
bench-against: tools/benches/against_release.c | libraries
	@mkdir -p $(BENCH)
	$(COMPILE_C) -O2 $< -ldl -lm -o $(BENCH)/against_release
	@$(BENCH)/against_release $(OTHER) $(abspath $(LIB))/libqrflow.so

bench-long: $(BENCH)/long_run
	@$<

bench-prices: $(BENCH)/fit_prices
	@$<

figures: $(BENCH)/work_precision $(BENCH)/lorenz_runs $(OUT)/sweep/sweep installed-wheel \
		$(addprefix $(OUT)/examples/,lorenz96 mathieu_chart lorenz_angles rossler_map)
	$(OUT)/examples/mathieu_chart 160 > $(BENCH)/mathieu.txt
	$(OUT)/examples/lorenz_angles > $(BENCH)/angles.txt
	$(OUT)/examples/rossler_map 120 > $(BENCH)/rossler.txt && tail -n 1 $(BENCH)/rossler.txt
	$(BENCH)/work_precision > $(BENCH)/work_precision.csv
	$(BENCH)/lorenz_runs > $(BENCH)/convergence.txt
	$(OUT)/examples/lorenz96 > $(BENCH)/spectrum.txt
	rm -f $(BENCH)/sweep.csv* && $(OUT)/sweep/sweep $(BENCH)/sweep.csv
	$(TOOLS)/python tools/benches/figures.py $(BENCH) docs/figures
	$(TOOLS)/python tools/benches/job_figures.py docs/figures
