import pytest

from tvlib.batch import notebooks
from tvlib.batch.grid import read_grid
from tvlib.batch.notebooks import UsageError

GRID = "number: [1e-8, 2]  # two values\ntext: Größe\npoint: [1, 2]\n"
JSON = '{\n\t"number": [1e-8, 2],\n\t"text": "Größe",\n\t"point": [[1, 2]]\n}'


@pytest.fixture
def read(tiny):
    def from_content(content):
        path = tiny.with_name("grid.yaml")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(path, notebooks.load(str(tiny)))

    return from_content


@pytest.mark.parametrize("text", [GRID, JSON])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_grid_reads_the_same_however_it_was_saved(read, text, encoding, newline):
    runs = read(text.replace("\n", newline).encode(encoding))
    assert runs == [{"number": number, "text": "Größe", "point": [1, 2]} for number in (1e-8, 2)]


def test_text_stays_text(read):
    runs = read("text: [no, '1e-8', 1:30, 2026-01-01, x^2, true]")
    assert [run["text"] for run in runs] == ["no", "1e-8", "1:30", "2026-01-01", "x^2", True]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("numbr: 1", "Did you mean number"),
        ("number: 1\nnumber: 2", "'number' is repeated"),
        ('{"number": 1, "number": 2}', "'number' is repeated"),
        ("number: []", "has no values"),
        ("number:", "line 1: a value is missing"),
        ("", "maps parameters to values"),
        ("- 1", "maps parameters to values"),
        ("number: [1", "expected ','"),
        ("figure_dir: elsewhere", "cannot be set"),
        ("text: !!python/name:os.getcwd", "tags are not read"),
        ("text: &a [*a]", "nested too deeply"),
        ("text: Größe".encode("latin-1"), "save the file as UTF-8"),
        (f"number: {list(range(101))}\ntext: {list(range(100))}", "10,100 combinations"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_grid_is_refused(read, content, cause):
    with pytest.raises(UsageError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["01_no_kkt_point", "04_whole_sequence", "06_unit_step"])
def test_the_example_grids_fit_their_notebooks(name):
    path = notebooks.shipped()[name].parent / "grids" / f"{name}.yaml"
    assert len(read_grid(path, notebooks.load(name))) == 6
