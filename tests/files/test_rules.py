"""Explicit arguments win, columns go by whole names, and no column is dropped silently."""

import ast
import re
import string
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("error")
PAIR = [[0, 0.25], [0.5, 0]]
EDGES = pd.DataFrame({"source": ["a", "b"], "target": ["b", "a"], "weight": [0.5, 0.25]})


def dense(matrix):
    return sparse.csr_array(matrix).toarray()


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "w.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dense(lnp.load_weights(path, **options)).tolist()

    return load


@pytest.mark.parametrize(
    "names",
    [
        string.ascii_uppercase,
        string.ascii_lowercase,
        ["i", "j", "w"],
        ["sender", "receiver"],
        ["pre", "post", "weight", "delay"],
        ["DA", "NA"],
    ],
)
def test_no_name_of_a_neuron_changes_a_matrix(load, names):
    values = np.random.default_rng(0).integers(1, 40, (len(names), len(names)))
    text = pd.DataFrame(values, [*names], [*names]).to_csv()
    assert load(text) == load(text, convention="post_pre") == values.tolist()
    assert load(text, convention="pre_post") == values.T.tolist()
    if len(names) == 26:
        assert load(pd.DataFrame(values, columns=[*names]).to_csv(index=False)) == values.tolist()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,1\n2,0", {"variable": "W"}, "variable= does not apply"),
        ("0,1\n2,0", {"sum_duplicates": True}, "sum_duplicates= does not apply"),
        ("0,1\n2,0", {"neurons": 2}, "neurons= does not apply"),
        (EDGES.to_csv(), {"convention": "pre_post", "columns": [1, 2, 3]}, "columns= does not"),
        (EDGES.to_csv(), {"convention": "pre_post"}, "'a' is not a finite number"),
        ("source,target,weight_sigma\n0,1,50\n1,0,40", {}, "no column 'weight'.*columns="),
        ("u,v,source_x,target_x,weight\n0,1,3,4,.5", {}, "header that names source.*columns="),
        ("source,goal,weight\na,b,1\nb,a,2", {}, "header that names source.*columns="),
        ("source,goal,weight\n0,1,1\n1,0,2", {}, "header that names source.*columns="),
        ("one,two,weight,kind\n0,1,1,x\n1,0,2,y", {}, "header that names source.*columns="),
        ("source,target,weight\n0,1,1\n1,NA,2", {}, "line 3.*missing source or target"),
        (",E,I,Th\nE,1,2,3\nI,4,5,6", {}, "2 rows of 4 cells.*no square matrix"),
        (",E,I\nE,1,2\nI,4,5\nTh,3,6", {}, "3 rows of 3 cells.*no square matrix"),
        (",1,2,3\n1,.1,.2,.3\n2,.4,.5,.6", {}, "3 rows of 4 cells.*no square matrix"),
    ],
)
def test_errors_name_the_argument_or_the_column(load, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(text, **options)


@pytest.mark.parametrize("options", [{"variable": "W"}, {"decimal": ","}])
def test_a_binary_file_refuses_what_cannot_apply(tmp_path, options):
    np.save(tmp_path / "w.npy", PAIR)
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        lnp.load_weights(tmp_path / "w.npy", **options)


@pytest.mark.parametrize(
    "header",
    [
        "source_node_id,target_node_id,syn_weight",
        "bodyId_pre,bodyId_post,weight",
        "pre_root_id,post_root_id,syn_count",
        "PRE ID,Post-ID,Strength (nS)",
        "from,to,w",
    ],
)
def test_whole_names(load, header):
    assert load(header + "\na,b,.5\nb,a,.25") == PAIR


def test_any_other_name_goes_through_columns(load):
    text = "type_pre,type_post,peak_weight\na,b,.5\nb,a,.25"
    with pytest.raises(ValueError, match="columns="):
        load(text)
    assert load(text, columns=["type_pre", "type_post", "peak_weight"]) == PAIR
    assert (
        load("Contact area table\npre,post,area\na,b,.5\nb,a,.25", columns={"weight": "area"})
        == PAIR
    )


@pytest.mark.parametrize(
    "extra",
    [
        {"sign": [1, -1]},
        {"Sign": ["+", "-"]},
        {"latency": [3, 3]},
        {"nsyns": [None, 2]},
        {"type": ["inh", "inh"]},
        {"nt_type": ["ACH", "GABA"]},
        {"is_inhibitory": [False, True]},
    ],
)
def test_an_unused_column_is_refused_with_the_argument_to_paste(tmp_path, extra):
    edges = EDGES.assign(note=["x", "y"], empty=None, **extra)
    edges.to_csv(tmp_path / "w.csv")
    for given in edges, tmp_path / "w.csv":
        with pytest.raises(ValueError, match=f"{next(iter(extra))!r} is not used") as caught:
            lnp.load_network(given)
        columns = ast.literal_eval(re.search("columns=({.*?})", str(caught.value))[1])
        assert dense(lnp.load_network(given, columns=columns).weights).tolist() == PAIR


def test_labels_align_a_dataframe_as_they_do_in_a_network():
    for read in lnp.Network, lnp.load_network:
        assert read(pd.DataFrame(PAIR), labels=[1, 0]).weights.T.tolist() == PAIR


def test_a_dataframe_of_edges():
    edges = EDGES.assign(delay=[2, 3.5])
    for frame in edges, edges[::-1], edges.set_index(["source", "target"]):
        net = lnp.load_network(frame, baseline={"b": 0.2, "a": 0.1})
        assert (net.labels, dense(net.weights).tolist()) == (("a", "b"), PAIR)
        assert dense(net.delay).tolist() == [[0, 3.5], [2, 0]]
    bare = pd.DataFrame([(0, 1, 2), (1, 0, 3)])
    assert dense(lnp.load_weights(bare, columns=[0, 1, 2])).tolist() == [[0, 3], [2, 0]]
    exact = EDGES.assign(source=["#x", "y"], target=["y", "#x"], weight=[1 / 3, 1e-300])
    assert dense(lnp.load_weights(exact)).tolist() == [[0, 1e-300], [1 / 3, 0]]
    for frame, message in (EDGES.iloc[:, 1:], "no column 'source'"), (EDGES.shift(), "line 2"):
        with pytest.raises(ValueError, match=message):
            lnp.load_weights(frame)


def test_senders_in_rows_are_refused_in_a_dataframe_as_in_its_file(load):
    ids = pd.Index([11, 25])
    frame = pd.DataFrame(PAIR, ids.rename("bodyId_pre"), ids.rename("bodyId_post"))
    for read in lnp.Network, lnp.load_network, lambda frame: load(frame.to_csv()):
        with pytest.raises(ValueError, match="rows are senders"):
            read(frame)
    for net in lnp.Network(frame.T), lnp.load_network(frame, convention="pre_post"):
        assert (net.labels, net.weights.T.tolist()) == ((11, 25), PAIR)


def test_na_is_a_name_only_if_neurons_lists_it(load):
    with pytest.raises(ValueError, match=r"'NA', a missing source or target.*neurons=\["):
        load("source,target,weight\nDA,NA,1")
    assert load("source,target,weight\nDA,NA,1", neurons=["DA", "NA"]) == [[0, 0], [1, 0]]


@pytest.mark.parametrize("kind", ["float32", "Float32", "category", "float64"])
def test_float_ids_are_refused_beyond_their_precision(kind):
    dtype = np.dtype("float64" if kind == "float64" else "float32")
    limit = 2 ** (np.finfo(dtype).nmant + 1)

    def edges(ids):
        return EDGES.assign(source=pd.Series(ids).astype(dtype).astype(kind), target=ids[::-1])

    weights, labels = lnp.load_weights(edges([limit - 2, limit - 1]), return_labels=True)
    assert (dense(weights).tolist(), labels) == (PAIR, [limit - 2, limit - 1])
    for neurons in None, [limit, limit + 1]:
        with pytest.raises(ValueError, match=f"line 2 has an id beyond the precision of {dtype}"):
            lnp.load_weights(edges([limit, limit + 1]), neurons=neurons)


def test_long_ids_keep_their_digits_beside_empty_rows_and_other_types(tmp_path):
    a, b = 720575940600000001, 2**63 + 1
    for rows in f"{a},{b},.5\n\n{b},{a},.25", f"{a},{b},.5\n{a},{a},0", f"{a}.0,{b},.5":
        (tmp_path / "w.csv").write_text("pre,post,weight\n" + rows)
        weights, labels = lnp.load_weights(tmp_path / "w.csv", return_labels=True)
        assert (weights[1, 0], labels) == (0.5, [a, b])


@pytest.mark.parametrize("function", ["sum", "mean"])
@pytest.mark.parametrize("name", ["All", "ALL"])
def test_the_margins_of_a_pivot_table_are_no_neuron(load, function, name):
    table = EDGES.pivot_table("weight", "source", "target", function, 0, True, margins_name=name)
    with pytest.raises(ValueError, match="is a total"):
        load(table.to_csv(), convention="pre_post")


def test_rounded_totals_are_no_neuron_either(load):
    table = pd.DataFrame(np.random.default_rng(0).random((4, 4)), [*"abcd"], [*"abcd"])
    table["Total"] = table.sum(axis=1)
    table.loc["Total"] = table.sum()
    with pytest.raises(ValueError, match="is a total"):
        load(table.to_csv(float_format="%.2f"), convention="post_pre")


@pytest.mark.parametrize(
    "text", ["0,1,2\n.1,.2,.3\n.4,.5,.6", "1,2,3\n.1,.2,.3\n.4,.5,.6", "0,.1,.2\n1,.3,.4\n2,.5,.6"]
)
def test_a_running_number_is_not_silently_weights(load, text):
    with pytest.raises(ValueError, match="also reads as labels"):
        load(text)
    assert np.shape(load(text, convention="post_pre")) == (3, 3)


def test_no_edge_is_lost_or_shifted(load):
    assert load("a,b,.5,E\nb,a,.25,I", columns=[0, 1, 2]) == PAIR
    assert load("note,source,target,weight,x\n,a,b,.5,u\n,b,a,.25,v") == PAIR
    assert load("one,two,size\na,b,.5\nb,a,.25", columns=[0, 1, 2]) == PAIR
    for first in "a,b,n/a", "a,b,0.5x":
        with pytest.raises(ValueError, match="line 1"):
            load(first + "\nb,a,.25", columns=[0, 1, 2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "w.csv").write_text(",é,ß\né,0,–1\nß,2,0", encoding=encoding)
    weights, labels = lnp.load_weights(tmp_path / "w.csv", return_labels=True)
    assert (weights.tolist(), labels) == ([[0, -1], [2, 0]], ["é", "ß"])


def workbook(path, rows, stored, settings):
    """Each formula stores the next of `stored`; `settings` are the attributes of calculation."""
    book, values = openpyxl.Workbook(), iter(stored)
    for row in rows:
        book.active.append(row)
    book.save(typed := path / "typed.xlsx")
    with zipfile.ZipFile(typed) as old, zipfile.ZipFile(path / "w.xlsx", "w") as new:
        for name in old.namelist():
            xml = re.sub(
                "<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", old.read(name).decode()
            )
            new.writestr(name, re.sub("<calcPr[^>]*>", f"<calcPr {settings}/>", xml))
    return path / "w.xlsx"


@pytest.mark.parametrize(
    ("missing", "settings"),
    [
        ("", ""),  # as openpyxl leaves a formula
        ("", 'calcMode="manual"'),
        ("0", 'fullCalcOnLoad="1"'),  # as XlsxWriter does
        ("0", 'calcMode="manual" calcOnSave="0"'),
    ],
)
def test_one_needed_formula_without_a_value_is_refused(tmp_path, missing, settings):
    header = ["source", "target", "weight", "note"]
    for rows in (
        [[0, "=1/4"], ["=1/2", 0]],
        [header, ["a", "b", "=1/4"], ["b", "a", "=1/2"]],
        [header, ["a", "b", "=1/4"], ["=B2", "a", 0.5]],
    ):
        with pytest.raises(ValueError, match="uncalculated formulas"):
            lnp.load_weights(workbook(tmp_path, rows, [0.25, missing], settings))
    rows = [header, ["a", "b", "=1/2", "=A2"], ["b", "a", 0.25]]
    path = workbook(tmp_path, rows, [0.5, missing], settings)
    assert dense(lnp.load_weights(path, columns=header[:3])).tolist() == PAIR


def test_calculated_formulas_count_with_their_values(tmp_path):
    path = workbook(tmp_path, [["=1-1", "=1/4"], [0.5, 0]], [0, 0.25], 'calcMode="manual"')
    assert lnp.load_weights(path).tolist() == PAIR
