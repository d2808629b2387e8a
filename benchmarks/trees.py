"""Fault trees, beside Storm and SCRAM."""

import csv
import math
import subprocess
import warnings
from functools import partial

from common import DATA, best, table, timed

import depend as dp

_STORM = {"unreliability": 'Pmin=? [F<=1 "failed"]', "mttf": 'Tmin=? [F "failed"]'}
_PATIENCE = 60


def _ours(path, measure):
    return dp.solve(dp.read_model(path), measure, horizon=1 if measure == "unreliability" else None)


def _storm(path, measure):
    import stormpy
    from stormpy import dft

    environment = dft.DftEnvironment()
    environment.analysis_environment.use_modularisation = measure == "unreliability"
    tree = dft.prepare_for_analysis(dft.load_dft_galileo_file(str(path)))
    return dft.analyze_dft(
        tree, stormpy.parse_properties(_STORM[measure]), environment=environment
    )[0]


def _galileo():
    with open(DATA / "galileo" / "answers.csv", newline="") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["source"].startswith(("computed", "Storm unit"))
        ]
    cases = [
        (DATA / "galileo" / row["file"], row["measure"]) for row in rows if row["measure"] in _STORM
    ]
    cases = [
        (path, measure) for path, measure in cases if path.stem != "pdep4"
    ]  # it is no Markov chain
    ours, theirs = zip(*(best([partial(_ours, *case), partial(_storm, *case)]) for case in cases))
    agree = sum(math.isclose(a, b, rel_tol=1e-4) for (_, a), (_, b) in zip(ours, theirs))
    a, b = (sum(seconds for seconds, _ in found) for found in (ours, theirs))
    return f"Galileo, {len(cases)} values, {agree} alike", "Storm", a, b, a / b


def _scram(path, *options):
    command = ["scram", "--probability", "true", *options, path, "-o", "/dev/null"]
    try:
        subprocess.run(command, check=True, timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        return


def _aralia():
    paths = [path for path in sorted((DATA / "aralia").glob("*.xml")) if path.stem != "das9701"]
    for name, work, options in (
        ("probability", lambda path: _ours(path, "unreliability"), ("-l", "1")),
        ("with cut sets", lambda path: dp.cut_sets(dp.read_model(path)), ()),
    ):
        work(paths[0])
        a = sum(timed(partial(work, path))[0] for path in paths)
        b = sum(timed(partial(_scram, path, *options))[0] for path in paths)
        yield f"Aralia, {len(paths)} trees, {name}", " ".join(["SCRAM", *options]), a, b, a / b


def trees():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = [_galileo(), *_aralia()]
    return table("Total seconds:", ["Set", "Peer", "DEPEND", "Peer's", "Ratio"], rows)
