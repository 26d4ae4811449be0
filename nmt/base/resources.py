"""Where the shipped configs and the demo corpus are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds both folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent

CONFIGS = _ROOT / "configs"
DEMO_CORPUS = _ROOT / "data"
