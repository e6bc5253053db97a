"""Ding and Zhang's experiments and theorems. The same command carries on after a stop."""

import argparse
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import xarray as xr
from filelock import FileLock

from benchmarks.harness.files import CACHE
from benchmarks.paper import figures, summary, theory
from benchmarks.paper.jobs import work
from benchmarks.paper.problems import SIZES, problems


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=SIZES, help="tiny only checks that it runs; full is the paper's own")
    parser.add_argument("--stocfor3", type=Path, metavar="MPS", help="the program's file; without it, that is left out")
    parser.add_argument("--folder", type=Path, help="default: benchmarks/cache/paper-SIZE")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="macro-replications at once; 0 only sums up")
    parser.add_argument("--address", help="of a Dask scheduler for the simulations; default: a worker for each job")
    options = parser.parse_args(arguments)
    chosen, folder = problems(options.size, options.stocfor3), options.folder or CACHE / f"paper-{options.size}"
    (folder / "results").mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(max(options.jobs, 1), multiprocessing.get_context("spawn")) as pool:
        for job in [pool.submit(work, chosen, folder.resolve(), options.address) for _ in range(options.jobs)]:
            job.result()

    with FileLock(folder / "summary.lock"):
        tables = {}
        for compute in (theory.rates, theory.zero_pattern):
            if not (path := folder / f"{compute.__name__}.csv").exists():
                compute(options.size == "tiny").to_csv(path, index=False)
            tables[compute.__name__] = pd.read_csv(path)
        tree = summary.gather(folder, chosen)
        print(*summary.lines(tree, *tables.values()), sep="\n")
        figures.draw_all(tree, tables["rates"], folder)
        tree.assign({name: xr.DataTree(table.to_xarray()) for name, table in tables.items()}).to_netcdf(
            folder / "results.nc", engine="h5netcdf"
        )
    print(f"The results are in {folder / 'results.nc'}, for xarray.open_datatree, with the pictures beside it.")


if __name__ == "__main__":
    main()
