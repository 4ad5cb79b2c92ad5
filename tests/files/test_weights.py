import csv
import gzip
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import lnp_helpers as lnp

W = np.array([[0, 0.12, -0.5], [0.1, 0, -0.25], [1.5, 0.002, 0]])
PLAIN = "0,0.12,-0.5\n0.1,0,-0.25\n1.5,0.002,0\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
LABELLED = ",a,b,c\na,0,0.12,-0.5\nb,0.1,0,-0.25\nc,1.5,0.002,0\n"
EDGES = pd.DataFrame(
    [(j, i, W[i, j]) for i, j in np.argwhere(W)], columns=["source", "target", "weight"]
)
NAMES = ["cell 1", "cell 2", "cell 10"]
NAMED = pd.DataFrame(W, NAMES, NAMES)

pytestmark = pytest.mark.filterwarnings("error")


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.fixture
def load(tmp_path):
    def load(content, name="w=2.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return dense(lnp.load_weights(tmp_path / name, **options))

    return load


WRITERS = {
    "w.npy": np.save,
    "dense.npz": lambda path, w: np.savez(path, weights=w, baseline=np.ones(3), tau=10.0),
    "sparse.npz": lambda path, w: sparse.save_npz(path, sparse.csc_matrix(w)),
    "dense.mat": lambda path, w: io.savemat(path, {"W": w, "tau": 10.0, "note": "text"}),
    "sparse.mat": lambda path, w: io.savemat(path, {"W": sparse.csc_matrix(w)}),
    "dense.mtx": io.mmwrite,
    "sparse.mtx": lambda path, w: io.mmwrite(path, sparse.coo_matrix(w)),
    "w.txt": lambda path, w: np.savetxt(path, w, header="3 neurons, seed 1"),
    "w.txt.gz": np.savetxt,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_in_each_convention(tmp_path, name):
    WRITERS[name](tmp_path / name, W)
    weights = lnp.load_weights(tmp_path / name)
    assert sparse.issparse(weights) == name.startswith("sparse")
    assert np.array_equal(dense(weights), W)
    assert np.array_equal(dense(lnp.load_weights(tmp_path / name, convention="pre_post")), W.T)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("title", ["", "Weights of run 3, second try\n\n", "Run 3\n"])
def test_whatever_pandas_writes(load, separator, decimal, title):
    options = {"sep": separator, "decimal": decimal}
    for frame in (pd.DataFrame(W), NAMED, NAMED.rename_axis("neuron")):
        for index in (True, False):
            for header in (True, False):
                text = title + frame.to_csv(index=index, header=header, **options)
                assert np.array_equal(load(text), W), text
    for text in (
        EDGES.to_csv(index=False, **options),
        EDGES[::-1].to_csv(**options, index_label="id"),
        EDGES.to_csv(**options),
    ):
        assert np.array_equal(load(title + text), W), text


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n,,,\n\n"),
        PLAIN.replace(",", " ,\t").replace("-", "−"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        ("sep=;\nGewichte für Netz 2;;\n;;\n" + GERMAN).encode("cp1252"),
        "Title,,,\n" + "".join(f",{line}\n" for line in PLAIN.split()),
        "  0.0    0.12\t-0.5\n  0.1    0      -0.25\n  1.5    2D-3    0\n",
        '"V1" "V2" "V3"\n"1" 0 0.12 -0.5\n"2" 0.1 0 -0.25\n"3" 1.5 0.002 0\n',
        NAMED.iloc[:, [2, 0, 1]].to_csv(),
        pd.DataFrame(W, [7, 3, 9], [7, 3, 9]).iloc[:, ::-1].to_csv(),
        pd.DataFrame(W).to_string(),
        gzip.compress(PLAIN.encode()),
        "%%MatrixMarket matrix array real general\n3 3\n" + "\n".join(map(str, W.T.flat)),
        EDGES[["weight", "target", "source"]].assign(delay=1.5, roi="a").to_csv(index=False),
        EDGES.set_axis(["Pre ID", "Post ID", "Weight (mV)"], axis=1).to_csv(index=False),
        "# columns = ['i', 'j', 'weight']\n" + EDGES.to_csv(sep="\t", header=False, index=False),
        EDGES.to_csv(sep=" ", header=False, index=False),
        "".join(f"{j} {i} {{'weight': np.float64({w})}}\n" for j, i, w in EDGES.itertuples(False)),
        EDGES.assign(note="x;y|z").to_csv(index=False),
        EDGES.to_csv(index=False) + "#0,0,9\n# 1,1,9\n",
        NAMED.rename_axis("post").rename_axis("pre", axis=1).iloc[:, ::-1].to_csv(),
        NAMED.rename(columns=lambda name: name.replace(" ", ".")).iloc[:, ::-1].to_csv(),
        "x,c,b,a\npost\na,-0.5,0.12,0\nb,-0.25,0,0.1\nc,0,0.002,1.5\n",
        "#" + pd.DataFrame(W, [*"abc"], [*"abc"]).iloc[:, ::-1].to_csv(),
        pd.DataFrame(W, ["#1", "#2", "#3"], ["#1", "#2", "#3"]).to_csv(quoting=csv.QUOTE_ALL),
        "pre post weight\n" + EDGES.to_csv(sep="\t", header=False, index=False),
        "Weights from A to B\n" + EDGES.to_csv(sep=" ", index=False),
        "# weights from pre to post\n" + PLAIN.replace(",", " "),
        "source target weight\n" + EDGES.rename(lambda k: k + 1).to_csv(sep=" ", header=False),
        "# source target weight\n" + EDGES.astype(float).to_csv(sep=" ", header=False, index=False),
        EDGES[:3].to_csv(index=False) + EDGES[3:].to_csv(index=False),
    ],
    ids=lambda content: "",
)
def test_text_as_people_save_it(load, content):
    assert np.array_equal(load(content), W)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("1,2\n3,4\n5,6\n", "square only without its first row"),
        ("1,2,3\n4,5,6\n", "square only without its first column"),
        ("0,1,.5,1\n1,0,.5,1\n1,2,.5,1\n2,0,.5,1\n2,1,.5,1\n", "edge list needs a header"),
        ("a,b,n\n11,25,4\n25,11,5\n11,37,7\n", "also reads as 3 edges.*convention=.*columns="),
        ("n1,n2,size\n0,1,.5\n1,0,.3\n", "also reads as 2 edges"),
        ("u,v,x\na,b,.5\nb,a,1\n", "columns="),
        (",x,y\nu,1,2\nv,3,4\n", "different neurons"),
        (",I1,I2\nE1,1,2\nE2,3,4\n", "different neurons"),
        (",b,a,c,d\n" + LABELLED[7:], "line 1.*column labels"),
        (",post_a,post_b\npre_a,0,1\npre_b,2,0\n", "label both alike"),
        ('source,target,weight,note\n0,1,1,"x\n1,0,1,y\n', "EOF inside string starting at row"),
        ("source,target,weight\n1.22414E+09,5.81303E+09,1\n", "line 2.*spreadsheet rounded"),
        ("pre_id,pre,post_id,weight\n0,0,1,1\n", "columns="),
        ("# dst src value\n0 1 .5\n1 2 .5\n2 3 .5\n3 0 .5\n", "no column 'weight'"),
        ("1,2,3\n\n4,5\n7,8,9\n", "line 3 has an empty cell"),
        ("1,2\n4,5,6\n7,8,9\n", "line 1 has an empty cell"),
        ("1,,3\n4,5,6\n7,8,9\n", "line 1 has an empty cell"),
        ("x,2,3\n4,5,6\n7,8,9\n", "line 1: 'x'"),
        ("#REF!,2\n4,5\n", "line 1: '#REF!'"),
        ("1,2\n3,nan\n", "line 2: 'nan'.*np.nan_to_num"),
        ("1,2\n3,1_0\n", "line 2: '1_0'"),
        ("0,5;1\n1;0.5\n", "both commas and points.*decimal="),
        ("0\t1,500\n2\t0\n", "decimals or for thousands.*decimal="),
        ("0,5\n", "decimal=','"),
        ("0,1,0.5\n1,0,0.3\n", "edge list needs a header"),
        (LABELLED.replace("0.12", "n/a"), "line 2: 'n/a'"),
        (LABELLED.replace("c,1.5", "d,1.5"), "the row 'd' has no column"),
        (LABELLED + "Total,1.6,0.122,-0.75\n", "square"),
        (",a,b\na,0,1\nb,2,3\nc,4,5\n", "square"),
        (pd.DataFrame(W[:, :2]).to_csv(), "square"),
        (pd.DataFrame(W[:, :2], columns=["a", "b"]).to_csv(), "label '' is a total or missing"),
        (pd.DataFrame(W[:2]).to_csv(), "square"),
        ("post_a,post_b\n0,1\n2,0\n", "rows are senders"),
        ("pre_a,0,1\npre_b,2,0\n", "rows are senders"),
        ("0\t\t1\n2\t\t0\n", "empty cell|square"),
        ("source" + LABELLED, "rows are senders"),
        ("source,target\n0,1\n", "no column 'weight'"),
        ("source,target,weight\n0,1,0,5\n", "line 2 has more than 3 cells"),
        ("source,target,weight\n0,1,1\n1,0,\n", "line 3 has an empty cell"),
        ("source,target,weight\n0,1,1\n#N/A,0,1\n", "line 3.*missing source"),
        ("source,target,weight\n0,1,1\n1,0,1\n0,1,2\n", "lines 2 and 4"),
        ("source,target,weight\n0,1,1\n0,-1,1\n", "line 3 has the neuron -1"),
        ("source,target,weight\n0,1,1\n0,0.5,1\n", "line 3 has the neuron '0.5'"),
        ("source,target,weight\n0,1,1\nl,0,1\n", "line 3.*'l', a name among numbers"),
    ],
)
def test_a_fault_is_an_error_that_names_the_cause(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


def test_options_settle_each_ambiguity(load):
    assert load("0\t1,500\n2\t0\n", decimal=",")[0, 1] == 1.5
    assert load("0\t1,500\n2\t0\n", decimal=".")[0, 1] == 1500
    assert load("0,1\n2,3\n").tolist() == [[0, 1], [2, 3]]
    assert load('"0,5",1\n2,"1,5"', decimal=",").tolist() == [[0.5, 1], [2, 1.5]]
    assert load("0,5\n", decimal=",").tolist() == load("0.5").tolist() == [[0.5]]
    assert np.array_equal(load("source" + LABELLED, convention="pre_post"), W.T)
    assert load("source,target,weight\n0,1,1\n0,1,2\n", sum_duplicates=True)[1, 0] == 3
    assert load("source,target,weight\n0,1,1\n", neurons=4).shape == (4, 4)


def test_an_edge_list_that_counts_from_one(load):
    text = (EDGES + np.array([1, 1, 0])).to_csv(index=False)
    with pytest.raises(ValueError, match=r"neurons=range\(1, 4\).*neurons=4"):
        load(text)
    assert np.array_equal(load(text, neurons=4), np.pad(W, (1, 0)))
    for neurons in (range(1, 4), "range(1, 4)", [1, 2, 3], "listed"):
        assert np.array_equal(load(text, neurons=neurons), W)


def test_named_neurons_are_sorted_naturally_and_returned(tmp_path):
    rename = dict(enumerate(NAMES))
    named = EDGES.assign(source=EDGES.source.map(rename), target=EDGES.target.map(rename))
    named[::-1].to_csv(tmp_path / "w.csv", index=False)
    weights, labels = lnp.load_weights(tmp_path / "w.csv", return_labels=True)
    assert labels == NAMES
    assert np.array_equal(weights.toarray(), W)


def test_database_ids_do_not_make_a_huge_matrix(load):
    weights = load("pre,post,weight\n720575940600000001,720575940600000002,3\n")
    assert weights.tolist() == [[0, 0], [3, 0]]


def test_several_matrices_need_a_choice(tmp_path):
    np.savez(tmp_path / "w.npz", before=W, after=2 * W)
    with pytest.raises(ValueError, match=r"before, after.*variable="):
        lnp.load_weights(tmp_path / "w.npz")
    assert np.array_equal(lnp.load_weights(tmp_path / "w.npz", variable="after"), 2 * W)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "objects.npy", W.astype(object))
    np.savez(tmp_path / "objects.npz", w=W.astype(object))
    for name in ("w.pkl", "w.npy"):
        (tmp_path / name).write_bytes(pickle.dumps(W))
    monkeypatch.setattr(pickle, "load", lambda *args, **options: pytest.fail("unpickled"))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickle"):
            lnp.load_weights(path)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "w.txt"])
