"""Labels for variables and edges that survive xarray, ArviZ and netCDF."""

import json
from collections.abc import Sequence

import numpy as np

_SEPARATOR = " -- "


def _text(name: object, mixed: bool) -> str:
    """Quote a name only where it could be taken for another name, or for two."""
    if not isinstance(name, str):
        return str(name)
    unclear = "--" in name or name.startswith('"') or (mixed and name.lstrip("-").isdigit())
    return json.dumps(name, ensure_ascii=False) if unclear else name


def _is_mixed(names: Sequence) -> bool:
    return len({isinstance(name, str) for name in names}) > 1


def variable_labels(names: Sequence) -> np.ndarray:
    """netCDF has no array of both text and integers; a result's settings keep the true names."""
    if _is_mixed(names):
        return np.array([_text(name, True) for name in names], dtype=object)
    return np.array(names, dtype=object if isinstance(names[0], str) else None)


def edge_labels(names: Sequence, first: np.ndarray, second: np.ndarray) -> list[str]:
    mixed = _is_mixed(names)
    texts = [_text(name, mixed) for name in names]
    return [texts[j] + _SEPARATOR + texts[k] for j, k in zip(first, second, strict=True)]
