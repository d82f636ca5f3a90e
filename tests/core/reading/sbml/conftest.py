import pytest

from msfilter_core import load_model

pytest.importorskip("libsbml")


@pytest.fixture
def load(tmp_path):
    """Loads SBML text by itself or, given further lines of YAML, through a reactions file."""

    def load(xml, added=None):
        (tmp_path / "model.xml").write_text(xml, encoding="utf-8")
        if added is None:
            return load_model(tmp_path / "model.xml")
        (tmp_path / "model.yaml").write_text(f"kind: reactions\nsbml: model.xml\n{added}", encoding="utf-8")
        return load_model(tmp_path / "model.yaml")

    return load
