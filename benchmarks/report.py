"""Check a run of the benchmarks against its targets, and write it into the docs.

    python -m benchmarks.report RUN.json [--write]

The exit status is 1 if a target is missed.
"""

import importlib.metadata
import math
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.cases import HEADLINE
from benchmarks.results import Run, targets

DOCS = Path(__file__).parents[1] / "docs"
PEERS = {
    "R": 'R, `nls(algorithm = "port")` in a loop (one core)',
    "scipy": "SciPy `least_squares` in a loop (one core)",
    "optimistix": "Optimistix, vmapped",
    "jaxopt, raw rows": "jaxopt, vmapped over raw rows",
    "jaxopt, collapsed": "jaxopt, vmapped over collapsed ages",
    "numba, C library": "Numba loop, with the C library's sine and exp",
    "numba, polynomials": "Numba loop, vectorised with polynomials",
    "jaxvbgf": "**jaxvbgf**",
}


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def checked(run: Run) -> tuple[str, int]:
    rows = []
    for target in targets(run):
        wanted = f"≥ {target.low:g}" if math.isfinite(target.low) else f"≤ {target.high:,.4g}"
        try:
            value = target.measure()
        except KeyError:
            rows.append((target.name, "", wanted, "not run"))
        else:
            met = target.low <= value <= target.high
            rows.append(
                (target.name, rounded(value, 4 if "%" in target.name else 3), wanted, "met" if met else "**missed**")
            )
    return markdown(["Target", "Measured", "Wanted", ""], rows), sum("missed" in row[-1] for row in rows)


def sections(run: Run) -> dict[str, str]:
    peers, floor = run.peers, run.group("floor").iloc[0]
    site = peers.loc[HEADLINE]
    headline = [
        (
            title,
            rounded(row["rate"]),
            f"{row['accuracy']:.2%} of {row['judged']:,}",
            f"{max(row['first_call'] - row['seconds'], 0):.1f}" * (name not in ("R", "scipy", "jaxvbgf")),
        )
        for name, title in PEERS.items()
        if name in site.index
        for row in [site.loc[name]]
    ]
    headline.append(("The floor: drawing the residuals alone", rounded(floor["size"] / floor["seconds"]), "", ""))
    shown = [
        name
        for name in ("R", "jaxopt, raw rows", "numba, C library", "numba, polynomials", "jaxvbgf")
        if name in site.index
    ]
    cells = peers["rate"].map(rounded) + peers["accuracy"].map(" ({:.1%})".format)
    variants, jobs = run.group("variants").to_dict("records"), run.group("jobs").to_dict("records")
    table_one = [
        (f"jaxvbgf, {row['cache']} cache", f"{row['seconds']:.1f}") for row in run.group("table one").to_dict("records")
    ]
    if "R" in shown:
        table_one.insert(0, ("R, the twelve loops alone", f"{peers['seconds'].xs('R', level='solver').sum():.1f}"))
    cpu, versions = (
        run.machine["cpu"],
        ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numba")),
    )
    return {
        "machine": f"Measured on {run.date}: {cpu['count']} cores of {cpu['brand_raw']}, "
        f"Python {run.machine['python_version']}, {versions}.",
        "targets": checked(run)[0],
        "headline": markdown(["Solver", "Refits/s", "Within 1e-6 of the best", "Compiling, s"], headline),
        "twelve": markdown(
            ["Fit", *shown], [(name, *row) for name, row in cells.unstack()[shown].fillna("").iterrows()]
        ),
        "table one": markdown(["Table 1 with 999 replicates", "Seconds"], table_one),
        "variants": markdown(
            ["Variant", "Refits/s", "Failed of 100,000"],
            [(v["variant"], rounded(v["size"] / v["seconds"]), v["failed"]) for v in variants],
        ),
        "jobs": markdown(
            ["Job", "Size", "Seconds", "Peak MB"],
            [(j["job"], f"{j['size']:,}", rounded(j["seconds"]), f"{j['megabytes']:.0f}") for j in jobs],
        ),
        "reading": markdown(
            ["Series", "Rows", "Seconds"],
            [
                (r["series"], f"{r['size']:,}", rounded(r["seconds"], 2))
                for r in run.group("scaling").to_dict("records")
                if "read" in r["series"]
            ],
        ),
    }


def draw(run: Run, path: Path) -> None:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    ax = figure.subplots()
    series = [(name, rows) for name, rows in run.group("scaling").groupby("series", sort=False) if "read" not in name]
    for (name, rows), colour, marker in zip(
        series, ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000"], "os^Dv", strict=True
    ):
        ax.loglog(
            rows["size"], rows["seconds"], marker=marker, color=colour, label=f"{name}: slope {run.slopes[name]:.2f}"
        )
    ax.set(xlabel="Size of the request", ylabel="Seconds")
    ax.grid(color="0.9")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> int:
    run = Run(Path(sys.argv[1]))
    table, missed = checked(run)
    print(table)
    if "--write" in sys.argv:
        page = DOCS / "performance.md"
        text = page.read_text()
        for name, content in sections(run).items():
            text = re.sub(f"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{content}\n\2", text)
        page.write_text(text)
        draw(run, DOCS / "images" / "scaling.png")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
