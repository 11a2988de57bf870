"""``python -m benchmarks.paper`` runs the studies of docs/model/paper-results.md, and prints its tables.

Each study's CSV is kept in build/paper, and is not made again while it is there.
"""

import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks import DATA, markdown

FOLDER = Path(__file__).resolve().parents[1] / "build" / "paper"
SIR, POOLED = "--method sir,draws=250", "--method static,smooth=true"
RULE = f"{SIR},proposal=prior,x0_rule"
FEW = "--replicates 10 --shock-steps 0 --drift-var 5e-5"
WALK = f"--drift walk --shock-steps 0 {SIR},branch=increasing --method nuts,draws=250,branch=increasing"
# Each is run with --no-smooth.
STUDIES = {
    "rules": f"{FEW} --burn-in 1 {RULE}=paper {RULE}=printed",
    "still": f"{FEW} --burn-in 1 --no-noisy-y0 {RULE}=paper {SIR}",
    "printed": f"{FEW} --drift printed {SIR} {POOLED}",
    "walk": f"{WALK} --replicates 10 --drift-var 5e-7 --drift-var 5e-6",
    "fast-walk": f"{WALK} --replicates 40 --runs 100 --noise-var 1e-4 --noise-var 1e-3 --drift-var 5e-5",
    "jumps": "--standards 3 --standards 5 --noise-var 1e-4 --drift-var 5e-5 --shock-steps 20 --shock-steps 100 "
    f"--replicates 3 {SIR},smooth=true "
    "--method nuts,smooth=true,free_drift=true,jumps=true,draws=200,tune=250,chains=2",
    "nuts": "--replicates 10 --method nuts,draws=250",
    "sir": f"{SIR} {POOLED} --method static,window=per_run",
}
CELL = ["shock_steps", "standards", "drift_var", "noise_var"]


def results(name: str) -> list[pd.DataFrame]:
    """One study's table for each of its methods, by cell."""
    if not (path := FOLDER / f"{name}.csv").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            [sys.executable, "-m", "dyncal_pymc", "study", "--no-smooth", *STUDIES[name].split(), "--out", path],
            check=True,
        )
    table = pd.read_csv(path)
    table["standards"] = table.standards.str.split().str.len()
    return [rows.set_index(CELL).sort_index() for _, rows in table.groupby("estimator", sort=False)]


def cells(table: pd.DataFrame, suffix: str = "") -> pd.Series:
    """RAMSE, width and coverage in one cell, from our table or from the paper's."""
    names = [f"{name}_{suffix}" for name in ("ramse", "aiw", "acp")] if suffix else ["ramse", "width", "coverage"]
    shown = [
        table[name].map(form.format, na_action="ignore").astype("str").fillna("–")
        for name, form in zip(names, ("{:.2f}", "{:.2f}", "{:.1%}"), strict=True)
    ]
    return shown[0] + " / " + shown[1] + " / " + shown[2]


def show(title: str, columns: dict[str, pd.Series]) -> None:
    table = pd.concat(columns, axis=1, join="inner").reset_index().drop(columns="shock_steps")
    for name in CELL[2:]:
        table[name] = table[name].map(lambda value: f"{value:.0e}".replace("e-0", "e-"))
    print(f"\n## {title}\n\n{markdown(table.rename(columns={'drift_var': 'σW²', 'noise_var': 'σE²'}))}")


def main() -> None:
    ours = {name: results(name) for name in STUDIES}
    paper = pd.read_csv(DATA.parent / "paper" / "tables.csv")
    paper = paper.assign(shock_steps=20 * (paper.shock == "yes")).set_index(CELL).sort_index()
    (sir, pooled, per_run), [nuts] = ours["sir"], ours["nuts"]
    dynamic, static = cells(paper, "dc"), cells(paper, "sc")
    for steps, title in ((0, "Without shocks"), (20, "With shocks")):
        # The paper's five-standard table with shocks repeats the one without.
        copied = (paper.index.get_level_values("standards") == 5) & bool(steps)
        columns = {"paper, dynamic": dynamic.mask(copied, "–"), "SIR": cells(sir.loc[[steps]]), "NUTS": cells(nuts)}
        show(
            title,
            columns | {"paper, static": static.mask(copied, "–"), "pooled": cells(pooled), "per run": cells(per_run)},
        )
    rules = dict(
        zip(
            ["paper rule", "printed rule", "paper rule, y0 without noise", "exact, y0 without noise"],
            ours["rules"] + ours["still"],
            strict=True,
        )
    )
    show("The paper's rules", {"paper, dynamic": dynamic} | {name: cells(table) for name, table in rules.items()})
    show(
        "W as printed", {"paper, static": static, "pooled": cells(ours["printed"][1]), "SIR": cells(ours["printed"][0])}
    )
    for steps in (20, 100):
        columns = [cells(table.loc[[steps]]) for table in ours["jumps"]]
        show(f"Shocks of {steps} steps", dict(zip(["the paper's model", "with jumps"], columns, strict=True)))
    for name in ("walk", "fast-walk"):
        covers = [
            table.coverage.map("{:.1%}".format) + " ± " + table.coverage_error.map("{:.1%}".format)
            for table in ours[name]
        ]
        show(name, dict(zip(["SIR", "NUTS"], covers, strict=True)))
    for name, table in {"SIR": sir, "NUTS": nuts, "pooled": pooled}.items():
        errors = {m: f"{(table[f'{m}_error'] / table[m]).max():.1%}" for m in ("ramse", "width", "coverage")}
        print(f"\n{name}: largest relative Monte Carlo errors {errors}; most missing {table.missing.max():.2%}")


if __name__ == "__main__":
    main()
