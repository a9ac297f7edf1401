"""Imports run one way, as docs/architecture.md draws them."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import skwind

PACKAGE = Path(skwind.__file__).parent
# Each part may import those before it.
LAYERS = """
    _runtime _validation _audio _annotations _estimator
    metrics datasets model_selection _bands _noise _detection _embed _classify _recogniser
    base _denoise io plot batch review report survey _cli __main__
"""
KERNELS = """
    _audio.resampling _audio.segments _audio.stft
    _bands.decimation _bands.wavelet_filters _bands.wavelet_packet
    _bands.filterbank_weights _bands.window_sums
    _noise.empty_bands _noise.z_scores _noise.floor _noise.polynomial_fit
    _noise.quantile_regression _noise.steady_floor
    _noise.call_bands _recogniser.decoding _recogniser.frame_model.network
    _detection.changepoint _detection.spans
    _denoise.mask _denoise.protection _denoise.shrinkage _denoise.band_stft
"""


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module or ""
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({p.stem for p in PACKAGE.glob("*")} - {"__init__", "__pycache__", "py"})
)
def test_a_part_imports_only_from_below(part):
    order = LAYERS.split()
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        used = {name.split(".")[1] for name in imports(path) if name.startswith("skwind.")}
        assert used <= set(order[: order.index(part) + 1]), path.name


def test_no_two_classes_share_a_name():
    names = Counter()
    for path in PACKAGE.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        names.update(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_kernels_know_nothing_of_scikit_learn_or_files():
    code = "".join(f"import skwind.{name};" for name in KERNELS.split())
    code += "import sys; print(sorted({'sklearn', 'pandas', 'soundfile'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_review_opens_without_the_slow_imports():
    code = "from skwind.review import Review, ReviewServer; import sys;"
    code += "print(sorted({'numba', 'scipy', 'sklearn'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
