# Every target sets up .venv first, if it needs to. PYTHON=... chooses the interpreter for that.

# The launcher that belongs to .venv, if it has one.
MPIRUN := PATH="$(CURDIR)/.venv/bin:$$PATH" mpirun
# For one machine only: on a cluster this would switch off InfiniBand.
export UCX_TLS ?= self,sm,tcp
# On a busy machine, a waiting MPICH rank must give up its core.
export MPIR_CVAR_ENABLE_HEAVY_YIELD ?= 1
# Open MPI, unlike MPICH, must be allowed more ranks than cores.
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

RUN := .venv/bin/python -m
WORKERS ?= 2
MPI_SECONDS ?= 1800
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
test-mpi: setup
	MPIEXEC_TIMEOUT=$(MPI_SECONDS) $(MPIRUN) -n 3 $(RUN) pytest -m mpi -p no:cacheprovider --durations 5

lint: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

setup:
	@bash ci/setup.sh
