"""Draws docs/images/performance.png from the JSON of the last `make bench`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import results

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "performance.png"

# A bar's label and colour, and its side in test_peers.py.
BARS = [
    ("C with libmvec", "#d55e00", "c"),
    ("torch.compile", "#cc79a7", "torch"),
    ("jax.jit", "#e69f00", "jax"),
    ("Numba", "#56b4e9", "numba"),
]


def relative_times(rows, side):
    """For each workload, that side's time over tensortoc's in the same run."""
    return {row.case: row.seconds[side] / row.seconds["ours"] for row in rows if side in row.seconds}


def main():
    try:
        machine, rows = results.load("test_peers")
    except FileNotFoundError as error:
        sys.exit(f"{error.filename} is missing: run `make bench` first.")
    series = [relative_times(rows, side) for *_, side in BARS]
    cases = list(dict.fromkeys(case for ratios in series for case in ratios))

    figure, panel = plt.subplots(figsize=(13, 4.5), layout="constrained")
    width = 0.84 / len(BARS)
    for k, ((label, colour, *_), ratios) in enumerate(zip(BARS, series, strict=True)):
        places = np.array([cases.index(case) for case in ratios]) + (k - (len(BARS) - 1) / 2) * width
        bars = panel.bar(places, np.array(list(ratios.values())) - 1, width, bottom=1, color=colour, label=label)
        panel.bar_label(bars, [f"{ratio:.{0 if ratio >= 10 else 1}f}" for ratio in ratios.values()], fontsize=8)
    panel.axhline(1, color="black", linewidth=1, label="tensortoc")
    everything = [ratio for ratios in series for ratio in ratios.values()]
    panel.set(yscale="log", ylim=(min(1, *everything) / 1.5, max(everything) * 1.5), title=machine)
    panel.set_ylabel("time over tensortoc's (higher is slower)")
    panel.set_xticks(range(len(cases)), cases)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PICTURE, dpi=120)
    print(f"wrote {PICTURE}")


if __name__ == "__main__":
    main()
