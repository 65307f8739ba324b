import importlib
import pkgutil
import re
from pathlib import Path

from jumpchain.schemas.limits import Limit

ROOT = Path(__file__).parents[2]
DEPLOYMENT = (ROOT / "docs" / "deployment.md").read_text()


def test_each_general_limit_is_in_the_manual_with_its_default():
    folders = ("service", "worker")
    modules = [f"{name}.{module.name}" for name in folders for module in pkgutil.iter_modules([str(ROOT / name)])]
    loaded = [
        importlib.import_module(f"jumpchain.{name}") for name in (*modules, "schemas.limits", "schemas.documents")
    ]
    limits = {value for module in loaded for value in vars(module).values() if isinstance(value, Limit)}
    assert len(limits) > 15
    assert [limit.name for limit in limits if f"| `{limit.name}` | {limit.default:,} |" not in DEPLOYMENT] == []


def test_each_setting_is_in_the_manual():
    files = [*ROOT.glob("cli/*.py"), *ROOT.glob("service/*.py"), *ROOT.glob("worker/*.py")]
    names = {name for file in files for name in re.findall(r'"JUMPCHAIN_(?!MAX_)([A-Z_]+)"', file.read_text())}
    assert "API_KEYS" in names
    assert [name for name in names if f"`{name}`" not in DEPLOYMENT] == []
