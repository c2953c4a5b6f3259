# The front door. CMake and Ninja do the building.
#
#   make            build/sherd and build/sherd-enclave
#   make demo       install what is missing, build, and run a local network through its paces
#   make test       install what is missing, lint, and run every test, plain and sanitized
#   make chaos      kill, pause, cut off and damage real nodes, also as they change; takes SEED and SECONDS
#   make bench      measure throughput, latency, CPU and memory against their targets, and etcd
#   make bench-faults  time how long faults keep clients waiting
#   make bench-overload  offer ten times the load that a shard carries, and watch its memory
#   make bench-transitions  reshuffle and grow under load, and move a node into a large shard
#   make fuzz       fuzz each decoder, guided by coverage; takes SECONDS for each, and TARGETS
#   make mutants    show that the simulator catches each planted bug in mutants/
#   make model      check the consensus protocol with Spin; `make model-long` has larger bounds
#   make lint       formatting, layering, clang-tidy, shellcheck, luacheck
#   make format     rewrite C and shell files in the project's style
#   make packages   install the Debian packages that `make` needs
#   make clean      remove build/

JOBS ?= $(shell nproc)
# Passed to CMake and CTest, as in: make test CTEST_FLAGS='-R format'
CMAKE_FLAGS ?=
CTEST_FLAGS ?=

MAKEFLAGS += --no-print-directory --no-builtin-rules

files = $(sort $(shell find $(wildcard $(1)) -type f -name '$(2)'))
C_SOURCES := $(call files,src tests fuzz bench,*.c)
C_FILES := $(C_SOURCES) $(call files,src tests fuzz include,*.h)
SHELL_FILES := $(call files,scripts tests fuzz bench examples model,*.sh) .ci/run
LUA_FILES := $(call files,src tests scripts examples,*.lua)
TIDY_STAMPS := $(C_SOURCES:%.c=build/tidy/%.clean)

TIDY = $(MAKE) --jobs=$(JOBS) --keep-going --output-sync=target --silent tidy
CONFIGURE := cmake -S . -G Ninja --log-level=WARNING $(CMAKE_FLAGS)

.PHONY: fuzz bench bench-overload bench-transitions
.PHONY: chaos bench-faults chaos-driver
.PHONY: all demo test mutants model model-long lint format packages clean configure-tests lint-text tidy run-tests

all: build/build.ninja
	@cmake --build build --parallel $(JOBS) --target sherd sherd-enclave

build/build.ninja:
	@scripts/packages.sh check build
	@$(CONFIGURE) -B build -DSHERD_TESTS=OFF

packages:
	@scripts/packages.sh install build

demo:
	@scripts/packages.sh install demo
	@$(MAKE) all
	@bash scripts/demo.sh

# Builds everything in the folder $(1), and runs its tests: two for each core, since many mostly wait.
define build_and_test
	@cmake --build $(1) --parallel $(JOBS)
	@ctest --test-dir $(1) --parallel $$((2 * $(JOBS))) --output-on-failure --no-tests=error $(CTEST_FLAGS)
endef

# clang-tidy runs beside the tests, in the time that they leave the cores idle.
test: export UBSAN_OPTIONS ?= print_stacktrace=1
test:
	@scripts/packages.sh install test
	@$(MAKE) lint-text configure-tests
	@nice -n 19 $(TIDY) >build/tidy.log 2>&1 & tidy=$$!; \
		$(MAKE) run-tests; tested=$$?; \
		echo '== clang-tidy'; wait $$tidy; tidied=$$?; cat build/tidy.log; \
		[ $$tested = 0 ] && [ $$tidied = 0 ]

run-tests:
	@echo '== tests'
	$(call build_and_test,build)
	@echo '== tests under AddressSanitizer and UndefinedBehaviorSanitizer'
	@$(CONFIGURE) -B build/asan -DSHERD_TESTS=ON -DSHERD_SANITIZE=ON
	$(call build_and_test,build/asan)

mutants:
	@scripts/packages.sh install test
	@scripts/mutants.sh

model:
	@scripts/packages.sh install model
	@JOBS=$(JOBS) model/check.sh quick

model-long: model
	@model/check.sh long

SEED ?= 1
SECONDS ?= 60
chaos: chaos-driver
	@tests/chaos/run.sh faults '$(SEED)' '$(SECONDS)' '$(SHARDS)' '$(F)'
	@tests/chaos/run.sh changes '$(SEED)' '$(SECONDS)' '$(SHARDS)' '$(F)'

# Takes BENCH_ROWS, BENCH_SECONDS and the other variables of docs/benchmarks.md.
bench:
	@scripts/packages.sh install bench
	@$(MAKE) all
	@cmake --build build --parallel $(JOBS) --target sherd-sync-time sherd-etcd-load
	@bench/run.sh

bench-faults: chaos-driver
	@tests/chaos/run.sh timings

bench-overload:
	@scripts/packages.sh install test
	@$(MAKE) configure-tests
	@cmake --build build --parallel $(JOBS) --target sherd-flood
	@tests/overload/run.sh '$(SECONDS)'

bench-transitions: all
	@tests/transition/run.sh load
	@tests/transition/run.sh join

fuzz:
	@scripts/packages.sh install test
	@$(CONFIGURE) -B build/fuzz -DSHERD_SANITIZE=ON -DCMAKE_C_COMPILER=clang \
		-DCMAKE_C_FLAGS='-fsanitize=fuzzer-no-link -Wno-unknown-warning-option'
	@cmake --build build/fuzz --parallel $(JOBS) --target sherd-fuzz
	@JOBS=$(JOBS) fuzz/run.sh build/fuzz '$(SECONDS)' $(TARGETS)

chaos-driver:
	@scripts/packages.sh install test
	@$(MAKE) configure-tests
	@cmake --build build --parallel $(JOBS) --target sherd-chaos

lint: lint-text configure-tests
	@echo '== clang-tidy'
	@$(TIDY)

configure-tests:
	@scripts/packages.sh check test
	@$(CONFIGURE) -B build -DSHERD_TESTS=ON

lint-text:
	@scripts/packages.sh check test
	@echo '== formatting (`make format` mends it), layering, shell, Lua'
	@clang-format --dry-run --Werror $(C_FILES)
	@shfmt --indent 4 --diff $(SHELL_FILES)
	@scripts/check-includes.sh
	@scripts/mutants.sh --check
	@shellcheck --external-sources --source-path=SCRIPTDIR $(SHELL_FILES)
	@$(if $(LUA_FILES),luacheck --quiet $(LUA_FILES))

# A stamp says that a file was clean. It goes stale with the file or any header that it includes.
tidy: $(TIDY_STAMPS)
build/tidy/%.clean: %.c .clang-tidy
	@mkdir -p $(@D)
	@$(CC) -MM -MP -MT $@ -MF $@.d -D_GNU_SOURCE -Isrc -Itests $$(pkg-config --cflags lua5.4) $<
	@clang-tidy -p build --quiet $< >$@.log 2>&1 || { cat $@.log; exit 1; }
	@mv $@.log $@
-include $(wildcard $(TIDY_STAMPS:=.d))

format:
	@clang-format -i $(C_FILES)
	@shfmt --indent 4 --write $(SHELL_FILES)

clean:
	rm -rf build
