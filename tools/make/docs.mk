# make docs, make reference, and the test of the manual's programs. Included by the top Makefile.

PACKAGE_mkdocs := mkdocs==1.6.1 mkdocs-material==9.8.3 mkdocstrings-python==2.0.11

.PHONY: docs reference test-manual

test-slow: docs test-manual

docs: $(TOOLS)/mkdocs
	NO_MKDOCS_2_WARNING=1 $(TOOLS)/mkdocs build --config-file docs/site/mkdocs.yml --site-dir $(abspath $(TARGET))/site
	@echo "Open $(TARGET)/site/index.html. To search it too, serve it: $(PYTHON) -m http.server -b 127.0.0.1 -d $(TARGET)/site"

reference:
	$(PYTHON) docs/site/reference.py

test-manual: installed-wheel $(TOOLS)/pytest $(MODULE) | libraries
	COMPILE_C='$(COMPILE_C)' COMPILE_CXX='$(COMPILE_CXX)' COMPILE_F='$(COMPILE_F) -I$(OUT) $(MODULE)' LINK='$(LINK)' \
	  EXAMPLES='$(EXAMPLES)' $(TOOLS)/pytest -q tests/manual.py
