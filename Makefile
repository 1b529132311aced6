PYTHON ?= python3
VENV ?= .venv
# To choose a build or a release: make demo TORCH=torch==2.13.0
TORCH ?= torch
# To run some of the tests: make test TESTS="tests/io"
TESTS ?=
BIN = $(VENV)/bin

.PHONY: demo test lint docs experiments benchmarks

demo: $(VENV)/.installed
	$(BIN)/nfunroll compare problem=focus 'solvers=[rho_gamma_focus,exact,lbfgs,cg]' problems=6 iterations=40
	$(BIN)/nfunroll solve problem=crossing

# Some tests start processes of their own, which should not each compile the source again.
test: $(VENV)/.installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/jupyter nbconvert --to markdown --output-dir docs/notebook --output index docs/unrolling.ipynb
	$(BIN)/zensical build --strict --clean

experiments: $(VENV)/.installed-dev
	for name in paper_figures coupling tradeoff depth models echoes saturated track radar_and_link similarity; do \
		rm -rf outputs/$$name && $(BIN)/python -m experiments.$$name && \
		cp outputs/$$name/$$name.png docs/figures || exit; done
	for name in paper_points worked_example manual; do $(BIN)/python -m experiments.$$name || exit; done
	$(BIN)/pip install -e ".[notebook]"
	$(BIN)/jupyter execute --inplace docs/unrolling.ipynb

benchmarks: $(VENV)/.installed-dev
	$(BIN)/pip install -e ".[jax]"
	for name in auto data depth forms radar release scale short sweeps tracker unrolled; do $(BIN)/python -m experiments.bench_$$name || exit; done
	$(BIN)/python -m experiments.manual

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install "$(TORCH)" -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -e ".[dev]"
	touch $@
