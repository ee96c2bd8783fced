"""The paper's four comparisons, with a random effect of each visit. It prints the table of docs/validation.md."""

import jaxvbgf as vb
from scripts import paper


def gaps(values: list[float]) -> str:
    return ", ".join(f"{value:.1f}" if value < float("inf") else "set aside" for value in values)


def main() -> None:
    print("| Data | Ages | ΔAIC, as in the paper | With a random effect | σ, τ | The verdict's ΔAICc | Its errors |")
    print("|---|---:|---|---|---|---|---|")
    for data in paper.DATA:
        fish, bounds = paper.fish(data), paper.bounds(data, "somers")
        plain, mixed = vb.compare(fish, bounds=bounds), vb.compare(fish, bounds=bounds, random_effect="age")
        best, (verdict,) = min(mixed.fits, key=lambda fit: fit.aic), plain.judgements()
        cells = [
            data,
            str(fish["age"].nunique()),
            *(gaps(result.table["delta_aic"].tolist()) for result in (plain, mixed)),
            f"{best.sigma:.1f}, {best.tau:.1f}",
            gaps(list(verdict.delta)),
            verdict.basis.removeprefix("AICc with ").partition(" and ")[0],
        ]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
