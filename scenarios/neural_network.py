"""Which bits and layers of a small classifier matter, and what clamping its weights gains.

One bit of one float32 weight is flipped before the call. The result is right if every sample keeps its
class. Nearly all harm comes from the exponent, and most from its top bit, which clamping undoes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import depend as dp
from faultmodels import BitFlip

INJECTIONS = 400
CLASSES = 3


@dataclass
class Network:
    hidden: Any
    output: Any


def trained(features: int, units: int) -> tuple[Network, Any]:
    """A random hidden layer, with an output layer fitted by ridge regression; and samples to classify."""
    rng = np.random.default_rng(1)
    labels = np.arange(300) % CLASSES
    samples = 2.5 * rng.normal(size=(CLASSES, features))[labels] + rng.normal(size=(300, features))
    hidden = rng.normal(size=(features, units)) / np.sqrt(features)
    active = np.maximum(samples @ hidden, 0)
    output = np.linalg.solve(active.T @ active + np.eye(units), active.T @ np.eye(CLASSES)[labels])
    return Network(hidden.astype(np.float32), output.astype(np.float32)), samples[:12].astype(
        np.float32
    )


def bare(network: Network, samples: Any) -> Any:
    return (np.maximum(samples @ network.hidden, 0) @ network.output).argmax(1)


def clamped(network: Network, samples: Any, limits: tuple[float, float]) -> Any:
    """A weight beyond any that was trained is taken as zero."""
    hidden = np.where(abs(network.hidden) <= limits[0], network.hidden, 0)
    output = np.where(abs(network.output) <= limits[1], network.output, 0)
    return (np.maximum(samples @ hidden, 0) @ output).argmax(1)


def build(features: int = 8, units: int = 32) -> dict[str, dp.Program]:
    network, samples = trained(features, units)
    limits = float(abs(network.hidden).max()), float(abs(network.output).max())
    options: dict[str, Any] = {"faults": [BitFlip()], "data": ["network"], "when": "before"}
    return {
        "bare": dp.Program(bare, (network, samples), **options),
        "clamped": dp.Program(clamped, (network, samples, limits), **options),
    }
