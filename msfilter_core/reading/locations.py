"""Where the shipped presets and built-in models are."""

from pathlib import Path


def conf_directory() -> Path:
    """`conf/`: inside `msfilter` once installed, at the top of a checkout."""
    root = Path(__file__).resolve().parents[2]
    installed = root / "msfilter" / "conf"
    return installed if installed.is_dir() else root / "conf"


def built_in_models() -> dict[str, Path]:
    """Each built-in model's name and file."""
    files = sorted((conf_directory() / "model").iterdir())
    return {file.stem: file for file in files if file.suffix in (".yaml", ".py")}
