"""Measure speed and memory, and print a Markdown table.

Usage: python benchmarks/run.py [SUITE ...]     (default: all suites)
"""

import importlib
import os
import platform
import sys

SUITES = ("highs", "scale", "startup", "certificates", "routing", "simulation", "adaptive", "logs")


def main(suites):
    if unknown := set(suites) - set(SUITES):
        sys.exit(f"unknown suite {', '.join(sorted(unknown))}; choose from {', '.join(SUITES)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Target | Measured |\n|---|---|---|")
    for suite in suites:
        for row in importlib.import_module(suite).measure():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or SUITES)
