"""NumPy's `.npy` files."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray


def save_array(path: Path, array: NDArray[Any]) -> None:
    """NumPy writes to a real file by itself, and its error then does not say why, a full disk included."""
    with path.open("wb") as file:
        np.save(SimpleNamespace(write=file.write), array)