def test_a_truncated_file_is_an_error_that_names_it(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, W)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match=name):
        lnp.load_weights(path)


@pytest.mark.parametrize("matrix", [W[:2], W * 1j, np.where(W, W, np.nan), W[0]])
def test_a_binary_file_must_hold_a_real_square_matrix(tmp_path, matrix):
    np.save(tmp_path / "w.npy", matrix)
    with pytest.raises(ValueError, match=r"w\.npy: weights must"):
        lnp.load_weights(tmp_path / "w.npy")


def test_a_table_that_also_reads_as_edges_is_settled_by_an_argument(load):
    text, edges = "0 1 .5\n1 2 .25\n2 0 2\n", [[0, 0, 2], [0.5, 0, 0], [0, 0.25, 0]]
    with pytest.raises(ValueError, match=r"also reads as 3 edges.*convention=.*columns="):
        load(text)
    assert load(text, convention="post_pre")[0].tolist() == [0, 1, 0.5]
    assert load(text, columns=[0, 1, 2]).tolist() == edges
    assert load(text, columns=[1, 0, 2]).T.tolist() == edges
    assert load("a b n\n" + text, columns=["a", "b", "n"]).tolist() == edges
    for plain in (np.eye(3), 1 - np.eye(3), np.ones((3, 3))):
        assert np.array_equal(
            load(pd.DataFrame(plain, columns=[*"abc"]).to_csv(index=False)), plain
        )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("bodyId_pre,bodyId_post,weight,type_pre,type_post", "{},{},{},KC,KC"),
        ("pre_root_id,post_root_id,neuropil,syn_count", "{},{},AL_L,{}"),
        ("post_pt_root_id,pre_pt_root_id,syn_count", "{1},{0},{2}"),
    ],
)
def test_the_columns_of_connectome_databases(load, header, row):
    rows = [row.format(*edge) for edge in [(11, 25, 4), (25, 11, 5), (11, 37, 7)]]
    assert load("\n".join([header, *rows])).tolist() == [[0, 5, 0], [4, 0, 0], [7, 0, 0]]


