# make docs, and the test of the manual's programs. Included by the top Makefile.

PACKAGE_mkdocs := mkdocs==1.6.1 mkdocs-material==9.8.3 mkdocstrings-python==2.0.11

.PHONY: docs test-manual

test-slow: docs test-manual

docs: $(TOOLS)/mkdocs
	NO_MKDOCS_2_WARNING=1 $(TOOLS)/mkdocs build --site-dir $(abspath $(TARGET))/site
	@echo "The manual is $(TARGET)/site/index.html"

test-manual: installed-wheel $(TOOLS)/pytest $(MODULE) | libraries
	COMPILE_C='$(COMPILE_C)' COMPILE_CXX='$(COMPILE_CXX)' COMPILE_F='$(COMPILE_F) -I$(OUT) $(MODULE)' LINK='$(LINK)' \
	  EXAMPLES='$(EXAMPLES)' $(TOOLS)/pytest -q tests/manual.py
