"""From text to a flat libSBML model, refusing what is malformed and whatever would make it open another file."""

import re
from typing import Any

import libsbml

from jumpchain.formats.models.sbml.asides import without_pictures, without_remarks
from jumpchain.schemas.errors import Fault, InputError, quote
from jumpchain.schemas.language.checks import listed

_DECLARATION = re.compile(r"\s*(?:<\?xml\s[^>]*>)?")
_DOCTYPE = re.compile(r"<!(?:DOCTYPE|ENTITY)", re.I)
_ROOT = re.compile(r"<(?:[\w.-]+:)?([\w.-]+)")
_ASIDE = re.compile(r"<!--.*?(?:-->|\Z)", re.S)
_PACKAGE = re.compile(r"https?://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_SIMULATED = frozenset({"", "core", "comp", "distrib", "l3v2extendedmath"})
"""The packages that bear on a simulation. libSBML calls the core by either of the first two names."""
_MISSING_ATTRIBUTE = re.compile(
    r"attribute '(constant|fast|reversible|boundaryCondition|hasOnlySubstanceUnits|initialValue|persistent"
    r"|useValuesFromTriggerTime|exponent|scale|multiplier)' is missing"
)
# Faults in notes, annotations and ontology terms, and empty lists, change no simulation.
_COSMETIC = re.compile(r"notes|annotation|xhtml|rdf|sboterm|metaid|empty", re.I)
# Nor do the names of units, or the attributes of another program's namespace.
_HARMLESS = re.compile(r"'Celsius'|identifier of a unit|Attribute '[\w.-]+:[\w.-]+' is not part")
_FAULTS_REPORTED = 5


def load(text: str, warnings: list[str]) -> Any:
    """The document, which owns the model and must outlive it."""
    try:
        document = _parsed(text := without_pictures(text), warnings)
    except InputError:
        if (bare := without_remarks(text)) == text:
            raise
        document = _parsed(bare, warnings)
    if document.getModel() is None:
        raise InputError("The SBML document holds no model.")
    if document.getLevel() > 2:
        _refuse_packages(document)
    if document.getLevel() == 1:
        _raise_level(document)
    if document.isPackageEnabled("comp"):
        _flatten(document)
    return document


def _parsed(text: str, warnings: list[str]) -> Any:
    document = libsbml.readSBMLFromString(_as_utf8(text))
    _judge_errors(document, warnings)
    return document


def _as_utf8(text: str) -> str:
    """The text is decoded already, so whatever encoding it declares must go. Line numbers stay as they are."""
    if doctype := _DOCTYPE.search(text):
        detail = "A DOCTYPE or entity declaration is not allowed in SBML. Remove it."
        raise InputError(detail, line=text.count("\n", 0, doctype.start()) + 1)
    declaration = _DECLARATION.match(text)
    assert declaration is not None
    body = text[declaration.end() :]
    root = _ROOT.search(_ASIDE.sub("", body))
    if not root or root[1] != "sbml":
        found = f"its root element is {quote(root[1])}" if root else "it is not XML"
        raise InputError(f"This is not SBML: {found}. Export the model as SBML from the program that made it.")
    return '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * declaration[0].count("\n") + body


def _errors(document: Any) -> list[Any]:
    logged = [document.getError(index) for index in range(document.getNumErrors())]
    return [error for error in logged if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def _explained(error: Any) -> str:
    """libSBML quotes a rule of the specification, and says on the last line what broke it."""
    last = error.getMessage().strip().split("\n")[-1].strip()
    short = error.getShortMessage().rstrip(".")
    return f"{short}." if last.startswith("Reference:") or last.rstrip(".") == short else f"{short}: {last[:400]}"


def _is_harmless(error: Any) -> bool:
    cosmetic = _COSMETIC.search(error.getShortMessage()) or _HARMLESS.search(_explained(error))
    return bool(cosmetic) or error.getPackage() not in _SIMULATED


def _judge_errors(document: Any, warnings: list[str]) -> None:
    faults, defaulted = [], dict[str, None]()
    for error in _errors(document):
        malformed = error.isFatal() or (error.isXML() and error.getErrorId() != libsbml.XMLAttributeTypeMismatch)
        if not malformed and (attribute := _MISSING_ATTRIBUTE.search(error.getMessage())):
            defaulted[quote(attribute[1])] = None
        elif error.getErrorId() == libsbml.RequiredPackagePresent:
            _refuse_packages(document)
        elif malformed or not _is_harmless(error):
            kind = "The XML is malformed or cut short" if malformed else "The SBML is not valid"
            faults.append(Fault(f"{kind}. {_explained(error)}", line=error.getLine() or None))
    if faults:
        raise InputError.of(faults[:_FAULTS_REPORTED])
    if defaulted:
        warnings.append(f"Required attributes are missing, and took Level 2's defaults: {listed(list(defaulted))}.")
    document.getErrorLog().clearLog()


def _refuse_packages(document: Any) -> None:
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getNumNamespaces())):
        package = found[1] if (found := _PACKAGE.fullmatch(uri)) else None
        if package == "fbc" and _has_fluxes_only(document.getModel()):
            raise InputError("Flux-balance models (the SBML package 'fbc') have no kinetics, and are not supported.")
        if package not in _SIMULATED and uri != document.getURI() and document.getPackageRequired(uri):
            raise InputError(f"The SBML package {quote(package or uri)} is not supported.")


def _has_fluxes_only(model: Any) -> bool:
    return model is not None and any(not reaction.isSetKineticLaw() for reaction in model.getListOfReactions())


def _raise_level(document: Any) -> None:
    for compartment in document.getModel().getListOfCompartments():
        compartment.setVolume(compartment.getVolume())  # Level 1 has a default, which the conversion would lose.
    if not document.setLevelAndVersion(2, 4, False):
        raise InputError("This SBML Level 1 model could not be converted. Save it as Level 2 or 3.")


def _flatten(document: Any) -> None:
    for external in document.getPlugin("comp").getListOfExternalModelDefinitions():
        raise InputError(
            f"External model definitions are not supported: {quote(external.getSource())} is never opened. "
            "Flatten the model, or put all its parts in one file.",
            line=external.getLine() or None,
        )
    if not document.getModel().getPlugin("comp").getNumSubmodels():
        return
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        cause = " ".join(_explained(error) for error in _errors(document)[-2:])
        raise InputError(f"The submodels (SBML package 'comp') could not be flattened. {cause}".rstrip())
