"""What a paper's `reproduce(study)` function works with."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from d2d_train.evaluation.intervals import Interval
from d2d_train.reproduce.criteria import (
    Criterion,
    mean_within,
)
from d2d_train.runtime.terminal import note, progress_bar
from d2d_train.runtime.workers import Workers

Result = TypeVar("Result")

HELD_OUT_SEED = 100
"""What a fitted set-up plays in place of seed 0, the default, whose networks may have guided the fit."""


@dataclass(frozen=True)
class Claim:
    """A published value or statement, and what was measured."""

    where: str
    """Such as "Table I" or "Fig. 6"."""
    quantity: str
    published: float | str
    measured: Interval | float
    matches: bool | None
    """None where the paper gives nothing to compare with."""
    criterion: str = ""
    """What counts as a match, such as "within 5%"."""
    fitted: bool = False
    """A parameter was fitted to this number, so agreement verifies nothing."""

    @property
    def key(self) -> tuple[str, str]:
        """What identifies the claim, under any set-up."""
        return self.where, self.quantity


@dataclass(frozen=True)
class FittedSetup:
    """A second set-up, whose values were chosen to bring the results closer to the published ones.

    Attributes:
        changes: How it differs from the released set-up, as tables print it.
        seed: The seed of its networks.
        claims: The claims of the study that were measured again under it.
    """

    changes: str
    seed: int
    claims: list[Claim]


@dataclass
class Study:
    """One run of `d2d reproduce`: its settings, and the claims and figures that it has collected."""

    out: Path
    quick: bool = False
    jobs: int = 1
    seed: int = 0
    claims: list[Claim] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)
    progress: bool = False
    source: str = "published"
    """What tables call the values that claims compare with, such as "authors' code" where no paper printed them."""
    fraction: float = 1.0
    """The share of the full run's networks to use."""
    fitted: FittedSetup | None = None
    """The paper's second set-up, once `fitted_setup` has recorded it."""
    saves_figures: bool = True

    def size(self, full: int, quick: int) -> int:
        """Return how many networks, or other samples, to use.

        Args:
            full: The number for a full run, which `fraction` scales.
            quick: The number for a quick run. No run uses fewer.
        """
        return quick if self.quick else max(quick, round(self.fraction * full))

    @contextmanager
    def fitted_setup(self, changes: str) -> Iterator["Study"]:
        """Yield a second study, in which to measure this one's claims again with fitted values.

        Its claims are kept apart, in `self.fitted`, and are all marked as fitted. It saves no figures, and it plays
        `HELD_OUT_SEED` if this study plays seed 0.

        Args:
            changes: How the set-up differs from the released one, such as "target_db=17".

        Raises:
            ValueError: If it records a claim that this study lacks, because tables could not show the two together.
        """
        second = replace(self, seed=self.seed or HELD_OUT_SEED, claims=[], saves_figures=False)
        yield second
        unpaired = {claim.key for claim in second.claims} - {claim.key for claim in self.claims}
        if unpaired:
            raise ValueError(f"The released set-up lacks these claims of the fitted one: {sorted(unpaired)}")
        self.fitted = FittedSetup(changes, second.seed, [replace(claim, fitted=True) for claim in second.claims])

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """Call `function` on each item, on the study's workers, and return the results in order."""
        items, results = list(items), {}
        with progress_bar("measuring", len(items), self.progress, announce_end=False) as advance:
            for index, result in Workers(self.jobs).as_finished(function, items):
                results[index] = result
                advance()
        return [results[index] for index in range(len(items))]

    def claim(
        self,
        where: str,
        quantity: str,
        published: float | str,
        measured: Interval | float,
        criterion: Criterion | None = None,
        fitted: bool = False,
    ) -> None:
        """Record a `Claim`. Without a criterion, it only reports the measured value."""
        interval = measured if isinstance(measured, Interval) else Interval(measured, measured, measured)
        matches = bool(criterion.holds(interval)) if criterion else None
        text = criterion.text if criterion else ""
        self.claims.append(Claim(where, quantity, published, measured, matches, text, fitted))

    def near(
        self,
        where: str,
        quantity: str,
        published: float,
        measured: Interval | float,
        share: float,
        fitted: bool = False,
    ) -> None:
        """Record a claim that matches if the measured mean is within `share` of the published value."""
        criterion = mean_within(share * abs(published), published, f"within {share:.0%}")
        self.claim(where, quantity, published, measured, criterion, fitted)

    @contextmanager
    def figure(self, name: str, title: str, rows: int = 1, columns: int = 1) -> Iterator[Any]:
        """Yields axes to draw on, then saves `name`.png."""
        figure = Figure(figsize=(1.4 + 5 * columns, 0.6 + 3.8 * rows), layout="constrained")
        figure.suptitle(title)
        yield figure.subplots(rows, columns)
        if not self.saves_figures:
            return
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        self.out.mkdir(parents=True, exist_ok=True)
        self.figures.append(self.out / f"{name}.png")
        figure.savefig(self.figures[-1], dpi=120)
        if self.progress:
            note(f"Drew {self.figures[-1]}")
