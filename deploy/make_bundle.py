"""Gather Arealis and all that it needs into a folder that installs with no network.

Run it on a connected machine, from a checkout:

    python deploy/make_bundle.py bundle --extra cluster
    python deploy/make_bundle.py bundle --platform win_amd64 --python-version 3.12
"""

import argparse
import hashlib
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# pip judges "only on Windows" by the machine that it runs on, not by --platform.
WINDOWS_ONLY = ("colorama", "tzdata")
INSTRUCTIONS = """\
To install, in this folder, with the Python version and on the platform that it was made for:

    python -m venv ENVIRONMENT
    ENVIRONMENT/bin/python -m pip install --no-index --find-links wheels --require-hashes -r requirements.txt

On Windows, write ENVIRONMENT\\Scripts\\python. pip checks each wheel against its hash.
"""


def pip(*arguments: object) -> None:
    """Run pip quietly, and stop if it fails."""
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


def requirement(wheel: Path) -> str:
    """Return the line that pins a wheel by version and hash."""
    name, version = wheel.name.split("-")[:2]
    return f"{name}=={version} --hash=sha256:{hashlib.sha256(wheel.read_bytes()).hexdigest()}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="a new folder for the bundle")
    parser.add_argument(
        "--extra", action="append", default=[], choices=["boundaries", "cluster", "stats-files"]
    )
    parser.add_argument(
        "--platform", action="append", default=[], help="such as win_amd64; by default this one"
    )
    parser.add_argument("--python-version", help="such as 3.12; by default this one")
    given = parser.parse_args()
    if given.folder.exists():
        parser.error(f"{given.folder} exists already; name a new folder")
    wheels = given.folder / "wheels"
    pip("wheel", "--no-deps", "--wheel-dir", wheels, HERE.parent)
    (own,) = wheels.iterdir()
    wanted = [f"{own}[{','.join(given.extra)}]" if given.extra else own]
    wanted += WINDOWS_ONLY if any(platform.startswith("win") for platform in given.platform) else ()
    target = [f"--platform={platform}" for platform in given.platform]
    target += [f"--python-version={given.python_version}"] if given.python_version else []
    pip("download", "--only-binary=:all:", "-c", HERE / "constraints.txt", "--dest", wheels, *target, *wanted)
    lines = map(requirement, sorted(wheels.iterdir()))
    (given.folder / "requirements.txt").write_text("".join(lines), encoding="utf-8")
    (given.folder / "INSTALL.txt").write_text(INSTRUCTIONS, encoding="utf-8")
    print(f"The bundle is in {given.folder}. Its INSTALL.txt says how to install it.")


if __name__ == "__main__":
    main()
