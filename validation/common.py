"""The options that both validation scripts take."""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import llbayes as lb

Study = Callable[..., xr.Dataset]


@contextmanager
def command(description: str, parts: list[str]) -> Iterator[tuple[list[str], Study]]:
    """Read the command line, and give the parts chosen with a function that runs one named study."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--checkpoints", type=Path, help="a folder in which an interrupted run is kept")
    arguments = parser.parse_args()
    if set(arguments.parts) - set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    if arguments.checkpoints:
        arguments.checkpoints.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(arguments.workers) if arguments.workers > 1 else nullcontext() as executor:

        def study(name: str, **design: Any) -> xr.Dataset:
            saved = arguments.checkpoints and arguments.checkpoints / f"{name}-{arguments.replicates}.jsonl"
            return lb.study(**design, replicates=arguments.replicates, seed=1, executor=executor, checkpoint=saved)

        yield arguments.parts or parts, study


def markdown(table: pd.DataFrame) -> str:
    """Lay a table out for the docs."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
