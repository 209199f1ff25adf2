# make wheel, and the tests of the Python package. Included by the top Makefile.

WHEELS := $(TARGET)/wheels
PACKAGE_maturin := maturin==1.16.0
PACKAGE_pytest := pytest==9.2.0
PACKAGE_ruff := ruff==0.17.8
PACKAGE_mypy := mypy==2.5.0
PACKAGE_numba := numba scipy matplotlib cffi mpmath symengine sympy loky lark

WITH_TOOLS = PATH="$(abspath $(TOOLS)):$$PATH"
# Zig links against an old C library, so that the wheel runs on any Linux since 2014.
PORTABLY := $(if $(filter linux,$(SYSTEM)),--zig --compatibility manylinux2014)

.PHONY: wheel installed-wheel test-python test-pip test-xppaut

# The wheel is built from the source archive, which so shows that it is complete. Its files all have one old date, so
# Cargo would take an earlier build of them for fresh.
wheel: $(TOOLS)/maturin $(TOOLS)/python-zig $(TOOLS)/numba
	rm -rf $(WHEELS) $(addsuffix /.fingerprint/qrflow*,$(TARGET)/wheel/release $(TARGET)/wheel/*/release)
	$(WITH_TOOLS) CARGO_TARGET_DIR=$(abspath $(TARGET))/wheel maturin build --quiet --release --sdist $(PORTABLY) --out $(WHEELS)

installed-wheel: wheel
	$(TOOLS)/pip install --quiet --disable-pip-version-check --force-reinstall --no-deps $(WHEELS)/*.whl

test-slow: test-python test-pip

test-python: installed-wheel $(TOOLS)/pytest
	$(TOOLS)/pytest -q

test-pip: $(TOOLS)/pip
	python/tests/install.sh $(PYTHON)

# It is not part of test-all, since it needs Debian's xppaut.
test-xppaut: installed-wheel
	command -v xppaut >/dev/null || $$([ $$(id -u) = 0 ] || echo sudo) apt-get install -y xppaut
	$(TOOLS)/python tools/against_xppaut.py /usr/share/doc/xppaut/examples
