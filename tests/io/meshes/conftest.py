import pytest

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.formats import libraries, library_script


@pytest.fixture
def in_process(monkeypatch):
    """Save the second that VTK or meshio takes to start. Only for files that cannot crash them."""

    def run(library, path, *arguments):
        try:
            return getattr(library_script, f"with_{library}")(str(path), *arguments), ""
        except ValueError as error:
            raise InputError(f"{library}: {error}") from None

    monkeypatch.setattr(libraries, "_run", run)
