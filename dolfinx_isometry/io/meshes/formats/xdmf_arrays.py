"""The arrays of an XDMF file, which are in the XML itself, in HDF5 or in raw binary files."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.text import MALFORMED, refusing
from dolfinx_isometry.parallel import Array

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def read_array(parent: Element, root: Element, directory: Path, whole: bool = False) -> Array:
    """The array in the DataItem of a Geometry, Topology, Attribute or Set."""
    item = parent.find("DataItem")
    with refusing(f"the {parent.tag} cannot be read", InputError, SyntaxError, *MALFORMED):
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "").strip() if reference == "XML" else reference
            item = root.find("." + target.removeprefix("/Xdmf"))
        if item is None:
            raise ValueError("it has no DataItem")
        if (kind := item.get("ItemType", item.get("Type", "Uniform"))).lower() != "uniform":
            raise ValueError(f"its DataItem is a {kind}, not a plain array")
        numbers = _numbers(item, directory)
        if numbers.dtype.kind not in "iuf":
            raise ValueError("it does not hold numbers")
        if whole and not np.all((np.abs(numbers) <= 2**53) & (numbers == np.floor(numbers))):
            raise ValueError("its node numbers are not whole")
    return numbers.astype(np.int64) if whole else numbers


def _numbers(item: Element, directory: Path) -> Array:
    text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
    if storage == "HDF":
        name, _, dataset = text.rpartition(":")
        with opened_hdf5(path := _beside(directory, name)) as file:
            if not hasattr(file.get(dataset), "dtype"):
                raise ValueError(f"{path} has no array {dataset}")
            return np.asarray(file[dataset])
    shape = [int(length) for length in item.get("Dimensions", "").split()]
    if storage == "BINARY":
        if item.get("Compression", "Raw") != "Raw":
            raise ValueError(f"its Compression is {item.get('Compression')}, not Raw")
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        size = "1" if kind.endswith("char") else item.get("Precision", "4")
        dtype = np.dtype(order + _KINDS[kind] + size)
        path, seek = _beside(directory, text), int(item.get("Seek", "0"))
        if not 0 <= seek <= path.stat().st_size:
            raise ValueError(f"its Seek of {seek} is outside {path}")
        # One file may hold several arrays, each with its own Seek.
        count = min(math.prod(shape), path.stat().st_size) if shape else -1
        numbers = np.fromfile(path, dtype, max(count, -1), offset=seek)
    elif storage == "XML":
        numbers = np.array(text.split(), dtype=np.float64)
    else:
        raise ValueError(f"its Format is {storage}, not XML, HDF or Binary")
    shape = shape or [numbers.size]
    if math.prod(shape) != numbers.size:
        raise ValueError(
            f"it is truncated or damaged, with {numbers.size} numbers in place of "
            f"{math.prod(shape)}"
        )
    return numbers.reshape(shape)


def _beside(directory: Path, name: str) -> Path:
    path = directory / name.replace("\\", "/")
    if not os.path.isfile(path):
        raise ValueError(f"its data file {path} does not exist. Keep the two files together")
    return path


@contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file, open for reading."""
    with refusing("HDF5 needs the package h5py", ImportError):
        import h5py
    damaged = refusing(f"{path} is truncated, damaged or not HDF5", OSError, RuntimeError)
    # Cluster file systems often have no locks.
    with damaged, h5py.File(path, "r", locking=False) as file:
        yield file