def test_i_and_j_are_ambiguous_outside_pynn(load):
    with pytest.raises(ValueError, match="columns="):
        load("i,j,w\n0,1,2\n")
    assert load("i,j,w\n0,1,2\n", columns={"source": "j", "target": "i"})[0, 1] == 2


def test_edges_without_weights_can_be_counted(load):
    text = "pre,post\na,b\na,b\nb,a\n"
    assert load(text, columns={"weight": None}, sum_duplicates=True).tolist() == [[0, 1], [2, 0]]


def test_where_chooses_between_kinds_of_edge(load):
    text = "Source,Target,Weight,Type,Age\na,b,1,chemical,1\nb,a,2,chemical,2\na,b,4,gap,1.0\n"
    with pytest.raises(ValueError, match=r"lines 2 and 4.*where=.*sum_duplicates=True"):
        load(text, columns=[0, 1, 2])
    with pytest.raises(ValueError, match="'Age' is not used"):
        load(text, where={"type": "chemical"})
    assert load(text, where={"type": "chemical"}, columns=[0, 1, 2]).tolist() == [[0, 2], [1, 0]]
    assert load(text, where={"Type": ["chemical", "gap"], "Age": 1}, sum_duplicates=True)[1, 0] == 5
    with pytest.raises(ValueError, match=r"where={'Type': \['Chemical', 'chemical'\]}"):
        load(text + "b,b,1,Chemical,1\n", where={"Type": "chemical", "Age": 1})
    for where, message in [({"Type": "chem"}, "only chemical, gap"), ({"Kind": 1}, "'Kind'")]:
        with pytest.raises(ValueError, match=message):
            load(text, where=where)
    with pytest.raises(ValueError, match="where="):
        load(PLAIN, where={"Type": "gap"})


