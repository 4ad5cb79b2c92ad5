"""Explicit arguments win, columns go by whole names, and no column is dropped silently."""

import string
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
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
        ["AVA", "RIM", "ALL"],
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
        (EDGES.to_csv(), {"convention": "pre_post"}, "convention= declares a matrix"),
        ("source,target,weight_sigma\n0,1,50\n1,0,40", {}, "no column 'weight'.*columns="),
        ("u,v,source_x,target_x,weight\n0,1,3,4,.5", {}, "no column 'target'"),
        ("source,goal,weight\na,b,1\nb,a,2", {}, "no column 'target'"),
        ("source,goal,weight\n0,1,1\n1,0,2", {}, "no column 'target'"),
        ("one,two,weight,kind\n0,1,1,x\n1,0,2,y", {}, "no column 'source'"),
        ("source,target,weight\n0,1,1\n1,NA,2", {}, "line 3 has no target"),
        (",E,I,Th\nE,1,2,3\nI,4,5,6", {}, "the column 'Th' has no row"),
        (",E,I\nE,1,2\nI,4,5\nTh,3,6", {}, "the row 'Th' has no column"),
        (",1,2,3\n1,.1,.2,.3\n2,.4,.5,.6", {}, "the column '3' has no row"),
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
        "pre_gid,post_gid,weight_mV",
        "type_pre,type_post,mean_weight",
        "Presynaptic neuron,Postsynaptic neuron,Synaptic strength (nS)",
    ],
)
def test_whole_names(load, header):
    assert load(header + "\na,b,.5\nb,a,.25") == PAIR


@pytest.mark.parametrize(
    "header",
    [
        "weight_norm,delay_msec,source,target",
        "EPSP weight,Delay in ms,pre_unit,post_unit",
        "w_ampa,propagation_delay,source_label,target_label",
        "peak_weight,delay_time,from,to",
        "weight_scaled,dendritic_delay,src,dst",
    ],
)
@pytest.mark.filterwarnings("error")
def test_unambiguous_names_that_release_0_2_read_still_count(tmp_path, header):
    (tmp_path / "w.csv").write_text(header + "\n.5,2,a,b\n.25,3.5,b,a")
    net = lnp.load_network(tmp_path / "w.csv")
    assert (dense(net.weights).tolist(), dense(net.delay).tolist()) == (PAIR, [[0, 3.5], [2, 0]])


def test_i_and_j_need_not_come_first(load):
    with pytest.warns(UserWarning, match="i is taken as the source"):
        assert load("weight,delay,i,j\n.5,2,0,1\n.25,2,1,0") == PAIR


@pytest.mark.parametrize(
    "extra",
    [
        {"sign": [1, -1]},
        {"nsyns": [1, 2], "kind": ["E", "I"]},
        {"weight_sigma": [50, 40]},
        {"latency": [2, 3], "delay_std": [0.1, 0.2]},
        {"delay_steps": [15, 15]},
    ],
)
def test_one_warning_names_the_unused_columns(tmp_path, extra):
    edges = EDGES.assign(**extra, same=7, note=["x", "y"]).rename(columns={"weight": "syn_weight"})
    edges.to_csv(tmp_path / "w.csv")
    for given in edges, tmp_path / "w.csv":
        with pytest.warns(UserWarning, match="none is a delay; columns=.*pandas") as caught:
            net = lnp.load_network(given)
        assert len(caught) == 1 and str([*extra]) in str(caught[0].message)
        assert (dense(net.weights).tolist(), net.longest_delay) == (PAIR, 0)
        lnp.load_network(given, columns={"weight": "syn_weight"})


def test_a_dataframe_of_edges():
    edges = EDGES.assign(delay=[2, 3.5])
    for frame in edges, edges[::-1], edges.set_index(["source", "target"]):
        net = lnp.load_network(frame, baseline={"b": 0.2, "a": 0.1})
        assert (net.labels, dense(net.weights).tolist()) == (("a", "b"), PAIR)
        assert dense(net.delay).tolist() == [[0, 3.5], [2, 0]]
    bare = pd.DataFrame([(0, 1, 2), (1, 0, 3)])
    assert dense(lnp.load_weights(bare, columns=[0, 1, 2])).tolist() == [[0, 3], [2, 0]]
    exact = EDGES.assign(source=["#x", "NA"], target=["NA", "#x"], weight=[1 / 3, 1e-300])
    assert dense(lnp.load_weights(exact)).tolist() == [[0, 1e-300], [1 / 3, 0]]
    for frame, message in (EDGES.iloc[:, 1:], "no column 'source'"), (EDGES.shift(), "no source"):
        with pytest.raises(ValueError, match=message):
            lnp.load_weights(frame.assign(x=1))


def test_senders_in_rows_are_refused_in_a_dataframe_as_in_its_file(load):
    ids = pd.Index([11, 25])
    frame = pd.DataFrame(PAIR, ids.rename("bodyId_pre"), ids.rename("bodyId_post"))
    for read in lnp.Network, lnp.load_network, lambda frame: load(frame.to_csv()):
        with pytest.raises(ValueError, match="rows are senders"):
            read(frame)
    for net in lnp.Network(frame.T), lnp.load_network(frame, convention="pre_post"):
        assert (net.labels, net.weights.T.tolist()) == ((11, 25), PAIR)


def test_na_is_a_name_among_names(load):
    assert load("source,target,weight\nDA,NA,.5\nNA,DA,.25") == PAIR
    with pytest.warns(UserWarning, match="'NA' is taken as a name"):
        load("source,target,weight\nDA,NA,1")
    assert load("source,target,weight\nDA,NA,1", neurons=["DA", "NA"]) == [[0, 0], [1, 0]]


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
    with pytest.warns(UserWarning, match="also reads as labels"):
        assert load(text) == load(text, convention="post_pre")


def test_no_edge_is_lost_or_shifted(load):
    assert load("a,b,.5,E\nb,a,.25,I", columns=[0, 1, 2]) == PAIR
    assert load("note,source,target,weight,x\n,a,b,.5,1\n,b,a,.25,1") == PAIR


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "w.csv").write_text(",é,ß\né,0,–1\nß,2,0", encoding=encoding)
    weights, labels = lnp.load_weights(tmp_path / "w.csv", return_labels=True)
    assert (weights.tolist(), labels) == ([[0, -1], [2, 0]], ["é", "ß"])


@pytest.mark.parametrize("stored", ["", "0", "0.5"])
def test_formulas_count_only_if_they_were_calculated(tmp_path, stored):
    """openpyxl stores no value with a formula, and XlsxWriter stores 0."""
    book = openpyxl.Workbook()
    formulas = book.create_sheet("weights")
    for row in [10, 20], [30, 40]:
        book.active.append(row)
        formulas.append(["=1/2", "=2/4"])
    book.save(tmp_path / "typed.xlsx")
    path = tmp_path / "w.xlsx"
    with zipfile.ZipFile(tmp_path / "typed.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            new.writestr(name, xml.replace("<v></v>", f"<v>{stored}</v>"))
    assert lnp.load_weights(path, variable="Sheet").tolist() == [[10, 20], [30, 40]]
    if stored == "0.5":
        assert lnp.load_weights(path, variable="weights").tolist() == [[0.5, 0.5]] * 2
        return
    for variable in None, "weights":
        with pytest.raises(ValueError, match="'weights' has uncalculated formulas"):
            lnp.load_weights(path, variable=variable)
