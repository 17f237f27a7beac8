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
ON_THREE := $(wildcard tests/cli tests/io tests/plate tests/sheet tests/test_parallel.py)
# On several ranks these take longest, so `make test` leaves that run of them to `make test-slow`.
LATER := tests/solver tests/terms
DEMO := demos/plate_with_hole
RESULTS := $(DEMO)-results

SERIAL = $(RUN) pytest -n $(WORKERS) --dist worksteal --durations 10
# Takes the ranks and pytest's arguments. Status 5 means that no test was selected.
# MPICH's and Open MPI's launchers both read the time limit; macOS has no timeout command.
on_ranks = MPIEXEC_TIMEOUT=$(MPI_SECONDS) $(MPIRUN) -n $(1) $(RUN) pytest -p no:cacheprovider \
	--durations 5 $(2) || [ $$? = 5 ]

.PHONY: demo test test-slow test-all test-serial test-mpi lint setup
.NOTPARALLEL:

demo: setup
	$(MPIRUN) -n 2 $(RUN) dolfinx_isometry run $(DEMO).toml --output $(RESULTS)
	$(RUN) dolfinx_isometry plot $(RESULTS)
	@echo "Results: $(abspath $(RESULTS))"
	@echo "Picture: $(abspath $(RESULTS))/deformation.png"

test: setup
	$(SERIAL) -m "not slow"
	$(call on_ranks,$(RANKS),-m "mpi and not slow" $(addprefix --ignore=,$(ON_THREE) $(LATER)))

test-slow: setup
	$(SERIAL) -m slow
	$(call on_ranks,$(RANKS),-m "mpi and slow")
	$(call on_ranks,$(RANKS),-m "mpi and not slow" $(LATER))
	$(call on_ranks,3,-m "mpi and not slow" $(ON_THREE))

test-all: test test-slow

test-serial: setup
	$(SERIAL)

test-mpi: export EVERY_CASE = 1
test-mpi: setup
	$(call on_ranks,$(RANKS),-m mpi)
	$(call on_ranks,3,-m "mpi and not slow" $(ON_THREE))

lint: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

setup:
	@bash ci/setup.sh
