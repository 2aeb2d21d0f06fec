"""The NR link layer: the modulation and coding schemes (MCS) of TS 38.214 Table 5.1.3.1-1, and their block errors.

A block of k bits, sent with an MCS of spectral efficiency SE, is lost with the block error rate

    BLER = Q((SINR_dB - T) / sigma),   T = 10 lg(2^SE - 1) + margin,   sigma = (6.79 + 1.08 SE) / sqrt(k).

The constants are a fit to Sionna's LDPC simulations. It is 0.6 to 0.85 dB optimistic at MCS 28, and extrapolates to MCS
0 to 2.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.units import to_db

_CODE_RATES_X_1024 = {
    2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
    4: (340, 378, 434, 490, 553, 616, 658),
    6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
}
"""By bits per symbol: QPSK, 16QAM and 64QAM."""
_MARGIN_DB = {2: 1.00, 4: 1.35, 6: 1.92}
_SCHEMES = [(bits, rate / 1024) for bits, rates in _CODE_RATES_X_1024.items() for rate in rates]

EFFICIENCY = np.array([bits * rate for bits, rate in _SCHEMES])
"""[mcs]: SE, in bit/s/Hz."""
MIDPOINT_DB = to_db(2**EFFICIENCY - 1) + np.array([_MARGIN_DB[bits] for bits, _ in _SCHEMES])
"""[mcs]: T, the SINR at which half of the blocks are lost."""
_GRID_DB = np.linspace(-40, 60, 20_001)


def spread_db(block_bits: float) -> Array:
    """[mcs]: sigma."""
    return (6.79 + 1.08 * EFFICIENCY) / np.sqrt(block_bits)


def block_error_rate(sinr_db: Any, block_bits: float) -> Array:
    """[..., mcs]"""
    from scipy.special import ndtr  # Importing scipy.special costs 0.2 s.

    return ndtr((MIDPOINT_DB - np.asarray(sinr_db)[..., None]) / spread_db(block_bits))


def threshold_db(bler: float, block_bits: float) -> Array:
    """[mcs]: the SINR that gives this block error rate."""
    from scipy.special import ndtri

    return MIDPOINT_DB - ndtri(bler) * spread_db(block_bits)


@lru_cache(maxsize=8)
def _best_rates(block_bits: float) -> Array:
    return (EFFICIENCY * (1 - block_error_rate(_GRID_DB, block_bits))).max(axis=-1)


@dataclass(frozen=True)
class NR:
    """The rate at a known SINR: the largest SE (1 - BLER) of any MCS, from a table in steps of 0.005 dB."""

    block_bits: float = 1024

    def __call__(self, sinr: Any) -> Array:
        return np.interp(to_db(sinr), _GRID_DB, _best_rates(self.block_bits), left=0.0)
