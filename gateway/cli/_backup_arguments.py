"""The arguments of `vitalgate backup`."""

import argparse
from pathlib import Path


def add_backup(backup: argparse.ArgumentParser) -> None:
    backup.add_argument("config", type=Path, help="the configuration file")
    backup.add_argument("file", type=Path, help="a new file; with --restore, the backup to read")
    backup.add_argument(
        "--restore",
        action="store_true",
        help="make FILE the journal of a stopped gateway; the present one is set aside",
    )