def test_names_are_neither_lost_nor_split_silently(load):
    assert load("source,target,weight\n\xe9,y,1\ny,e\u0301,2\n").shape == (2, 2)
    with pytest.raises(ValueError, match="line 2 may be a remark"):
        load("source,target,weight\n#x,y,1\ny,z,2\n")
    assert load('source,target,weight\n"#x",y,1\ny,z,2\n').sum() == 3
    assert load(",B,A\na,1,0\nb,0,2\n").tolist() == [[0, 1], [2, 0]]


@pytest.mark.parametrize("neurons", [10**9, range(10**9), range(10**30), 0, [], "all"])
def test_absurd_neurons_are_refused_before_the_file_is_opened(neurons):
    with pytest.raises(ValueError, match="neurons must"):
        lnp.load_weights("absent.csv", neurons=neurons)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("kind", [np.array, sparse.coo_array])
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, kind):
    matrix = {"general": W, "symmetric": W + W.T + np.eye(3), "skew-symmetric": W - W.T}[symmetry]
    io.mmwrite(tmp_path / "w.mtx", kind(matrix), symmetry=symmetry)
    assert np.array_equal(dense(lnp.load_weights(tmp_path / "w.mtx")), matrix)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("real general\n2 2 1\n1 2 0,25 ", [[0, 0.25], [0, 0]]),
        ("pattern symmetric\n% a remark\n2 2 1\n2 1", [[0, 1], [1, 0]]),
        ("real general\n2 2 1\n1 2 3x\n", "line 3: '3x'"),
        ("real general\n2 2 2\n1 2 3\n1 2 3\n", "line 4 repeats.*sum_duplicates"),
        ("real symmetric\n2 2 2\n1 2 3\n2 1 3\n", "line 3 has its mirror"),
        ("real general\n2 2 1\n0 1 3\n", "line 3 needs indices from 1 to 2"),
        ("real general\n2 2 1\n1 2 3\n2 1 3\n", "announces 1 entries, and 2"),
        ("real general\n1000000000 1000000000 0\n", "number of neurons"),
        ("complex general\n2 2 1\n1 2 3 4\n", "line 1"),
    ],
)
def test_matrix_market_is_checked_cell_by_cell(load, text, right):
    text = "%%MatrixMarket matrix coordinate " + text
    if isinstance(right, list):
        assert load(text).tolist() == right
    else:
        with pytest.raises(ValueError, match=right):
            load(text)


