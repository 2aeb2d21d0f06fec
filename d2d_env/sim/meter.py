"""The count of what links send to their neighbours."""

from dataclasses import dataclass


@dataclass
class Meter:
    """Totals of one episode. They are the same in every network of a batch."""

    messages: int = 0
    """Each carries one number per RB from one link to another."""
    soundings: int = 0
    """Each is a time slot in which one link sends a test signal."""

    @property
    def used(self) -> bool:
        return self.messages > 0 or self.soundings > 0
