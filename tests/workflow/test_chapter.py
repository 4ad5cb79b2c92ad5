import warnings
from types import SimpleNamespace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from papermill.translators import translate_parameters

import lnp_helpers as lnp
from lnp_helpers.workflow.chapter import rendered

DECLARED = """\
duration = 1e5  # ms
n = 10
ws = [0.5, 1]
sizes = (1, 2)
edges = [(0, 1)]
names = ["a"]
animal = {"id": "a", "age": 1}
flag = True
dt = None
annotated: float = 1
by_index = {0: 1.0}
weights_file = ""
figure_dir = ""
"""


@pytest.fixture(autouse=True)
def restored_settings(monkeypatch):
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    with mpl.rc_context():
        yield


@pytest.fixture
def displayed(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda thing, **options: shown.append(thing))
    return shown


@pytest.fixture
def in_jupyterlab(monkeypatch):
    """A kernel whose current request allows `input()`, as JupyterLab's do."""
    kernel = SimpleNamespace(get_parent=lambda: {"content": {"allow_stdin": True}})
    plt.close(plt.figure())  # Matplotlib looks for IPython too, when it chooses its back end
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=kernel))


def run_cells(namespace, *cells):
    for cell in cells:
        namespace.setdefault("_ih", [""]).append(cell)
        exec(cell, namespace)
    return namespace


def injected(**values):
    return run_cells({}, DECLARED, translate_parameters("python3", "python", values))


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("duration", "2e6", 2e6),
        ("duration", 3, 3.0),
        ("n", "2e2", 200),
        ("n", 200.0, 200),
        ("n", "9007199254740993", 9007199254740993),
        ("ws", "[1, 2e-1]", [1.0, 0.2]),
        ("ws", "1,2", [1.0, 2.0]),
        ("ws", ["1e-3"], [0.001]),
        ("ws", 4, [4.0]),
        ("ws", "{AVAL: 1, AVAR: 2e-1}", {"AVAL": 1.0, "AVAR": 0.2}),
        ("ws", {"AVAL": "1e-3"}, {"AVAL": 0.001}),
        ("sizes", "(3, 4)", (3, 4)),
        ("sizes", (3,), (3,)),
        ("annotated", 0.5, 0.5),
        ("by_index", {2: 0.5}, {2: 0.5}),
        ("ws", "{1: 2, '1': 3}", {1: 2.0, "1": 3.0}),
        ("dt", (1, "a"), (1, "a")),
        ("dt", "[(0, 1), (2, 3)]", [(0, 1), (2, 3)]),
        ("dt", "[{1: 0.5}]", [{1: 0.5}]),
        ("dt", "{1: a.csv, 2: b.csv}", {1: "a.csv", 2: "b.csv"}),
        ("edges", "(0, 1), (2, 3)", [(0, 1), (2, 3)]),
        ("animal", {"id": "007", "age": "1e1"}, {"id": "007", "age": 10.0}),
        ("edges", "[(4, 5)]", [(4, 5)]),
        ("names", "[1e3, 007]", ["1e3", "007"]),
        ("names", "(1e3, 2)", ["1e3", "2"]),
        ("flag", "false", False),
        ("dt", "1e-1", 0.1),
        ("dt", "None", None),
        ("weights_file", "w=2.csv", "w=2.csv"),
        ("weights_file", "1e3", "1e3"),
    ],
)
def test_a_value_takes_the_type_of_its_default(name, given, expected):
    namespace = injected(**{name: given})
    assert repr(lnp.Chapter(namespace).parameters[name]) == repr(expected)
    assert repr(namespace[name]) == repr(expected)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("n", 2.5),
        ("n", True),
        ("duration", "long"),
        ("duration", float("inf")),
        ("duration", None),
        ("flag", "maybe"),
        ("ws", "[1, x]"),
        ("ws", "[1, 2"),
        ("weights_file", [1]),
    ],
)
def test_a_value_that_does_not_fit_is_named(name, given):
    with pytest.raises(ValueError, match=f"parameter {name}"):
        lnp.Chapter(injected(**{name: given}))


def test_a_folder_that_arrived_as_a_number_is_text_again():
    namespace = injected(figure_dir=2024)
    with pytest.warns(UserWarning, match="-r figure_dir"):
        lnp.Chapter(namespace)
    assert namespace["figure_dir"] == "2024"


def test_a_misspelt_name_suggests_the_right_one():
    with pytest.raises(ValueError, match=r"'duraton'.*did you mean 'duration'"):
        lnp.Chapter(injected(duraton=1))