def test_a_scalar_is_never_the_network_beside_anything_else(tmp_path):
    io.savemat(path := tmp_path / "w.mat", {"net": {"W": W, "name": "x"}, "tau": 10.0})
    for variable in (None, "net", "net.W"):
        assert np.array_equal(lnp.load_weights(path, variable=variable), W)
    io.savemat(path, {"rates": np.ones(3), "tau": 10.0})
    with pytest.raises(ValueError, match="variable= among rates, tau"):
        lnp.load_weights(path)


def test_small_integers_add_up_as_floats(tmp_path):
    sparse.save_npz(tmp_path / "w.npz", sparse.coo_array((np.int8([90, 90]), ([0, 0], [0, 0]))))
    assert lnp.load_weights(tmp_path / "w.npz")[0, 0] == 180


def test_mat_files_that_are_text(load):
    octave = "# name: W\n# type: matrix\n# rows: 3\n# columns: 3\n" + PLAIN.replace(",", " ")
    assert np.array_equal(load(PLAIN.replace(",", "  "), "w.mat"), W)
    assert np.array_equal(load(octave, "w.mat"), W)
    with pytest.raises(ValueError, match=r"Octave.*-v7"):
        load(octave + "\n# name: tau\n# type: scalar\n10\n", "w.mat")


