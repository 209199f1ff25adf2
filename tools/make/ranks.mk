# The test of collective calls over real MPI. Included by the top Makefile.

MPICC ?= mpicc

.PHONY: test-ranks

test-slow: test-ranks

$(OUT)/tests/ranks: tests/ranks.c include/qrflow.h $(wildcard c-tests/*.h) | libraries
	@mkdir -p $(@D)
	$(MPICC) $(wordlist 2,99,$(COMPILE_C)) $< $(LINK) -o $@

test-ranks: $(OUT)/tests/ranks
	tests/ranks.sh $(abspath $<)