def test_running_again_in_a_live_kernel_keeps_the_readers_changes():
    namespace = injected(duration="2e6", n="5")
    lnp.Chapter(namespace)
    run_cells(namespace, "n = 7", "helper = 1", "figure_dir = 'here'", "ws = object()")
    lnp.Chapter(namespace)
    assert (namespace["duration"], namespace["n"]) == (2e6, 7)
    run_cells(namespace, DECLARED.replace("1e5", "3e5"))
    assert lnp.Chapter(namespace).parameters["duration"] == 3e5


def test_warnings_name_no_file():
    lnp.Chapter({})
    assert warnings.formatwarning("Mind!", UserWarning, __file__, 1) == "UserWarning: Mind!\n"


def test_a_warning_of_any_class_shows_as_one():
    lnp.Chapter({})
    careful = type("Careful", (RuntimeWarning,), {})
    assert warnings.formatwarning("Mind!", careful, __file__, 1) == "RuntimeWarning: Mind!\n"


def line(slope=1.0):
    if slope > 2:
        raise ValueError("too steep")
    figure, axes = plt.subplots(figsize=(1, 1), layout="none")
    axes.plot([0, slope])
    return figure


def test_show_displays_once_and_saves_the_same_bytes_each_time(tmp_path, displayed):
    for folder in "ab":
        chapter = lnp.Chapter({"figure_dir": tmp_path / folder})
        figure = line()
        chapter.show(figure, "fig0_line", "A line.")
        assert not plt.fignum_exists(figure.number)
    assert [next(iter(bundle)) for bundle in displayed] == ["image/png", "text/markdown"] * 2
    for name in ("fig0_line.png", "fig0_line.pdf"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert b"CreationDate" not in (tmp_path / "a" / "fig0_line.pdf").read_bytes()


def test_text_stays_editable_in_svg_and_pdf():
    (figure := line()).suptitle("Editable")
    with mpl.rc_context({"svg.fonttype": "path", "pdf.fonttype": 3}):
        assert b">Editable</text>" in rendered(figure, "svg")
        assert b"/CIDFontType2" in rendered(figure, "pdf")  # TrueType, and not outlines
    plt.close(figure)


def test_the_caption_is_the_alt_text(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda *a, **options: shown.append(options))
    lnp.Chapter({}).show(line(), "line", "**Figure 1.** The rate $r$\nrises.")
    assert shown[0]["metadata"]["image/png"]["alt"] == "Figure 1. The rate r rises."


def test_jupyterlab_gets_the_alt_text_as_html(displayed, in_jupyterlab):
    lnp.Chapter({}).show(line(), "line", 'A "line" < 2.')
    assert displayed[0]["text/html"].startswith('<img alt="A &quot;line&quot; &lt; 2." ')
    assert displayed[0]["image/png"] in displayed[0]["text/html"]


def test_show_saves_nothing_without_a_folder(tmp_path, monkeypatch, displayed):
    monkeypatch.chdir(tmp_path)
    lnp.Chapter({"figure_dir": ""}).show(line(), "line")
    assert len(displayed) == 1
    assert not list(tmp_path.iterdir())


def test_record_takes_only_scalars():
    chapter = lnp.Chapter({})
    chapter.record(rate=np.float32(0.5), trusted=np.True_)
    assert repr(chapter.recorded) == "{'rate': 0.5, 'trusted': True}"
    with pytest.raises(TypeError, match="rates must be one real number"):
        chapter.record(rates=np.ones(2))


def test_explore_draws_nothing_when_nobody_watches(displayed):
    lnp.Chapter({}).explore(lambda slope=1.0: pytest.fail("drawn"), slope=(0, 3, 0.5))
    assert "`slope`" in displayed[0]["text/markdown"]
    with pytest.raises(TypeError, match="did you mean 'slope'"):
        lnp.Chapter({}).explore(line, slop=(0, 3, 0.5))


def test_a_slider_redraws_and_reports_errors(displayed, in_jupyterlab):
    lnp.Chapter({}).explore(line, slope=(0.0, 3.0, 0.5))
    slider, notes, image = displayed[0].children
    first = bytes(image.value)
    assert slider.value == 1.0
    slider.value = 2.0
    assert bytes(image.value) != first
    slider.value = 3.0
    assert "too steep" in notes.value
    assert image.layout.visibility == "hidden"
