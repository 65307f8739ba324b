"""Files that no reader of ours takes: what each is, and what to do about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from jumpchain.schemas.errors import InputError

_SNIFFED = 200_000
_AS_SBML = "Export the model from there as SBML, and send that file."
_DOWNLOAD = "Download the file itself, and send that."


def _root(tag: str) -> str:
    return rf"(?i:\A\s*+(?:<[?!](?:--(?s:.*?)--|[^>]*+)>\s*+)*+<(?:\w++:)?{tag}[\s>/])"


_SIGNS = {
    rf"(?i:\A\s*+<!doctype html)|{_root('html')}": f"a web page. A link may have led to it. {_DOWNLOAD}",
    _root("COPASI"): "COPASI's own file (.cps). In COPASI, choose File > Export SBML, and send that file.",
    _root("sedML"): "SED-ML, which describes runs of a model. Send the SBML file that it names as its 'source'.",
    _root("vcml"): f"a Virtual Cell file (.vcml). {_AS_SBML}",
    _root("sbgn"): "an SBGN map, which draws a network and has no rates. Send a kinetic model in SBML.",
    _root("RDF"): "RDF, such as a BioPAX pathway, which has no rates. Send a kinetic model in SBML.",
    rf"{_root('model')}[^<>]{{0,500}}www\.cellml\.org/cellml": "CellML. Convert it to SBML, and send that.",
    r"<ListOfReactionRules\b": "BioNetGen's XML for NFsim. Run generate_network on the model, and send the .net file.",
    r"\Aversion https://git-lfs": f"a Git LFS pointer, which stands in for a large file. {_DOWNLOAD}",
    r'\A\s*+\{\s*+"cells"\s*+:': "a Jupyter notebook. Copy the model or the matrix out of its cell, and send that.",
    r"^[ \t]*+endmodule\b": (
        "a model in PRISM's language. Have PRISM write its transitions (prism MODEL -exporttrans chain.tra), "
        "and send that file as a Markov chain."
    ),
    r"^%(?:agent|init):": "a Kappa model. Have KaDE write its network as SBML or a .net file, and send that.",
    r"^(?:from|import) (?:pysb|gillespy2|basico)\b": f"a Python script, and no code is ever run. {_AS_SBML}",
    r"^(?:from|import) (?:tellurium|roadrunner)\b": (
        "a Python script, and no code is ever run. Send the Antimony text that stands between its quotes."
    ),
    r"^[ \t]*+(?:par|param|init)[ \t]++\w++[ \t]*+=[\s\S]{0,20000}?^done[ \t]*+$": (
        'an XPP file (.ode). Write its equations as reaction text, such as "u\' = -k*u", or convert it to SBML.'
    ),
    r"(?s)\A(?!.*\bnotes\s++```).*?^[ \t]*+```": "Markdown. Send only what stands inside one of its code blocks.",
}
_FOREIGN = {re.compile(sign, re.MULTILINE): what for sign, what in _SIGNS.items()}


@contextmanager
def naming_foreign(text: str) -> Iterator[None]:
    """Replaces a reader's refusal of `text` with what the text is, where that is known.

    Signs are consulted only after reading has failed, so none can turn away a file that has a meaning.
    """
    try:
        yield
    except InputError:
        head = text[:_SNIFFED]
        if what := next((what for sign, what in _FOREIGN.items() if sign.search(head)), None):
            raise InputError(f"This is {what}") from None
        raise
