# Every target sets up .venv first, if it needs to. PYTHON=... chooses the interpreter for that.

# The launcher that belongs to .venv, if it has one.
MPIRUN := PATH="$(CURDIR)/.venv/bin:$$PATH" mpirun
# For one machine only: on a cluster this would switch off InfiniBand.
export UCX_TLS ?= self,sm,tcp
# The tests start hundreds of interpreters, which would each compile the package afresh.
unexport PYTHONDONTWRITEBYTECODE
# Open MPI, unlike MPICH, must be allowed more ranks than cores.
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

RUN := .venv/bin/python -m
WORKERS ?= 2
MPI_SECONDS ?= 1800
RANKS ?= 2
NUMERICAL := tests/solver tests/discretisation tests/plotting
MPI_FLAGS := -m mpi -p no:cacheprovider --durations 5
DEMO := demos/plate_with_hole
RESULTS := $(DEMO)-results

.PHONY: demo test test-serial test-mpi lint setup
.NOTPARALLEL:

demo: setup
	$(MPIRUN) -n 2 $(RUN) dolfinx_isometry run $(DEMO).toml --output $(RESULTS)
	$(RUN) dolfinx_isometry plot $(RESULTS)
	@echo "Results: $(abspath $(RESULTS))"
	@echo "Picture: $(abspath $(RESULTS))/deformation.png"

test: test-serial test-mpi

test-serial: setup
	$(RUN) pytest -n $(WORKERS) --dist worksteal --durations 10

# MPICH's and Open MPI's launchers both read this limit; macOS has no timeout command.
test-mpi: export MPIEXEC_TIMEOUT = $(MPI_SECONDS)
test-mpi: setup
	$(MPIRUN) -n $(RANKS) $(RUN) pytest $(MPI_FLAGS) $(NUMERICAL)
	$(MPIRUN) -n 3 $(RUN) pytest $(MPI_FLAGS) $(NUMERICAL:%=--ignore %)

lint: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

setup:
	@bash ci/setup.sh
