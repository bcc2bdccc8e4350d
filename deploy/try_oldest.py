"""Run the tests with every dependency at its lower bound in pyproject.toml. Arguments go to pytest."""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    oldest = [
        line.replace(">=", "==")
        for line in (
            *project["dependencies"],
            *extras["boundaries"],
            *extras["cluster"],
            *extras["stats-files"],
        )
    ]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = str(Path(folder, "Scripts" if os.name == "nt" else "bin", "python"))
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-e", f"{ROOT}[dev]", *oldest], check=True)
        tests = [python, "-m", "pytest", "-n", "auto", "--dist", "loadgroup", "--ignore", "tests/deploy"]
        return subprocess.run([*tests, *sys.argv[1:]], cwd=ROOT, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
