"""False alarms of the checks on sound data, and their power against planted faults.

python -m benchmarks.accuracy.quality [REPETITIONS]
"""

import sys
from collections import Counter, defaultdict
from dataclasses import replace

import pandas as pd

import arealis
from benchmarks.accuracy import quality_trials as trials
from benchmarks.accuracy.quality_trials import Design, Oracle, findings
from benchmarks.common import CASES, markdown_table, publish

COMPOSITION = Design("composition", "gspree")
SPARSE = Design("composition", "gspree", {"areas": 1500, "area_size": 1500, "sample_size": 12_000})
SOUND = {
    "`gspree`, 100 areas × 5": COMPOSITION,
    "`gspree`, 1,500 areas of 8 sampled": SPARSE,
    "`gspree`, fixed effects": replace(COMPOSITION, options={"effects": "fixed"}),
    "`missing-gspree`": Design("missing-data", "missing-gspree", {"areas": 60, "sample_size": 20_000}),
    "`coverage`": Design(
        "census-coverage", "coverage", {"coverage_rates": {"North": [0.91, 0.98, 0.97] * 3}, "strata": 1}
    ),
    "`composite`": Design("synthetic-units", "composite", options={"target": "y"}),
    "`fay-herriot`": Design("area-means", "fay-herriot", options={"covariates": ["x"]}),
    "`census-update`": Design("census-drift", "census-update", options={"model": "random-walk"}),
    "`rao-yu`": Design("rao-yu-panel", "rao-yu", options={"covariates": ["x"]}),
    "known errors, normal": Oracle("normal"),
    "known errors, 2 to 6 sampled": Oracle("few"),
    "known errors, rare events": Oracle("rare"),
}
FAULTS = {
    "Two of the survey's categories swapped": trials.swapped,
    "The proxy's areas shuffled": trials.shuffled,
    "Both margins in thousands": trials.in_thousands,
    "One area's total up by half": trials.jumped,
    "One survey count times 10": trials.outlying,
    "One category high in the north, low in the south": trials.regional,
    "One category total up by half": trials.misstated,
}
ORACLE_TIMES = 10  # they need no fit, and they are where an excess would show
CHECKS = arealis.installed_plugins().checks
STATISTICAL = [name for name, check in CHECKS.items() if "warn_level" in check.options.model_fields]
STATISTICAL = [name for name in STATISTICAL if not CHECKS[name].refits]


def false_alarms(repetitions):
    """Count alarms at the default settings, and at the 5% level with no tolerance, where they show best."""
    default, sharp, runs, blocked = Counter(), defaultdict(Counter), defaultdict(Counter), 0
    for label, design in SOUND.items():
        for seed in range(repetitions * (ORACLE_TIMES if isinstance(design, Oracle) else 1)):
            evidence = design.evidence(seed)
            found = findings(evidence)
            blocked += any(f.status == "fail" and CHECKS[name].blocking for name, f in found.items())
            for name, finding in findings(evidence, STATISTICAL, tolerance=0, warn_level=0.05).items():
                runs[name][label] += 1
                sharp[name][label] += finding.status != "pass"
                default[name, found[name].status] += 1
    rows = []
    for name in (name for name in STATISTICAL if name in runs):
        total = runs[name].total()
        rates = {label: sharp[name][label] / count for label, count in runs[name].items()}
        top = max(rates, key=rates.get)
        alarms = default[name, "warn"] + default[name, "fail"], default[name, "fail"], sharp[name].total()
        highest = f"{rates[top]:.1%} ({top})" if rates[top] else "0"
        rows.append([f"`{name}`", f"{total:,}", *(f"{count / total:.2%}" for count in alarms), highest])
    header = [
        "Check",
        "Runs",
        "Warns or fails (1% allowed)",
        "Fails (0.1%)",
        "Strict (5%)",
        "Strict, worst design",
    ]
    sizes = f"{repetitions} of each fitted design, {repetitions * ORACLE_TIMES} of each with known errors"
    total = runs["stability"].total()
    return f"{markdown_table(header, rows)}\n\nBlocked: {blocked} of {total:,} sound runs ({sizes})."


def england():
    """Draw trials from the real censuses of 2011 and 2021, with a simulated survey of 250,000."""
    folder = CASES / "england-ethnicity"
    inputs = {"proxy": pd.read_csv(folder / "proxy.csv"), "population": pd.read_csv(folder / "truth.csv")}
    design = Design("real-composition", "gspree", {"sample_size": 250_000})
    return lambda seed: design.draw(seed, inputs)


def power(repetitions):
    """Say which checks fail, and how often, on each fault."""
    rows = []
    for fault, plant in FAULTS.items():
        rows.append([fault])
        for draw in (COMPOSITION.draw, SPARSE.draw, england()):
            failed = Counter()
            for seed in range(repetitions):
                found = findings(plant(draw(seed)).evidence())
                failed.update(n for n, f in found.items() if f.status == "fail" and n != "precision")
            shown = [
                ("**{}**" if CHECKS[name].blocking else "{}").format(f"{name} {count / repetitions:.0%}")
                for name, count in sorted(
                    failed.items(), key=lambda item: (not CHECKS[item[0]].blocking, -item[1])
                )
                if count >= repetitions / 5 or CHECKS[name].blocking
            ]
            rows[-1].append(", ".join(shown) or "none")
    header = [
        "Fault",
        "100 areas, 500 sampled in each",
        "1,500 areas, 8 in each",
        "England, 309 areas, 800 in each",
    ]
    return f"{markdown_table(header, rows)}\n\n{repetitions} runs of `gspree` for each entry."


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 6
    publish("accuracy/checks.md", "false-alarms", false_alarms(count))
    publish("accuracy/checks.md", "power", power(max(count // 2, 1)))
