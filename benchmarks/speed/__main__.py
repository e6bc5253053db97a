"""Measure speed and memory, each as a ratio within this one run, and print the figures behind docs/speed.md."""

import argparse
from collections.abc import Sequence

from benchmarks.speed import peers, scale, scale_out, scattered, slots, studies, waiting

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in [
        *(waiting.small_study, waiting.refusals, waiting.answers, waiting.shapley, waiting.predictions),
        *(peers.exact_gp, peers.tasmanian, peers.kpls),
        *(scale.many_inputs, scale.growth, scale.largest, scale.estimation),
        *(scattered.wide_table, scattered.long_table),
        *(scale_out.scattered_fit, scale_out.inverse, scale_out.beyond_memory),
        *(studies.out_of_core, studies.slow_simulator, studies.trivial_simulator),
        *(slots.slots_96, slots.slots_400, slots.single_threads, slots.many_workers, slots.thousand_workers),
        scale.compiling,
    ]
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(BENCHMARKS)}")
    parser.add_argument("--tiny", action="store_true", help="only check that they run; the figures mean nothing")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"unknown benchmarks: {', '.join(unknown)}")
    print("| Work | Measured | Figure | Target |\n|---|---|--:|---|")
    for name in options.names or BENCHMARKS:
        try:
            for figure in BENCHMARKS[name](options.tiny):
                print(figure.row(), flush=True)
        except ModuleNotFoundError as error:
            if error.name not in ("Tasmanian", "smt"):
                raise
            print(f"| {name} | skipped: it needs the package {error.name} | | |")


if __name__ == "__main__":
    main()
