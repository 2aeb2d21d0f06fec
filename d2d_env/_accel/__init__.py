"""Hand-written speed code: compilation and its cache, random streams, SIMD and threads. Only this imports numba."""