@pytest.mark.parametrize("version", [b"7.3", b"7.0"])
def test_matlab_7_3(tmp_path, monkeypatch, version):
    with h5py.File(path := tmp_path / "w.mat", "w", userblock_size=512) as file:
        file["net/W"], file["tau"], by_column = W.T, [[10.0]], sparse.csc_array(2 * W)
        file["S/data"], file["S/ir"] = by_column.data, by_column.indices.astype("u8")
        file["S/jc"], file["S"].attrs["MATLAB_sparse"] = by_column.indptr.astype("u8"), 3
    path.write_bytes((b"MATLAB %b MAT-file" % version).ljust(512) + path.read_bytes()[512:])
    assert np.array_equal(lnp.load_weights(path, variable="net"), W)
    assert np.array_equal(lnp.load_weights(path, variable="S").toarray(), 2 * W)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"\[matlab\]"):
        lnp.load_weights(path)


def test_workbooks(tmp_path, monkeypatch):
    with pd.ExcelWriter(path := tmp_path / "w.xlsx") as book:
        pd.DataFrame(W).to_excel(book, sheet_name="bare", index=False, header=False)
        NAMED.iloc[:, ::-1].to_excel(book, sheet_name="named", startrow=2, startcol=1)
        EDGES.to_excel(book, sheet_name="edges")
    for sheet in ("bare", "named", "edges"):
        for decimal in (None, ","):
            assert np.array_equal(dense(lnp.load_weights(path, variable=sheet, decimal=decimal)), W)
    with pytest.raises(ValueError, match=r"bare, named, edges.*variable="):
        lnp.load_weights(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]"):
        lnp.load_weights(path)


def test_a_network_keeps_labels_and_delays(tmp_path):
    (path := tmp_path / "w.csv").write_text("pre,post,weight,delay (ms)\nb,a,1,2\na,b,3,0.5\n")
    net = lnp.load_network(path, baseline={"b": 0.2, "a": 0.1}, gain=lnp.Softplus(), coupling=2)
    assert (net.labels, net.baseline.tolist(), net.gain) == (("a", "b"), [0.1, 0.2], lnp.Softplus())
    assert dense(net.weights).tolist() == [[0, 2], [6, 0]]
    assert dense(net.delay).tolist() == [[0, 2], [0.5, 0]]
    turned = lnp.load_network(path, labels=["b", "a"])
    assert (turned.weights[0, 1], turned.delay[0, 1]) == (3, 0.5)
    assert lnp.load_network(path, delay=4).delay == 4
    with pytest.raises(ValueError, match="'c'"):
        lnp.load_network(path, labels=["a", "c"])
    path.write_text(PLAIN)
    assert lnp.load_network(path).labels is None
    assert lnp.load_network(path, labels=NAMES).labels == tuple(NAMES)
    path.write_text("pre,post,weight,delay\n0,1,1,-2\n")
    with pytest.raises(ValueError, match="line 2 has a negative delay"):
        lnp.load_network(path)


