# make bench, and make figures. Included by the top Makefile.

BENCH := $(OUT)/benches
TUNED = $(CC) -c -O3 -march=native -ffast-math $(WARNINGS) -Wno-unused-parameter
BENETTIN_SHAPES := 2_2 3_1 3_3 4_4 5_5 8_8 9_9 16_16 40_40 41_41 400_20
BENCH_HEADERS := $(wildcard benches/*.h benches/baselines/*.h)

$(BENCH)/column.o: benches/baselines/column.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(TUNED) $< -o $@

$(BENCH)/benettin_%.o: benches/baselines/benettin.c $(BENCH_HEADERS)
	@mkdir -p $(@D)
	$(TUNED) -DROWS=$(word 1,$(subst _, ,$*)) -DCOLUMNS=$(word 2,$(subst _, ,$*)) -DNAME=benettin_$* $< -o $@

$(BENCH)/step_race: $(BENCH)/column.o
$(BENCH)/spectrum_race: $(BENETTIN_SHAPES:%=$(BENCH)/benettin_%.o)

$(BENCH)/step_race $(BENCH)/spectrum_race: $(BENCH)/%: benches/%.c $(BENCH_HEADERS) | libraries
	$(COMPILE_C) -O2 $(filter %.c %.o,$^) $(LINK) -lqrflow_lesnls -l$(or $(QRFLOW_BLAS),openblas) -o $@
