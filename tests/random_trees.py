"""Random dynamic fault trees, in the Galileo format."""

import random

KINDS = ("and", "or", "or", "vot2", "pand", "pand-excl", "por", "por-excl", "wsp", "wsp")


def random_tree(seed, kinds=KINDS, asides=("fdep", "pdep=0.3", "seq", "mutex"), repair=0.0):
    rng = random.Random(seed)
    events = [f"E{k}" for k in range(rng.randint(4, 7))]
    lines = [
        f"{name} prob=0.3 dorm=1;"
        if rng.random() < 0.08
        else f"{name} lambda={rng.choice([0.3, 0.5, 1, 2])} dorm={rng.choice([0, 0.4, 1])}"
        + " repair=2" * (rng.random() < repair)
        + ";"
        for name in events
    ]
    free, used, spares, primaries = events.copy(), [], [], []
    rng.shuffle(free)
    while len(free) > 1:
        kind, name = rng.choice(kinds), f"G{len(lines)}"
        inputs = [
            free.pop(rng.randrange(len(free))) for _ in range(min(rng.randint(1, 3), len(free)))
        ]
        others = spares if kind == "wsp" else [one for one in used if one not in primaries]
        if others and rng.random() < 0.6 and (extra := rng.choice(others)) not in inputs:
            inputs.insert(rng.randint(kind == "wsp", len(inputs)), extra)
        if len(inputs) < 2:
            free += inputs
            continue
        if kind == "wsp":
            primaries.append(inputs[0])
            spares += inputs[1:]
        lines.append(f"{name} {kind} {' '.join(inputs)};")
        used += inputs
        free.append(name)
    for number in range(rng.randint(0, 2) if asides else 0):
        kind, first = rng.choice(asides), rng.choice(sorted(set(used)))
        rest = rng.sample([name for name in events if name != first], rng.randint(1, 2))
        inputs = [first, *rest] if "dep" in kind or rng.random() < 0.5 else [*rest, first]
        lines.append(f"X{number} {kind} {' '.join(inputs)};")
    return "\n".join([f"toplevel {free[0]};", *lines, ""])
