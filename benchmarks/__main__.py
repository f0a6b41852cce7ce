"""Run the benchmark suites and print their results as Markdown."""

import argparse
import subprocess
import sys

from benchmarks.harness import ROOT, python_call

# Each is a module of this package with `main(quick: bool)`.
SUITES = [
    "sweep",
    "versions",
    "scaling",
    "memory",
    "spraying",
    "triggers",
    "long_run",
    "network",
    "country",
    "fit",
    "posterior",
    "districts",
    "ahead",
    "sensitivity",
    "weather",
    "serotypes",
    "stochastic",
    "start",
    "gpu",
]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(SUITES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="fewer runs and repeats, so rougher figures")
    args = parser.parse_args()
    for name in args.names:
        if name not in SUITES:
            parser.error(f'no suite "{name}"; choose from {", ".join(SUITES)}')

    # This process never starts JAX, which would hold on to a GPU's memory while the suites run.
    subprocess.run(python_call("benchmarks.harness", "print_machine"), cwd=ROOT, check=False)
    failed = []
    for name in args.names or SUITES:
        print(f"\n## {name}", flush=True)
        command = python_call(f"benchmarks.{name}", "main", args.quick)
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
