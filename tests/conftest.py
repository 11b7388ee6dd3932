import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores already
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES_PER_PROPERTY", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    """The folder of public recordings, which is not part of the repository."""
    folder = Path(os.environ.get("TICK_INHIB_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent; set TICK_INHIB_DATA to their folder")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process and in an empty folder: (status, stdout, stderr)."""
    from tick_inhib.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        notes = [line for line in err.splitlines(keepends=True) if not line.startswith("Compiling")]
        return stop.value.code, out, "".join(notes)

    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
