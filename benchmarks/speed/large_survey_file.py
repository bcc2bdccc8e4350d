"""Peak memory and processor time for reading and validating a national survey with 80 replicate weights.

python benchmarks/speed/large_survey_file.py [RECORDS]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from arealis import Column, Source, TableSchema, Workspace, read_input

BLOCK = 50_000
NUMBERS = (Column.number("weight"), Column.number("in_domain", required=False))
SURVEY = TableSchema(
    description="", columns=(Column.label("area"), *NUMBERS), further_columns=True, survey=True
)


def write(folder: Path, records: int) -> None:
    """Write the same survey as CSV and Parquet. Each block repeats the replicate weights, to save time."""
    rng = np.random.default_rng(1)
    replicates = pd.DataFrame(rng.gamma(4, 25, (BLOCK, 80)).round(2)).add_prefix("repwt")
    tails, writer = replicates.to_csv(index=False).splitlines(), None
    with (folder / "survey.csv").open("w") as text:
        for start in range(0, records, BLOCK):
            block = pd.DataFrame({"area": rng.integers(3000, size=BLOCK)}).map("A{:04}".format)
            block["weight"], block["income"] = rng.gamma(4, 25, (2, BLOCK)).round(2)
            block["age"], block["hours"] = rng.integers(99, size=(2, BLOCK))
            block["sex"] = rng.choice(["f", "m"], BLOCK)
            lines = zip(block.to_csv(index=False).splitlines(), tails, strict=True)
            text.writelines([f"{head},{tail}\n" for head, tail in lines][bool(start) :])
            table = pa.Table.from_pandas(block.join(replicates))
            writer = writer or pyarrow.parquet.ParquetWriter(folder / "survey.parquet", table.schema)
            writer.write_table(table)
    if writer:
        writer.close()


def measure(path: Path) -> None:
    """Read the women as a subpopulation."""
    source = Source(path=path.name, where={"sex": "f"})
    table = read_input(source, SURVEY, folder=path.parent, workspace=Workspace()).table
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{path.name}: {table.shape}, {peak:.1f} GiB at the peak, {time.process_time():.0f} s")


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else "3000000"
    if not argument.isdigit():
        measure(Path(argument))
    else:
        with tempfile.TemporaryDirectory() as name:
            write(Path(name), int(argument))
            for file in sorted(Path(name).iterdir()):
                subprocess.run([sys.executable, __file__, str(file)], check=True)
