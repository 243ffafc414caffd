"""The code in the README, the docs and the docstrings runs, and their figures and links hold."""

import doctest
import importlib.util
import inspect
import re
import typing
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from matplotlib import pyplot

import pl_gradest as ge
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.emulator.device import Emulator

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}
EXAMPLES = {name: re.findall(r"```python\n(.*?)```", text, re.S) for name, text in PAGES.items()}
REFERENCE = "\n".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/**/*.rst"))
PUBLIC = {"Emulator": Emulator, **{name: getattr(ge, name) for name in ge.__all__}}


@pytest.mark.parametrize("page", sorted(name for name, blocks in EXAMPLES.items() if blocks))
def test_code_in_pages(page, tmp_path, monkeypatch, capsys):
    for word, package in {"pyscf": "pyscf", "qiskit": "qiskit", "MPSPrep": "cotengra"}.items():
        if any(word in block for block in EXAMPLES[page]):
            pytest.importorskip(package)
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(EXAMPLES[page]), page, "exec"), {})
    pyplot.close("all")
    printed = " ".join(capsys.readouterr().out.split())
    for shown in re.findall(r"```\n\n```text\n(.*?)```", PAGES[page], re.S):
        assert " ".join(shown.split()) in printed


def prose(path):
    return re.sub(r"^```.*?^```", "", path.read_text("utf-8"), flags=re.S | re.M)


def anchors(path):
    """The anchors that both GitHub and the built manual give to a page's headings."""
    headings = re.findall(r"^#{1,3} (.*)", prose(path), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", ["CHANGELOG.md", *sorted(PAGES)])
def test_links_between_pages_resolve(page):
    source, broken = ROOT / page, []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(source))):
        name, _, anchor = link.partition("#")
        target = source.parent / name if name else source
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_paths_named_in_pages_and_source_exist():
    code = [path for name in ("pl_gradest", "demos") for path in ROOT.glob(f"{name}/**/*.py")]
    texts = [*PAGES.values(), *(path.read_text("utf-8") for path in code)]
    pattern = r"`((?:benchmarks|demos|docs|pl_gradest|tests)/[\w/.]*)`"
    named = {name for text in texts for name in re.findall(pattern, text)}
    assert "docs/theory/certificate.md" in named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_the_query_table_is_current():
    page = PAGES["docs/guide/methods.md"]
    rows = re.findall(r"^\| ([\d,]+) \| (0\.\d+) \| (.*) \|$", page, re.M)
    assert rows
    for count, epsilon, rest in rows:
        cells = rest.replace("*", "").replace(",", "").split(" | ")
        for method, cell in (("gradient", 0), ("amplitude", 3), ("sampling", 6)):
            plan = ge.plan(int(count.replace(",", "")), float(epsilon), method=method)
            assert plan.queries == pytest.approx(int(cells[cell]), rel=0.02)


def test_the_worked_example_of_the_certificate_is_current():
    plan = ge.plan([qml.X(0), qml.Z(0)], epsilon=0.1)
    terms = certify(plan.circuits[0].round)
    page = PAGES["docs/theory/certificate.md"]
    for figure in (*terms.window_misses, terms.stencil_error, terms.leak_amplitude):
        assert f"= {figure:.4f}$" in page
    assert f"= {plan.failure_bound:.4f} .$$" in page
    assert f"makes {plan.queries} queries" in page


def test_the_api_reference_lists_every_public_name():
    pages = [ROOT / "docs/reference/api.rst", *ROOT.glob("docs/reference/templates/*.rst")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    assert sorted(re.findall(r"^\.\. auto(?!module)\w+:: (?:\S+\.)?(\w+)", text, re.M)) == sorted(
        PUBLIC
    )


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, obj in PUBLIC.items()
        if isinstance(obj, type) and issubclass(obj, qml.operation.Operation)
    ],
)
def test_a_template_has_a_page_with_its_equation_and_circuit(name):
    pages = [page.read_text("utf-8") for page in ROOT.glob("docs/reference/templates/*.rst")]
    (page,) = [text for text in pages if text.startswith(f"{name}\n")]
    assert ".. math::" in page
    assert re.search(rf"^\.\. plot::.*op = ge\.{name}\(.*op\.decomposition", page, re.M | re.S)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_annotations_can_be_resolved(name):
    public = getattr(PUBLIC[name], "tape_transform", PUBLIC[name])
    function = public.__init__ if isinstance(public, type) else public
    hints = typing.get_type_hints(function)
    assert typing.Any not in [
        hints.get(key) for key in ("state_prep", "observables", "epsilon", "device")
    ]


def public_names():
    """Every public function and class, those of public submodules, and their public methods."""
    found = dict(PUBLIC)
    for name in ("jobs", "pyscf"):
        if importlib.util.find_spec(f"pl_gradest.{name}") and (
            name != "pyscf" or importlib.util.find_spec("pyscf")
        ):
            module = importlib.import_module(f"pl_gradest.{name}")
            found |= {f"{name}.{member}": getattr(module, member) for member in module.__all__}
    for name, cls in list(found.items()):
        if isinstance(cls, type):
            found |= {f"{name}.{method}": getattr(cls, method) for method in own_methods(cls)}
    return found


def own_methods(cls):
    """The methods that the reference shows, apart from those of another library's class."""
    shown = re.search(rf"\b{cls.__name__}(?:\(\))?\n +:members:(.*)", REFERENCE)
    if not shown or shown[1]:
        return re.findall(r"\w+", shown[1]) if shown else []
    foreign = [base for base in cls.__mro__ if not base.__module__.startswith("pl_gradest")]
    return [
        name
        for name, _ in inspect.getmembers(cls, callable)
        if not name.startswith("_") and not any(hasattr(base, name) for base in foreign)
    ]


DOCUMENTED = public_names()


def missing_sections(name):
    public = DOCUMENTED[name]
    text, is_class = inspect.cleandoc(public.__doc__ or ""), isinstance(public, type)
    # The reference writes Plan() for a class that callers receive, and never construct.
    received = is_class and (issubclass(public, Exception) or f"{public.__name__}()" in REFERENCE)
    signature = inspect.Signature()
    if not received:
        signature = inspect.signature(getattr(public, "tape_transform", public))
    arguments = [argument for argument in signature.parameters if argument != "self"]
    listed = "".join(re.findall(r"^(?:Keyword )?Args:\n((?: .*\n?)*)", text, re.M))
    described = re.findall(r"\w+", " ".join(re.findall(r"^    (\S[^:\n]*):", listed, re.M)))
    missing = [f"Args: {argument}" for argument in arguments if argument not in described]
    returns = not is_class and signature.return_annotation not in (None, "None")
    for section, needed in (("Returns:", returns), ("Raises:", arguments)):
        if needed and not re.search(rf"^{section}$", text, re.M):
            missing.append(section)
    # A method needs no example of its own if that of its class calls it.
    owner, _, method = name.rpartition(".")
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(DOCUMENTED.get(owner)) or "")
    shown = any(f".{method}(" in example.source for example in examples)
    if not shown and not ("**Example" in text and ">>>" in text):
        missing.append("Example")
    return missing


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_public_docstring_has_every_section(name):
    assert not missing_sections(name)


@pytest.mark.parametrize(
    "name", [name for name, public in DOCUMENTED.items() if ">>>" in (public.__doc__ or "")]
)
def test_code_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"np": np, "qml": qml, "ge": ge}
    test = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, scope, name, None, 0)
    failed = doctest.DocTestRunner().run(test).failed
    pyplot.close("all")
    assert not failed
