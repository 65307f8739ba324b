"""Runs the code of a docs page. As a script, it redraws the pictures in docs/images/."""

import io
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"
_BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


def run_page(name, folder):
    """For each block of code: what it printed, and what the page says that it prints."""
    names, outputs = {}, []
    for code, promised in _BLOCK.findall((DOCS / name).read_text()):
        with chdir(folder), redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, name, "exec"), names)  # noqa: S102 - the page's code is what is tested
        outputs.append((printed.getvalue(), promised))
    return outputs


def _keep_small(picture, width):
    image = Image.open(picture).convert("RGB")
    image = image.resize((width, round(image.height * width / image.width)), Image.Resampling.LANCZOS)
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
            _keep_small(picture, 800)
        with Server(folder / "server", workers=2) as server, chromium() as browser:
            bench = Workbench(browser, server.url, viewport={"width": 1280, "height": 800}, device_scale_factor=1.25)
            bench.open("/?example=decay")
            bench.example("sir")
            bench.trace("I, ODE")
            bench.page.screenshot(path=folder / "workbench.png")
        _keep_small(folder / "workbench.png", 1600)


if __name__ == "__main__":
    main()
