"""Imports of what only some users need."""

import importlib
from typing import Any


def extra(module: str, name: str, purpose: str) -> Any:
    """The module, or an error that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        raise ImportError(
            f'{purpose} needs {module.split(".")[0]}; install it with: pip install "arivc[{name}]"'
        ) from cause
