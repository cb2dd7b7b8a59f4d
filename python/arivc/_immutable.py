"""The base of the objects that cannot be changed."""

from typing import Any, NoReturn

import numpy as np

from ._arrays import frozen


class Immutable:
    """Attributes are set once, through `__dict__`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays come back from a pickle writable, and from some transports unaligned."""

        def restored(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: restored(item) for key, item in value.items()}
            return frozen(np.require(value, requirements="A").view()) if isinstance(value, np.ndarray) else value

        self.__dict__.update(restored(state))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")
