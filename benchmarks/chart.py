"""Draws docs/images/leads.svg from the tables of docs/performance.md: python -m benchmarks.chart"""

import re
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"


def leads():
    """The first and last cell of each row of the tables that end in a lead."""
    tables = re.findall(r"\| Lead \|\n\|[-|]+\n((?:\|.*\n)+)", (DOCS / "performance.md").read_text())
    rows = [[cell.strip() for cell in row.strip("|").split("|")] for table in tables for row in table.splitlines()]
    return {row[0]: row[-1] for row in rows}


def main():
    found = leads()
    figure = Figure(figsize=(8, 0.3 * len(found) + 0.9), layout="constrained")
    axes = figure.subplots()
    widths = [float(text.rstrip("×").replace(",", "")) - 1 for text in found.values()]
    axes.bar_label(axes.barh(list(found), widths, left=1, color="#0072B2"), list(found.values()), padding=3)
    axes.set(xscale="log", xlim=(1, 3 * max(widths)), xlabel="Times as fast as the fastest peer, per core")
    axes.xaxis.set_major_formatter("{x:,.0f}×")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    with mpl.rc_context({"svg.hashsalt": "leads", "svg.fonttype": "none"}):
        figure.savefig(DOCS / "images" / "leads.svg", metadata={"Date": None, "Creator": None})
    return figure


if __name__ == "__main__":
    main()
