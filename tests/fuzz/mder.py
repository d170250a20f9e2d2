"""Fuzzes the IEEE 11073-20601 parser and manager: python -m tests.fuzz.mder -max_total_time=180

Needs atheris. Its first run fills the corpus folder, if one is named, with well-formed talks.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gateway.protocols", "gateway.core"]):
    from tests.protocols.ieee11073.hostile import SEEDS, exercise, mutated


def mutate(data, max_size, seed):
    return mutated(data, seed, lambda part: atheris.Mutate(part, len(part) + 8))[:max_size]


if __name__ == "__main__":
    for folder in (Path(each) for each in sys.argv[1:] if Path(each).is_dir()):
        for number, talk in enumerate(SEEDS):
            (folder / f"seed-{number}").write_bytes(talk)
    atheris.Setup(sys.argv, exercise, custom_mutator=mutate)
    atheris.Fuzz()
