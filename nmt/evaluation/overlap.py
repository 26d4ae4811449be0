"""The overlap of a test set with what a system has learnt from, and the words for it."""

from collections.abc import Sequence
from dataclasses import dataclass

NOTICEABLE_CHANGE = 0.005  # Scores are shown with two decimals.


@dataclass(frozen=True)
class Overlap:
    seen: list[bool]  # This says of each source whether it is known to occur in the training data.
    is_complete: bool  # Otherwise the system has also learnt from text that is not known.

    @classmethod
    def of_any(cls, overlaps: Sequence["Overlap | None"]) -> "Overlap":
        """Return the overlap with what any of several systems has seen. None stands for one that is not known."""
        flags = [overlap.seen for overlap in overlaps if overlap and overlap.seen]
        is_complete = all(overlap and overlap.is_complete for overlap in overlaps)
        return cls(list(map(any, zip(*flags, strict=True))), is_complete)

    @property
    def unseen(self) -> list[int]:
        """The indices of the sentences that were not seen, if others were."""
        return [index for index, is_seen in enumerate(self.seen) if not is_seen] if any(self.seen) else []

    @property
    def count(self) -> int | None:
        """The number of sources that were seen, or None in place of a 0 that is not sure."""
        return sum(self.seen) or (0 if self.is_complete else None)


def describe_overlap(count: int | None, is_complete: bool, sentences: int) -> str:
    if count is None:
        return "It is unknown how many of the source sentences also occur in the training data"
    bound = "" if is_complete or count == sentences else "At least "
    return f"{bound}{count:,} of {sentences:,} source sentences also occur in the training data"
