"""Fuzzes the parsers with atheris. An input that crashes one or hangs it is saved under findings/, and so is a test.

python -m tests.fuzz.run [--seconds 3600] [--processes 1] [TARGET ...]
"""

import argparse
import hashlib
import json
import random
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

FINDINGS = Path(__file__).with_name("findings")
HANG_SECONDS = 10
ODD_VALUES = [None, True, 0, -1, 1, 2, 0.5, 5e-324, 1e308, -1e308, 2**53, 2**64, "", "t", "1/0", "a\0", [], {}, [[]]]


def _places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from _places(node[key])


def _json_mutator(mutate, samples, fields):
    """Changes one member and keeps the JSON valid, since mutated bytes seldom get past the JSON parser."""
    spares = [json.dumps(node[key]) for sample in samples for node, key in _places(json.loads(sample))]
    spares += map(json.dumps, ODD_VALUES * (len(spares) // len(ODD_VALUES)))

    def mutator(data, most, seed):
        chance = random.Random(seed)
        with suppress(ValueError, IndexError, RecursionError):
            document = json.loads(data)
            node, key = chance.choice(list(_places(document)))
            move = chance.random()
            if move < 0.3 and isinstance(node[key], str):
                node[key] = mutate(node[key].encode(), 200).decode(errors="ignore")
            elif move < 0.4:
                del node[key]
            elif move < 0.95:
                key = chance.choice(fields) if isinstance(node, dict) and move > 0.7 else key
                node[key] = json.loads(chance.choice(spares))
            else:
                return mutate(data, most)
            return json.dumps(document).encode()[:most]
        return chance.choice(samples)[:most]

    return mutator


def _fuzz(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["jumpchain"]):
        from jumpchain.schemas.errors import InputError
        from tests.fuzz.targets import TARGETS, seeds

    def once(data):
        try:
            TARGETS[name](data)
        except InputError:
            pass
        except Exception:  # libFuzzer does not always get to save it
            (FINDINGS / f"{name}-crash-{hashlib.sha1(data).hexdigest()}").write_bytes(data)
            raise

    samples, mutator = seeds(name), {}
    if name == "request":
        schemas = json.loads((Path(__file__).parents[2] / "docs" / "openapi.json").read_text())["components"]["schemas"]
        closed = [schema for schema in schemas.values() if schema.get("additionalProperties") is False]
        fields = [field for schema in closed for field in schema["properties"]]
        # atheris replaces its Mutate once fuzzing starts, so it is looked up at each call.
        mutator["custom_mutator"] = _json_mutator(lambda *given: atheris.Mutate(*given), samples, fields)
    corpus = Path(tempfile.gettempdir(), "jumpchain-fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, sample in enumerate(samples):
        (corpus / f"seed-{number}").write_bytes(sample)
    FINDINGS.mkdir(exist_ok=True)
    flags = {
        "max_total_time": seconds,
        "timeout": HANG_SECONDS,
        "max_len": 8192,
        "artifact_prefix": f"{FINDINGS}/{name}-",
    }
    atheris.Setup([name, str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())], once, **mutator)
    atheris.Fuzz()


def _supervise(name, seconds):
    command = [sys.executable, "-m", __spec__.name, "--alone", "--seconds", str(seconds), name]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    tail = done.stderr.splitlines()[-1:] if done.returncode == 0 else [done.stdout[-3000:], done.stderr[-1500:]]
    print(f"{name}:", *tail, flush=True)
    return done.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--seconds", type=int, default=3600, help="in all, shared among the targets")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--alone", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.alone:
        _fuzz(*options.targets, options.seconds)
    from tests.fuzz.targets import TARGETS

    names = options.targets or list(TARGETS)
    with ThreadPoolExecutor(options.processes) as threads:
        clean = list(threads.map(lambda name: _supervise(name, max(options.seconds // len(names), 1)), names))
    raise SystemExit(not all(clean))


if __name__ == "__main__":
    main()