def test_two_delays_of_one_pair_stay_apart(tmp_path):
    (path := tmp_path / "w.csv").write_text("pre,post,w,delay\na,b,1,2\nb,a,3,0\na,b,-4,5\n")
    expected = [[0, 3], [np.exp(-0.6j) - 4 * np.exp(-1.5j), 0]]
    net = lnp.load_network(path, kernel=lnp.ExponentialKernel(2))
    assert net.labels == ("a", "b")
    assert np.allclose(net.transfer(0.3) * (1 + 0.6j), expected)
    with pytest.raises(ValueError, match="lines 2 and 4 both join a to b"):
        lnp.load_weights(path)


@pytest.mark.parametrize("text", ["cell 0,3", "x\n0,3", "0\n0,3", "cell;0,3", "a 1\n7"])
def test_one_neuron_needs_its_label_on_both_sides(load, text):
    with pytest.raises(ValueError, match="one neuron must be a bare number"):
        load(text)


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        (",cell\ncell,3", 3),
        (",0\n0,3", 3),
        (";cell 1\ncell 1;0,3", 0.3),
        ("neuron,7\n7,3", 3),
        ("source target weight\n0 0 0,3", 0.3),
    ],
)
def test_one_neuron_with_one_reading(load, text, weight):
    assert load(text).tolist() == [[weight]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",#1,#2\n#1,0,1\n#2,2,0\n", "one neuron"),
        ("a,b,1\nsource,target,weight\nx,y,2\n", "line 1 may be an edge"),
        ("0,0,1,0.5\n1,1,0,0.2\n2,1,2,0.1\n3,2,0,0.4\n", "also reads as 4 edges"),
        ("0,4,7\n4,0,0.5\n7,0.3,0\n", "first row or column also reads as labels"),
        ("source,target,weight\n0,900000,1\n", "neurons='listed'.*neurons=900001"),
        (",a,All\na,0,1\nAll,2,0\n", "'All' is a total"),
        ("# weight of a target from a source\n" + "0 1 .5\n1 2 .5\n2 3 .5\n3 0 1\n", "columns="),
    ],
)
def test_a_file_with_two_readings_is_refused(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


@pytest.mark.parametrize("convention", [None, "pre_post"])
def test_numbers_on_one_side_alone_may_be_weights(load, convention):
    with pytest.raises(ValueError, match=r"first row \(41, …\); if that holds labels"):
        load("41,17,23\n" + PLAIN, convention=convention)


def test_an_undirected_edge_goes_both_ways(load):
    text = "Source,Target,Type,Id,Label,Weight\na,b,Undirected,0,,2\nb,c,Directed,1,,3\n"
    text += "c,c,Undirected,2,,5\n"
    for options in {}, {"columns": {"weight": "Weight"}}:
        assert load(text, **options).tolist() == [[0, 2, 0], [2, 0, 0], [0, 3, 5]]
    with pytest.raises(ValueError, match="both join"):
        load(text + "b,a,Undirected,3,,2\n")


def test_thousands_are_read_only_where_a_cell_or_the_argument_shows_them(load):
    assert load("1.250,5;0,5\n2;1\n")[0, 0] == load("1,250.5\t0.5\n2\t1\n")[0, 0] == 1250.5
    assert load("1,500;0\n2;1\n")[0, 0] == 1.5
    for text, mark in ("1.000;0,5\n2;1\n", ","), ("1,000\t0.5\n2\t1\n", "."):
        with pytest.raises(ValueError, match="both commas and points"):
            load(text)
        assert load(text, decimal=mark)[0].tolist() == [1000, 0.5]


@pytest.mark.parametrize("rest", ["3", "Run 3, second try\n0"])
def test_a_last_line_of_one_number_is_not_the_network(load, rest):
    for text in EDGES.to_csv(index=False), LABELLED, PLAIN:
        with pytest.raises(ValueError, match="line"):
            load(text + rest)


def test_a_fault_far_below_the_head_is_found(load):
    rows = "source,target,weight\n" + "".join(f"{k},{k + 1},0.5\n" for k in range(300))
    assert load(rows + "\n# done\n,,\n").sum() == 150
    for row in "7,9,x", "7,9,1,5", "7,9", ",9,1", "0,1,2", "#a,9,1":
        with pytest.raises(ValueError, match="303"):
            load(f"{rows}# more\n{row}\n")


def test_a_zip_archive_must_be_unpacked(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "w.zip", "w") as archive:
        archive.writestr("w.csv", PLAIN)
    with pytest.raises(ValueError, match="unpack"):
        lnp.load_weights(path)


def test_nan_for_absent_synapses_names_the_remedy(tmp_path):
    np.save(path := tmp_path / "w.npy", holes := np.where(W, W, np.nan))
    np.savetxt(text := tmp_path / "w.txt", holes)
    for read, given in (lnp.load_weights, path), (lnp.load_weights, text), (lnp.Network, holes):
        with pytest.raises(ValueError, match=r"np\.nan_to_num"):
            read(given)


def test_where_compares_numbers_by_value_and_each_column_with_the_whole_file(load):
    text = "pre,post,w,p,id\na,b,1,1e-3,720575940600000001\nb,a,2,0.001,720575940600000002\n"
    assert load(text, where={"p": 0.001}).sum() == 3
    assert load(text, where={"id": 720575940600000002, "p": 1e-3}).sum() == 2
    with pytest.raises(ValueError, match="no edge that where= keeps"):
        load(text, where={"pre": "a", "w": 2})


@pytest.mark.parametrize(("rows", "columns"), [("pre", "post"), (None, "post"), ("pre", None)])
def test_the_names_of_both_axes_tell_the_direction(load, rows, columns):
    def text(frame, rows, columns):
        named = frame.rename_axis(index=rows, columns=columns if rows else None)
        return pd.concat({"weight" if rows else columns: named}, axis=1).to_csv()

    with pytest.raises(ValueError, match="rows are senders"):
        load(text(NAMED.T, rows, columns))
    assert np.array_equal(load(text(NAMED.T, rows, columns), convention="pre_post"), W)
    assert np.array_equal(load(text(NAMED, columns, rows)), W)


def test_a_far_cell_that_is_only_formatted_costs_nothing(tmp_path):
    with pd.ExcelWriter(tmp_path / "w.xlsx") as writer:
        NAMED.to_excel(writer)
        writer.book.active["XFD100000"].number_format = "0.00"
    assert np.array_equal(lnp.load_weights(tmp_path / "w.xlsx"), W)


@pytest.mark.parametrize("unread", [np.ones((3, 4)), np.ones((3, 3, 5)), sparse.eye_array(3)])
def test_another_square_beside_unreadable_weights_needs_a_choice(tmp_path, unread):
    np.savez(path := tmp_path / "net.npz", W=unread, delays=np.full((3, 3), 2.0))
    with pytest.raises(ValueError, match=r"W may hold the weights.*variable='delays'"):
        lnp.load_weights(path)
    assert (lnp.load_weights(path, variable="delays") == 2).all()


def test_a_pickle_beside_a_matrix_is_harmless_only_if_that_is_named_as_weights(tmp_path):
    np.savez(path := tmp_path / "net.npz", W=W, labels=np.array(NAMES, object))
    assert np.array_equal(lnp.load_weights(path), W)
    np.savez(path, A=sparse.eye_array(3), D=W)
    with pytest.raises(ValueError, match="A may hold the weights"):
        lnp.load_weights(path)


@pytest.mark.parametrize("twin", ["ava", "AVA.", "\uff21\uff36\uff21"])
def test_names_that_differ_only_in_their_typing_need_confirming(load, twin):
    text = f"source,target,weight\nAVA,RIM,1\nRIM,{twin},2\n"
    with pytest.raises(ValueError, match=r"line 3.*beside 'AVA'.*neurons='listed'"):
        load(text)
    assert load(text, neurons="listed").shape == (3, 3)
