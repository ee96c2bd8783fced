"""Print Table 1 of Ogle (2017) beside ours, and draw the paper's three figures.

    python scripts/reproduce_paper.py [--replicates 9999] [--figures DIR | --no-figures]

The data come from the folder in JAXVBGF_DATA_DIR, or else are downloaded.
"""

import argparse
import gc
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=9999)
    parser.add_argument("--figures", type=Path, default=Path("paper-figures"), metavar="DIR")
    parser.add_argument("--no-figures", action="store_true")
    options = parser.parse_args()

    from jaxvbgf.runtime.preloading import preload

    preload("the paper")

    import pandas as pd

    import jaxvbgf as vb
    from jaxvbgf.report.cells import number
    from scripts import paper

    printed = pd.read_csv(paper.REFERENCE / "table1.csv", dtype=str)
    try:
        for data in paper.DATA:  # any download happens here, once
            paper.fish(data)
        with ThreadPoolExecutor(len(paper.MODELS)) as pool:  # the models compile side by side
            fits = {data: list(pool.map(partial(paper.fit, data), paper.MODELS)) for data in paper.DATA}
        for data, fit in ((name, fit) for name, group in fits.items() for fit in group):
            boot, rows = fit.bootstrap(options.replicates), printed.query("data == @data and model == @fit.model")
            limits = boot.confint()
            print(
                f"\n{f'{data}, {fit.model}':18}{'Ogle (2017)':26}jaxvbgf, {boot.failed} of {boot.replicates:,} failed"
            )
            for _, row in rows.iterrows():
                name, theirs = row["parameter"], f"{row['estimate']} ({row['lower']}, {row['upper']})"
                lower, upper = (number(limit) for limit in limits.loc[name])
                print(f"  {name:16}{theirs:26}{number(fit.params[name], 5)} ({lower}, {upper})")
            print(f"  {'AIC':16}{rows['aic'].iloc[0]:26}{fit.aic:.2f}")
            if fit.flags:
                print(f"  {'flags':42}{', '.join(flag.code for flag in fit.flags)}")
    except vb.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    if not options.no_figures:
        from scripts import paper_figures

        paper_figures.draw(options.figures, fits)
        print(f"\nThe three figures are in {options.figures}.")
    return 0


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    gc.disable()  # importing JAX makes many objects and no garbage
    status = main()
    gc.freeze()
    sys.exit(status)
