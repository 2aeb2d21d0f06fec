"""Hand-written speed code: compilation and its cache, random streams, SIMD and threads. Only this imports numba.

It builds on parts of numba that are not its public interface, so their presence is checked before anything else.
"""

import importlib
from functools import reduce

import numba

TESTED_NUMBA = ">=0.68.1,<0.69"
_INTERNALS = {
    "numba.core.caching": ("FunctionCache.load_overload", "FunctionCache.save_overload", "IndexDataCacheFile"),
    "numba.core.cgutils": ("alloca_once_value", "for_range_slice", "get_or_insert_function"),
    "numba.core.event": ("Listener", "register"),
    "numba.core.registry": ("CPUDispatcher.compile", "CPUDispatcher._numba_type_"),
    "numba.np.random._constants": ("wi_double", "wi_float", "ki_double", "ki_float", "we_double", "ke_double"),
    "numba.np.random.distributions": (
        "random_standard_normal",
        "random_standard_normal_f",
        "random_standard_exponential",
    ),
    "numba.np.random.generator_core": ("next_uint64", "next_uint32", "next_double", "next_float"),
}


def check_internals() -> None:
    for module, names in _INTERNALS.items():
        for name in names:
            try:
                reduce(getattr, name.split("."), importlib.import_module(module))
            except (ImportError, AttributeError):
                raise ImportError(
                    f"d2d-env needs {module}.{name}, which numba {numba.__version__} lacks. Install a version that it "
                    f'was tested with: pip install "numba{TESTED_NUMBA}"'
                ) from None


check_internals()
