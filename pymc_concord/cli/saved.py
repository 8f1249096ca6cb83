"""A result's file, with the flags that `pymc-concord resume` needs from the first run."""

import io
import json
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import h5netcdf
import xarray as xr

from pymc_concord.results.container import Result, groups_of

_FLAGS = "command_flags"


class _Unfailing:
    """A file that goes on in memory once the disk refuses it: HDF5 crashes after a failed write."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*args: Any) -> Any:
            position = self.file.tell()
            try:
                answer = getattr(self.file, name)(*args)
                if name == "write" and answer < len(args[0]):  # The rest will show the reason.
                    answer += self.write(memoryview(args[0])[answer:])
                return answer
            except OSError as error:
                self.file.seek(0)
                self.file, self.error = io.BytesIO(self.file.read()), error
                self.file.seek(position)
                return getattr(self.file, name)(*args)

        return call


def save_result(idata: Result, path: Path) -> None:
    """Hold interrupts around this: HDF5 calls into Python, and would take one for a failure."""
    with path.open("w+b", buffering=0) as disk:
        file = _Unfailing(disk)
        with h5netcdf.File(file, "w") as root:
            for name, group in groups_of(idata).items():
                group.dump_to_store(xr.backends.H5NetCDFStore(root.create_group(name)))
        os.fsync(disk.fileno())  # It may replace the only other copy of the draws.
    if file.error:
        raise file.error


def record_flags(idata: Result, args: Namespace) -> None:
    flags = vars(args) | {"table": args.table.expanduser().absolute(), "out": None, "results": None}
    idata.posterior.attrs[_FLAGS] = json.dumps(flags, default=str)


def load_fit(path: Path) -> tuple[Result, dict[str, Any]]:
    """Read all of a fit, so that its file may be replaced. Also returns its flags."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as idata:
            flags = json.loads(idata["posterior"].attrs[_FLAGS])
            return idata.load(), flags | {"table": Path(flags["table"])}
    except (OSError, KeyError) as error:
        raise ValueError(
            f"Found no fit to continue at {path}. Give the --out folder of pymc-concord fit, or "
            "its fit.nc. For a refit, or a fit from Python or from before version 0.4, use "
            "pmc.resume in Python."
        ) from error
