"""Runs the code of a docs page. As a script, it redraws the pictures in docs/images/."""

import io
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


def run_page(name, folder):
    """For each block of code: what it printed, and what the page says that it prints."""
    names, outputs = {}, []
    for code, promised in BLOCK.findall((DOCS / name).read_text()):
        with chdir(folder), redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, name, "exec"), names)  # noqa: S102 - the page's code is what is tested
        outputs.append((printed.getvalue(), promised))
    return outputs


def _keep_small(picture):
    image = Image.open(picture).convert("RGB")
    image = image.resize((image.width // 2, image.height // 2), Image.Resampling.LANCZOS)
    image.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        DOCS / "images" / picture.name, optimize=True
    )


def main():
    from tests.browser.driving import Workbench, chromium
    from tests.support.server import Server

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        print(*(printed for printed, _ in run_page("tutorial.md", folder)), sep="\n")
        for picture in folder.glob("*.png"):
            _keep_small(picture)
        with Server(folder / "server", workers=2) as server, chromium() as browser:
            bench = Workbench(browser, server.url, viewport={"width": 1360, "height": 830})
            bench.open("/?example=sir")
            for place in (0.3, 0.2, 0.3):
                bench.slide("c1", place)
            bench.trace("I, ODE")
            Image.open(io.BytesIO(bench.page.screenshot())).save(DOCS / "images" / "workbench.png", optimize=True)


if __name__ == "__main__":
    main()
