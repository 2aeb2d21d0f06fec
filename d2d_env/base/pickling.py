"""Objects that survive any way of saving them."""

import copy
import pickle
from typing import Any, Self


class Sealed:
    """Pickles its attributes as one block of bytes, apart from those that are `Sealed` themselves.

    joblib would otherwise write each array on its own, and lose which are the same array and which are writable.
    Lambdas and classes defined in a script go along too.
    """

    def _attributes(self) -> dict[str, Any]:
        return self.__dict__

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        import cloudpickle

        attributes = self._attributes()
        apart = {name: value for name, value in attributes.items() if isinstance(value, Sealed)}
        return cloudpickle.dumps({name: attributes[name] for name in attributes if name not in apart}), apart

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        self.__dict__.update(pickle.loads(state[0]), **state[1])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Without pickling, which a user's function may not allow."""
        memo[id(self)] = twin = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(self._attributes(), memo))
        return twin
