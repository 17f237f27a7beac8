# Every target sets up .venv first, if it needs to. ci/setup.sh lists the variables for that.

# The launcher that belongs to .venv, if it has one.
MPIRUN := PATH="$(CURDIR)/.venv/bin:$$PATH" mpirun
# For one machine only: on a cluster these would switch off its networks.
export UCX_TLS ?= self,sm,tcp
export OMPI_MCA_btl ?= ^tcp
# The tests start hundreds of interpreters, which would each compile the package afresh.
unexport PYTHONDONTWRITEBYTECODE
# Open MPI, unlike MPICH, must be allowed more ranks than cores, and to run as root.
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe
export OMPI_ALLOW_RUN_AS_ROOT ?= 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM ?= 1

RUN := .venv/bin/python -m
WORKERS ?= 2
MPI_SECONDS ?= 1800
RANKS ?= 2
# These solve little, so they can afford a third rank on two cores.
ON_THREE := $(wildcard tests/cli tests/io tests/plate tests/sheet tests/test_*.py)
DEMO := demos/plate_with_hole
RESULTS := $(DEMO)-results

# Each takes the markers to select. Status 5 means that this part has no such tests.
serial = $(RUN) pytest -m "$(1)" -n $(WORKERS) --dist worksteal --durations 10
# MPICH's and Open MPI's launchers both read this time limit; macOS has no timeout command.
on_ranks = MPIEXEC_TIMEOUT=$(MPI_SECONDS) $(MPIRUN) -n $(2) $(RUN) pytest -m "mpi$(if $(1), and $(1))" \
	-p no:cacheprovider --durations 5 $(3) || [ $$? = 5 ]
define mpi
$(call on_ranks,$(1),$(RANKS),$(ON_THREE:%=--ignore %))
$(call on_ranks,$(1),3,$(ON_THREE))
endef

.PHONY: demo test test-slow test-all test-serial test-mpi lint setup
.NOTPARALLEL:

demo: setup
	$(MPIRUN) -n 2 $(RUN) dolfinx_isometry run $(DEMO).toml --output $(RESULTS)
	$(RUN) dolfinx_isometry plot $(RESULTS)
	@echo "Results: $(abspath $(RESULTS))"
	@echo "Picture: $(abspath $(RESULTS))/deformation.png"

test: setup
	$(call serial,not slow)
	$(call mpi,not slow)

test-slow: setup
	$(call serial,slow)
	$(call mpi,slow)

test-all: test-serial test-mpi

test-serial: setup
	$(call serial,)

test-mpi: setup
	$(call mpi,)

lint: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

setup:
	@bash ci/setup.sh
