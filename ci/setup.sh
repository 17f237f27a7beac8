#!/usr/bin/env bash
# Make .venv ready for the demo and the tests. It reuses a DOLFINx that is importable, and
# otherwise installs the pinned wheel. PYTHON=... chooses the interpreter for a new .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

venv_python=.venv/bin/python
ready=.venv/.ready           # Holds a checksum of what the last set-up depended on.
unfinished=.venv/.unfinished # Exists while a .venv that we began is incomplete.
export UCX_TLS=${UCX_TLS:-self,sm,tcp}

fail() {
    echo "setup: $*" >&2
    exit 1
}

check_stack() {
    "$1" -c 'import runpy, sys
try:
    runpy.run_path("dolfinx_isometry/_environment.py")["require_stack"]()
except ImportError as error:
    sys.exit(str(error))'
}

is_at_least() {
    "$1" -c "import sys; sys.exit(sys.version_info < (3, $2))" &>/dev/null
}

has_dolfinx() {
    is_at_least "$1" 11 && check_stack "$1" &>/dev/null
}

candidates() {
    if [[ -n ${PYTHON:-} ]]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python python3.{12..15} \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python3
}

# Print the first interpreter that passes the test in the arguments.
first_python() {
    local python
    while read -r python; do
        if "$1" "$python" "${@:2}" </dev/null; then
            "$python" -c 'import sys; print(sys.executable)'
            return
        fi
    done < <(candidates)
    return 1
}

# --system-site-packages would miss a DOLFINx that is itself in a venv, as in the Docker image.
borrow_packages() {
    local folder launcher
    folder=$($venv_python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    # This checkout comes first, in case the package is installed there too.
    "$1" -c 'import os, sys
print(os.getcwd())
for folder in sys.path:
    if folder.endswith("-packages"):
        print(f"import site; site.addsitedir({folder!r})")
# The mpi4py wheel looks for the MPICH wheel under the running prefix only.
library = os.path.join(sys.prefix, "lib", "libmpi.so.12")
if os.path.exists(library):
    print("import os; os.environ.setdefault", ("MPI4PY_LIBMPI", library), sep="")
' >"$folder/borrowed.pth"
    launcher=$(dirname "$1")/mpirun
    if [[ -x $launcher ]]; then
        printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$launcher" >.venv/bin/mpirun
        chmod +x .venv/bin/mpirun
    fi
}

create_venv() {
    local base borrow=true
    if ! base=$(first_python has_dolfinx); then
        borrow=false
        base=$(first_python is_at_least 12) ||
            fail "found no Python with DOLFINx 0.11, and no Python 3.12 or later to install it" \
                "for. Install one, or name it: make PYTHON=/path/to/python. See docs/install.md."
    fi
    echo "Making .venv from $base"
    rm -rf .venv
    mkdir .venv
    touch $unfinished
    "$base" -m venv .venv || fail "$base cannot make a venv. On Debian, install python3-venv."
    if $borrow; then borrow_packages "$base"; fi
}

install_packages() {
    local extras=test,dev
    # The second test keeps a wheel that we installed at its pin.
    if ! has_dolfinx $venv_python || compgen -G '.venv/lib/*/*/dolfinx_solver' >/dev/null; then
        [[ $(uname -sm) == "Linux x86_64" ]] ||
            fail "the DOLFINx wheel is for Linux x86-64 only. Use conda: see docs/install.md."
        is_at_least $venv_python 12 ||
            fail ".venv has no DOLFINx, and is too old a Python for it. Remove it and try again."
        extras+=,dolfinx
    fi
    echo "Installing .[$extras] into .venv"
    $venv_python -m pip install --quiet --disable-pip-version-check --editable ".[$extras]" ||
        fail "pip failed. Mend the cause above and try again."
    check_stack $venv_python
}

# Two set-ups at once would take each other's work for an interrupted one.
if command -v flock >/dev/null; then
    exec 9<ci/setup.sh
    flock 9 || true # Some cluster file systems have no locks.
fi

bash ci/system-packages.sh gmsh

wanted=$({ pwd -P && cat pyproject.toml ci/setup.sh; } | cksum)
if [[ -e $unfinished ]] || ! is_at_least $venv_python 0; then
    create_venv
elif [[ -e $ready && $(<$ready) == "$wanted" ]]; then
    exit 0
fi
install_packages
echo "$wanted" >$ready
rm -f $unfinished
