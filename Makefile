# Each target installs the tools it lacks, and says so first.
#
#   make run     Start the gateway in front of a demo service. Takes UPSTREAM, LISTEN and DATA_DIR.
#   make test    Run every test.
#   make lint    Check the Rust, shell, Python and JavaScript, and the systemd unit.
#   make bench   Run every benchmark, or one with bench-NAME. bench/settings.py lists their variables.
#   make fuzz    Fuzz the parsers. Takes FUZZ_TARGETS, FUZZ_SECONDS, and FUZZ_FLAGS=--dev for a quicker build.
#   make deb     Build the Debian package. BINARY names a program to use in place of the release build.
#
#   make test-systemd   Try that package under a real systemd, in a container. Needs root, and is not part of CI.

# A tool whose package has another name also needs a line in scripts/need.sh.
BUILD_TOOLS := cmake
TEST_TOOLS := nginx haproxy curl script node postgres chromium caddy skopeo docker-registry

# These parts of the suite run a second time: on PostgreSQL, and with the fast path off.
POSTGRES_TESTS := npm:: cdn:: node:: session:: --skip clients
SLOW_PATH_TESTS := addresses:: framing:: headers:: http2:: limits:: paths:: routing:: streaming:: tls:: upstreams:: \
	withdrawal:: credentials:: rights:: otp:: rate_limits:: logs::

BENCHES := $(addprefix bench-,throughput protocols routes costs idle downloads scale writes flood crowd cluster memory soak)
BENCH_TOOLS := python3 taskset curl openssl nginx haproxy wrk h2load strace valgrind nm postgres

OUT := $(or $(CARGO_TARGET_DIR),target)
DEMO := $(OUT)/demo
LINTERS := $(OUT)/linters
TOOLS := $(OUT)/tools
ENVOY := $(OUT)/envoy
CLIENTS := tests/clients
PYTHON_CLIENTS := $(OUT)/python-clients
NODE_MODULES := $(CLIENTS)/node_modules
MAKE_DEB := packaging/deb.sh $(or $(BINARY),$(OUT)/release/wicketgate) $(OUT)

# Debian keeps nginx in /usr/sbin, which only root has on its PATH.
export PATH := $(PATH):/usr/local/sbin:/usr/sbin:/sbin

.PHONY: build release run test lint fuzz deb deb-inputs test-systemd bench bench-build $(BENCHES)
.NOTPARALLEL:

build:
	@scripts/need.sh $(BUILD_TOOLS)
	cargo build --locked

release:
	@scripts/need.sh $(BUILD_TOOLS)
	cargo build --locked --release

run: build $(if $(UPSTREAM),,$(DEMO))
	@scripts/run.sh $(DEMO)

$(DEMO): scripts/demo.rs
	rustc --edition 2024 -o $@ $<

test: $(NODE_MODULES)/installed $(PYTHON_CLIENTS)/installed
	@scripts/need.sh $(BUILD_TOOLS) $(TEST_TOOLS)
	cargo test --locked
	WICKETGATE_TEST_STORE=postgres cargo test --locked --test gateway -- $(POSTGRES_TESTS)
	WICKETGATE_TEST_FAST_PATH=off cargo test --locked --test gateway -- $(SLOW_PATH_TESTS)

lint: $(LINTERS)/installed $(NODE_MODULES)/installed
	@scripts/need.sh $(BUILD_TOOLS) rustfmt clippy node systemd-analyze
	$(LINTERS)/bin/shellcheck .ci/run scripts/*.sh packaging/*.sh packaging/container/*.sh packaging/debian/*
	scripts/check-unit.sh
	$(LINTERS)/bin/ruff format --no-cache --check bench
	$(LINTERS)/bin/ruff check --no-cache bench
	$(LINTERS)/bin/mypy --strict --cache-dir $(LINTERS)/cache bench
	cd $(CLIENTS) && node_modules/.bin/biome ci --error-on-warnings
	rustfmt --edition 2024 --check scripts/demo.rs fuzz/fuzz_targets/*.rs
	clippy-driver --edition 2024 --emit metadata --out-dir $(LINTERS) -D warnings scripts/demo.rs
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings

$(LINTERS)/installed: scripts/linters.txt
$(PYTHON_CLIENTS)/installed: $(CLIENTS)/requirements.txt
$(ENVOY)/installed: bench/requirements.txt
$(LINTERS)/installed $(PYTHON_CLIENTS)/installed $(ENVOY)/installed:
	@scripts/need.sh python3 venv
	@echo "Installing the packages of $< into $(@D)."
	python3 -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	@touch $@

# To add a package: `npm install NAME@VERSION` in $(CLIENTS), whose .npmrc pins it and runs no scripts.
$(NODE_MODULES)/installed: $(CLIENTS)/package.json $(CLIENTS)/package-lock.json
	@scripts/need.sh node npm
	@echo "Installing the packages of $< into $(NODE_MODULES)."
	cd $(CLIENTS) && npm ci --ignore-scripts
	@touch $@

fuzz: $(TOOLS)/bin/cargo-fuzz
	@scripts/need.sh $(BUILD_TOOLS) c++
	PATH="$(abspath $(TOOLS))/bin:$$PATH" scripts/fuzz.sh $(OUT)/fuzz $(FUZZ_FLAGS)

$(TOOLS)/bin/cargo-fuzz:
	@echo "Installing cargo-fuzz into $(TOOLS)."
	cargo install --locked --debug --root $(TOOLS) cargo-fuzz@0.13.2

deb: deb-inputs
	$(MAKE_DEB)

deb-inputs: $(if $(BINARY),,release)
	@scripts/need.sh dpkg-shlibdeps

test-systemd: deb-inputs
	@scripts/need.sh debootstrap systemd-nspawn
	package=$$($(MAKE_DEB)) && packaging/container/boot.sh "$$package" $(OUT)/container

bench: $(BENCHES)

bench-build:
	@scripts/need.sh $(BUILD_TOOLS)
	cargo build --locked --release --bin wicketgate --example bare_proxy

# A machine's speed drifts within seconds, so many short rounds give a steadier median than a few long ones.
bench-throughput bench-protocols bench-routes: export ROUNDS ?= 21
bench-throughput bench-protocols bench-routes: export ROUND_SECONDS ?= 1
bench-throughput: $(if $(ENVOY_BIN),,$(ENVOY)/installed)

$(BENCHES): bench-%: $(if $(and $(GATEWAY_BIN),$(BARE_BIN)),,bench-build)
	@scripts/need.sh $(BENCH_TOOLS)
	python3 -B -m bench $*
