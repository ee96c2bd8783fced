"""Check a run of the benchmarks against its targets, and write it into the docs.

    python -m benchmarks.report RUN.json [--write]

The exit status is 1 if a target is missed.
"""

import importlib.metadata
import math
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.cases import HEADLINE, RESAMPLINGS
from benchmarks.results import Run, targets

Row = dict[str, Any]  # one benchmark's facts, as they were stored in JSON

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
SEARCHERS = {
    "scipy": "SciPy `least_squares` in a loop (one core)",
    "jaxopt": "jaxopt, vmapped",
    "whole": "**jaxvbgf**, with its restarts",
    "screened": "**jaxvbgf**, screened",
}
PROCESSES = {
    "table one, empty cache": "Table 1 with 999 replicates, empty cache",
    "table one": "Table 1 with 999 replicates",
    "compare": "A script that reads bonito and calls `vb.compare`",
    "bonito": "`jaxvbgf fit` of bonito",
    "bonito, auto": "The same with `--error auto`, against the release's default",
    "report": "`jaxvbgf fit --by sitenum --out` of the ten mosquitofish sites",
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


def rate(row: Row) -> str:
    return rounded(row["size"] / row["seconds"])


def rows_of(run: Run, group: str) -> list[Row]:
    if not (rows := run.group(group).to_dict("records")):
        raise KeyError(group)
    return rows


def machine(run: Run) -> str:
    cpu, python = run.machine["cpu"], run.machine["python_version"]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numba"))
    return f"Measured on {run.date}: {cpu['count']} cores of {cpu['brand_raw']}, Python {python}, {versions}."


def headline(run: Run) -> str:
    site = run.peers.loc[HEADLINE]
    rows = [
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
    floor = [("The floor: drawing the residuals alone", rate(row), "", "") for row in rows_of(run, "floor")]
    return markdown(["Solver", "Refits/s", "Within 1e-6 of the best", "Compiling, s"], rows + floor)


def twelve(run: Run) -> str:
    cells = (run.peers["rate"].map(rounded) + run.peers["accuracy"].map(" ({:.1%})".format)).unstack().fillna("")
    shown = {"R": "R", "numba, polynomials": "Vectorised Numba", "jaxvbgf": "jaxvbgf"}
    cells = cells[[name for name in shown if name in cells]].rename(columns=shown)
    return markdown(["Fit", *cells.columns], [(name, *row) for name, row in cells.iterrows()])


def release(run: Run) -> str:
    rows = [
        (
            f"{row['case']}: {'resampling ' * (row['job'] in ('residuals', *RESAMPLINGS))}{row['job']}",
            f"{row['size']:,}",
            *(rounded(row["size"] / row[side]) for side in ("release", "ours")),
            f"{row['release'] / row['ours']:.2f}",
        )
        for row in rows_of(run, "release")
    ]
    return markdown(["Job", "Replicates or data sets", "The release, a second", "This version", "Ratio"], rows)


def variants(run: Run) -> str:
    def row_of(title: str, row: Row) -> tuple[str, ...]:
        return title, rate(row), f"{row['failed']:,} of {row['size']:,}"

    ours = [row_of(f"{row['model']}, {row['variant']}", row) for row in rows_of(run, "variants")]
    in_r = run.group("gnls").to_dict("records")
    theirs = [row_of(f"somers, {row['variant']}: R's `nlme::gnls` (one core)", row) for row in in_r]
    return markdown(["Variant", "Refits/s", "Failed"], ours + theirs)


def searches(run: Run) -> str:
    rows = [
        (
            f"{row['model']}: {SEARCHERS[row['solver']]}",
            rate(row),
            f"{row['starts']:.0f}",
            f"{row['of_starts']:.0%}",
            f"{row['of_sets']:.1%} of {row['size']:,}",
        )
        for row in sorted(rows_of(run, "searches"), key=lambda row: row["model"])
    ]
    return markdown(["Search", "Data sets/s", "Starts", "Starts that reach the optimum", "Data sets that do"], rows)


def processes(run: Run) -> str:
    times = run.group("processes", "job")
    rows = [
        (title, f"{times['release'][job]:.1f}", f"{times['ours'][job]:.1f}")
        for job, title in PROCESSES.items()
        if job in times.index
    ]
    table = markdown(["Process", "The release, s", "This version, s"], rows)
    if len(run.group("R")):
        table += f"\n\nAt the rates above, R's twelve loops alone would take {run.table_one_in_r:.0f} s for Table 1."
    return table


def jobs(run: Run) -> str:
    rows = [
        (row["job"], f"{row['size']:,}", rounded(row["seconds"]), f"{row['megabytes']:.0f}")
        for row in rows_of(run, "jobs") + run.group("command").to_dict("records")
    ]
    return markdown(["Job", "Size", "Seconds", "Peak MB"], rows)


def reading(run: Run) -> str:
    read = [row for row in rows_of(run, "scaling") if "read" in row["series"]]
    rows = [(row["series"], f"{row['size']:,}", rounded(row["seconds"], 2)) for row in read]
    return markdown(["Series", "Rows", "Seconds"], rows)


def lengths(run: Run) -> str:
    rows = [
        (
            f"One score of synLFQ4, curves {row['curves']}: {row['scorer']}",
            f"{1e6 * row['seconds'] / row['size']:.2f} µs",
        )
        for row in rows_of(run, "length score")
    ]
    slowest = run.group("length search").groupby("data")["seconds"].agg(["max", "count"])
    rows += [
        (f"`fit_lengths` of {name}, the slowest of {n:.0f} seeds", f"{most:.1f} s")
        for name, (most, n) in slowest.iterrows()
    ]
    rows += [
        (f"{row['size']:,} replicates of synLFQ4", f"{row['seconds']:.1f} s")
        for row in rows_of(run, "length bootstrap")
    ]
    return markdown(["Job", "Time"], rows)


def tags(run: Run) -> str:
    titled = [
        *((f"Bonito: SciPy's {row['solver']} in a loop (one core)", row) for row in rows_of(run, "tag peers")),
        *(("Bonito: **jaxvbgf**", row) for row in rows_of(run, "tag replicates")),
        *(
            (f"{row['size']:,} simulated animals: **jaxvbgf**", row | {"size": row["replicates"]})
            for row in rows_of(run, "tag animals")
        ),
    ]
    rows = [(title, f"{row['size']:,}", rounded(row["seconds"]), rate(row)) for title, row in titled]
    return markdown(["Job", "Replicates", "Seconds", "Refits/s"], rows)


def sections(run: Run) -> dict[str, str]:
    """The text between each pair of marks in the page. No figure of an earlier run is left there."""
    makers: list[Callable[[Run], str]] = [machine, headline, twelve, release, variants, searches, processes]
    texts = {"targets": checked(run)[0]}
    for make in [*makers, jobs, reading, lengths, tags]:
        try:
            texts[make.__name__] = make(run)
        except KeyError:
            texts[make.__name__] = "Not measured in this run."
    return texts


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
    if "--write" not in sys.argv:
        print(
            *(
                f"\n{make(run)}"
                for make, group in ((release, "release"), (processes, "processes"))
                if len(run.group(group))
            ),
            sep="\n",
        )
    else:
        page = DOCS / "performance.md"
        text = page.read_text()
        for name, content in sections(run).items():
            text = re.sub(f"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{content}\n\2", text)
        page.write_text(text)
        draw(run, DOCS / "images" / "scaling.png")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
