"""The file: NetCDF-4 groups, a JSON record among them, and a checksum after the end."""

import hashlib
import io
import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from driftline._version import __version__
from driftline.errors import DataError

FORMAT = 1
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SEAL = b"\ndriftline sha256 "  # and 64 hexadecimal digits; NetCDF readers stop before it


def write(path: Path, record: dict[str, Any], groups: dict[str, xr.Dataset]) -> None:
    """At every moment ``path`` holds either what it did before, or the whole new file."""
    text = np.frombuffer(json.dumps(record, allow_nan=False).encode("ascii"), np.uint8)
    root = xr.Dataset(attrs={"driftline_format": FORMAT, "driftline_version": __version__})
    tree = xr.DataTree.from_dict({"/": root, **groups, "driftline": xr.Dataset({"record": ("byte", text)})})
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save in.")
    draft = path.with_name(f".driftline-{uuid.uuid4().hex}.tmp")
    try:
        tree.to_netcdf(draft, engine="h5netcdf", encoding={"/driftline": {"record": {"zlib": True}}})
        with draft.open("r+b") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            file.seek(0, os.SEEK_END)
            file.write(_SEAL + digest.encode())
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def verified(path: Path) -> bytes:
    """The NetCDF part. The checksum comes first because HDF5 can hang or crash on a damaged file."""
    with path.open("rb") as file:
        if file.read(len(_HDF5)) != _HDF5:
            raise DataError(f"{path} is not a saved driftline result, or is damaged. dl.read(path) reads data files.")
        size = max(file.seek(0, os.SEEK_END) - len(_SEAL) - 64, 0)
        file.seek(0)
        content, seal = file.read(size), file.read()
    if not seal.startswith(_SEAL):
        raise DataError(
            f"{path} has no driftline checksum: it is damaged (cut short), or another program wrote or changed it."
        )
    if seal != _SEAL + hashlib.sha256(content).hexdigest().encode():
        raise DataError(f"{path} is damaged: its content does not match its checksum.")
    return content


def read(content: bytes) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
        if (found := int(tree.attrs["driftline_format"])) > FORMAT:
            raise DataError(
                f"It has format {found}, from the newer driftline {tree.attrs.get('driftline_version')}; this one "
                f"({__version__}) reads formats up to {FORMAT}. Upgrade driftline."
            )
        groups = {name: child.to_dataset().load().drop_encoding() for name, child in tree.children.items()}
    for group in groups.values():
        group.set_close(None)
    return json.loads(groups.pop("driftline")["record"].to_numpy().tobytes()), groups
