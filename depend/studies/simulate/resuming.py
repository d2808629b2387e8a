"""Whether stored runs are those of today's model: some are run again, and compared."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from depend.engines.lattice import lattice_of
from depend.execution.runner import NOT_REPEATABLE, Runner
from depend.execution.store import Store
from depend.execution.totals import Totals
from depend.model.builder import TRANSLATION, TRANSLATIONS
from depend.model.system import System, as_translated, corrections_since, lowered

_SECONDS = 2.0


class Corrections(NamedTuple):
    """Those that change the net, and so its fingerprint; and those that only a replay can show."""

    of_the_net: list[str]
    of_runs: list[str]


def _translation_of(store: Store) -> int:
    if not (store.folder / "manifest.json").is_file():
        return TRANSLATION
    return TRANSLATIONS.get(store.manifest().get("versions", {}).get("depend"), TRANSLATION)


def as_stored(system: System, store: Store) -> System:
    """A campaign goes on with the net that it began with, unless that was wrong."""
    from depend.execution.fingerprint import fingerprint

    if (translation := _translation_of(store)) == TRANSLATION:
        return system
    stored = store.manifest()
    earlier = as_translated(system, translation, stored["horizon"])
    return earlier if fingerprint(earlier) == stored["fingerprint"] else system


def corrections_of(store: Store, system: System) -> Corrections:
    """How this system's results have been corrected since the campaign was begun."""
    if (translation := _translation_of(store)) == TRANSLATION:
        return Corrections([], [])
    found = corrections_since(system, translation)
    of_runs = [one.text for one in found if one.behaviour]
    if lattice_of(lowered(system)):
        of_runs.append("Fixed times that coincide but for rounding now count as equal")
    return Corrections([one.text for one in found if not one.behaviour], of_runs)


def check_stored_runs(
    store: Store, runner: Runner, remarks: list[str], corrections: Sequence[str]
) -> None:
    """A chunk takes about 0.2 s, so a small campaign is replayed whole."""
    from depend.execution.parcel import agree, repeats

    began = None
    for runs, stored in store.some():
        again = sum((totals for _, (totals, _) in runner.results([runs])), Totals())
        if stored.samples.keys() != again.samples.keys() or not agree(
            _numbers(stored), _numbers(again)
        ):
            if not repeats(runner.job):
                remarks.append(NOT_REPEATABLE)
                return
            which = f"run {runs.start}" if len(runs) == 1 else f"runs {runs.start} to {runs[-1]}"
            if corrections:
                raise store.refusal(
                    f"a replay of {which} gives other results. Unless the model has changed, a result "
                    f"was corrected since it was stored. {'. '.join(corrections)}"
                )
            raise store.refusal(
                f"the model has changed: a replay of {which} gives other results, "
                "as when a file or a library that it uses has changed"
            )
        began = began or time.monotonic()  # the first may have had to compile, or to start workers
        if time.monotonic() > began + _SECONDS:
            remarks += (
                f"{one}. Not all the stored runs were checked for it." for one in corrections
            )
            return


def _numbers(totals: Totals) -> list[float]:
    pairs = (totals.samples[name] for name in sorted(totals.samples))
    tallies = [*totals.measures.values(), *(x for r in pairs for x in (r.numerator, r.denominator))]
    return [totals.events, *(x for one in tallies for x in (one.hits, float(one.total), one.most))]
