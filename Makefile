# Needs Python and a C++17 compiler. Everything else comes from pip, into virtual environments made here.
#
#   make demo                              draw surfaces from formulas and from measured terrain, as PNG files
#   make test [SANITIZE=ON] [ARGS="..."]   C++ and Python tests; ARGS go to pytest
#   make bench [ONLY="a b"] [ROUNDS=2]     ratios beside their targets; ONLY picks bench/test_a.py, bench/test_b.py
#   make plot                              draw docs/images/performance.png from the last `make bench`
#   make lint                              formatters, linters and the type checker
#   make docs                              build the manual as a site, in build/site
#   make portability [CHECKS="wheel arm"]  slow: sdist, wheel, other compilers, ARM, least versions, other Pythons
#   make clean

PYTHON ?= python3
SANITIZE ?= OFF
ROUNDS ?= 3

# Directories are listed too, so that removing a file also rebuilds.
SOURCES := CMakeLists.txt pyproject.toml \
	$(shell find cpp python $(wildcard cmake) \( -name __pycache__ -o -path cpp/tests \) -prune -o -print)
WHEEL := build/dist/.built

# $(call inside,NAME) goes before a command to run it in .venv-NAME. Ninja cannot use the job server of this make.
inside = MAKEFLAGS= PATH="$(CURDIR)/.venv-$(1)/bin:$$PATH"
pip = .venv-$(1)/bin/python -m pip --disable-pip-version-check --quiet
wheel = $$(echo build/dist/*.whl)

needs-demo = "$(wheel)" matplotlib
needs-test = "$(wheel)[test]" torch==2.13.0
needs-docs = "$(wheel)[docs]"
needs-bench = "$(wheel)[bench]"

.PHONY: demo test test-cpp test-python bench plot lint lint-tools docs portability clean
.DELETE_ON_ERROR:

demo: .venv-demo/.installed
	.venv-demo/bin/python examples/coons_surface.py
	.venv-demo/bin/python examples/terrain.py

test: test-cpp test-python

test-cpp: .venv-build/.installed
	$(call inside,build) cmake -S . -B build/cpp -G Ninja -DTENSORTOC_TESTS=ON -DTENSORTOC_SANITIZE=$(SANITIZE) \
		-DPython_EXECUTABLE="$(CURDIR)/.venv-build/bin/python"
	$(call inside,build) cmake --build build/cpp
	$(call inside,build) ctest --test-dir build/cpp --output-on-failure --no-tests=error

# Two processes share the cores, so their idle threads must sleep rather than spin.
test-python: .venv-test/.installed
	$(call inside,test) OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 python -m pytest tests -n 2 --dist worksteal $(ARGS)

bench: .venv-bench/.installed
	$(call inside,bench) python -m pytest $(or $(ONLY:%=bench/test_%.py),bench) --rounds=$(ROUNDS) $(ARGS)

plot: .venv-bench/.installed
	.venv-bench/bin/python bench/plot.py

docs: .venv-docs/.installed
	.venv-docs/bin/mkdocs build --strict

portability: .venv-build/.installed
	tools/portability $(CHECKS)

lint:
	.ci/run lint

# The type checker reads the optional dependencies, so the linters join the tests' environment.
lint-tools: .venv-test/.installed
	$(call pip,test) install "$(wheel)[lint]"

clean:
	rm -rf build .venv-build .venv-demo .venv-test .venv-bench .venv-docs

.venv-build/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-build
	$(call pip,build) install build cmake ninja
	.venv-build/bin/python -I -c "import build; print(*build.ProjectBuilder('.').build_system_requires, sep='\n')" \
		> .venv-build/requirements.txt
	$(call pip,build) install -r .venv-build/requirements.txt
	touch $@

# One wheel serves every environment. Its build directory is kept, so only what changed is compiled again.
$(WHEEL): .venv-build/.installed $(SOURCES)
	rm -rf build/dist
	$(call inside,build) python -I -m build --wheel --no-isolation --outdir build/dist -Cbuild-dir=build/wheel
	touch $@

# pip skips a wheel whose version it already has, hence the second install.
.venv-%/.installed: $(WHEEL)
	test -x .venv-$*/bin/pip || $(PYTHON) -m venv .venv-$*
	$(call pip,$*) install $(needs-$*)
	$(call pip,$*) install --force-reinstall --no-deps "$(wheel)"
	touch $@
