# The test of collective calls over real MPI. Included by the top Makefile.

MPICC ?= mpicc

.PHONY: test-ranks

test-slow: test-ranks

$(OUT)/tests/ranks: private override CC := $(MPICC)

test-ranks: $(OUT)/tests/ranks
	tests/ranks.sh $(abspath $<)
