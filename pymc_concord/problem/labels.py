"""Labels for variables and edges that survive xarray, ArviZ and netCDF."""

import json
from collections.abc import Sequence

import numpy as np

_SEPARATOR = " -- "


def _text(name: object) -> str:
    """Quote a name only where it could be taken for two."""
    text = str(name)
    return json.dumps(text, ensure_ascii=False) if "--" in text or text.startswith('"') else text


def variable_labels(names: Sequence) -> np.ndarray:
    """netCDF has no array of both text and integers; a result's settings keep the true names."""
    if any(isinstance(name, str) for name in names):
        return np.array([str(name) for name in names], dtype=object)
    return np.array(names)


def edge_labels(names: Sequence, first: np.ndarray, second: np.ndarray) -> list[str]:
    texts = [_text(name) for name in names]
    return [texts[j] + _SEPARATOR + texts[k] for j, k in zip(first, second, strict=True)]
