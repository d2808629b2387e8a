"""A fault tree's static gates as groups, which count parts that are up."""

from collections.abc import Sequence

from depend.model.parts import KofN, Parallel, Part, Series


def down_with(name: str, failures: int, parts: Sequence[Part]) -> Part:
    """The group that is down while at least `failures` of `parts` are."""
    if failures == 1:
        return Series(name, parts)
    if failures == len(parts):
        return Parallel(name, parts)
    return KofN(name, len(parts) - failures + 1, parts)
