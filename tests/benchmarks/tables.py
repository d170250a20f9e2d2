"""How long large tables take to read: python -m tests.benchmarks.tables"""

import io
import time

import numpy as np
import openpyxl

from gateway.tables._layout import Column, Layout
from gateway.tables._reader import parse_table

HOUR_AT_500_HZ = 1_800_000


def measure(label, data):
    start = time.process_time()
    table = parse_table(data, label, Layout([Column("red"), Column("ir")], bool, "red or ir"))
    for name in table.names:
        table.numbers(name)
    print(f"{label}: {len(table.rows):,} rows in {time.process_time() - start:.1f} s of CPU")


def main():
    rows = np.random.default_rng(1).normal(0, 1000, (HOUR_AT_500_HZ, 2)).tolist()
    measure("one column", ("ir\n" + "".join(f"{ir:.2f}\n" for _, ir in rows)).encode())
    text = "red;ir\n" + "".join(f"{red:.2f};{ir:.2f}\n" for red, ir in rows)
    measure("two columns, decimal commas", text.replace(".", ",").encode())
    book = openpyxl.Workbook()
    for row in [("red", "ir"), *rows[:100_000]]:
        book.active.append(row)
    book.save(data := io.BytesIO())
    measure("two columns, xlsx", data.getvalue())


if __name__ == "__main__":
    main()
