# make test-platforms, on x86-64 Debian 12. Included by the top Makefile.

PLATFORM_TESTS := test-aarch64 test-windows test-macos

.PHONY: test-platforms platform-tools $(PLATFORM_TESTS)

PACKAGE_cargo-zigbuild := cargo-zigbuild==0.20.1

platform-tools:
	@tools/ensure-tools.sh platforms
	@$(SUBMAKE) -s $(TOOLS)/python-zig $(TOOLS)/cargo-zigbuild

$(PLATFORM_TESTS): test-%: platform-tools
	tests/platforms/$*.sh

test-platforms: $(PLATFORM_TESTS) $(OUT)/c-tests/exchange
	tests/platforms/exchange.sh $(abspath $(OUT)/c-tests/exchange)
