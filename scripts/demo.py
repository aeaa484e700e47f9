#!/usr/bin/env python3
"""Make .venv, install torchhgp into it, and partition a LeNet beside the paper's three baselines."""

import argparse

import environment


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    environment.prepare(environment.TO_RUN)
    return environment.run("benchmarks.showcase", where=environment.ROOT / "scripts")


if __name__ == "__main__":
    environment.exit_with(main)
