"""Models with submodels, in one file or several."""

import pytest

from core.reading.sbml.writing import decay, parameter, rates, reaction, sbml, species, start, tag
from msfilter_core import InputError

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def comp(kind, body="", **attributes):
    return tag(f"comp:{kind}", body, **{f"comp:{key}": value for key, value in attributes.items()})


def submodels(**references):
    return comp(
        "listOfSubmodels", "".join(comp("submodel", id=key, modelRef=one) for key, one in references.items())
    )


def defined(**contents):
    parts = (
        tag("comp:modelDefinition", body, id=key, substanceUnits="item") for key, body in contents.items()
    )
    return comp("listOfModelDefinitions", "".join(parts))


def external(source, key="part"):
    return comp("listOfExternalModelDefinitions", comp("externalModelDefinition", id=key, source=source))


def composed(definitions, *parts, **references):
    xml = sbml(*parts, version=1, root=COMP, id="whole")
    return xml.replace("</model>", f"{submodels(**references)}</model>{definitions}")


DECAY = decay(version=1).partition('substanceUnits="item">')[2].partition("</model>")[0]


def test_submodels_are_written_out_and_joined(load):
    joined = comp("listOfReplacedElements", comp("replacedElement", submodelRef="one", idRef="A"))
    pool = species("pool", 40).replace("</species>", f"{joined}</species>")
    model = load(
        composed(defined(part=DECAY), pool, reaction("make", "-> pool", "3"), one="part", two="part")
    )
    assert start(model) == {"pool": 40, "two__A": 10}
    assert rates(model.with_parameters({"two__k": 2})) == {"make": 3, "one__decay": 20, "two__decay": 20}
    assert [(notice.code, notice.level) for notice in model.notices] == [("flattened", "note")]


@pytest.mark.parametrize("spell", [lambda path: "more%20parts/middle.xml", str, lambda path: path.as_uri()])
def test_files_are_found_from_the_file_that_names_them(load, tmp_path, spell):
    (folder := tmp_path / "more parts").mkdir()
    (folder / "inner.xml").write_text(decay(version=1, id="inner"), encoding="utf-16")
    (folder / "middle.xml").write_text(composed(external("inner.xml"), parameter("x", 1), deep="part"))
    model = load(composed(external(spell(folder / "middle.xml")), parameter("y", 1), top="part"))
    assert rates(model) == {"top__deep__decay": 5}


DOUBLING = defined(
    level0=DECAY, **{f"level{k + 1}": submodels(a=f"level{k}", b=f"level{k}") for k in range(18)}
)


@pytest.mark.parametrize(
    ("definitions", "wanted", "message"),
    [
        (external("https://models.invalid/a.xml"), "part", "nothing is ever fetched"),
        (external("urn:miriam:biomodels.db:BIOMD0000000035"), "part", "nothing is ever fetched"),
        (external("absent.xml"), "part", r"needs the file .*absent\.xml"),
        (external("entities.xml"), "part", r"entities\.xml: .*DOCTYPE"),
        (external("model.xml"), "part", "itself"),
        (defined(part=submodels(again="part")), "part", "contains itself"),
        (defined(part=DECAY), "other", "refers to 'other', which is not defined"),
        (DOUBLING, "level18", "may come to 20,000 elements"),
    ],
    ids=range(8),
)
def test_what_cannot_be_flattened_from_local_files(load, tmp_path, definitions, wanted, message):
    (tmp_path / "entities.xml").write_text(f'<!DOCTYPE sbml [<!ENTITY a "k">]>{decay(version=1)}')
    with pytest.raises(InputError, match=message):
        load(composed(definitions, species("B", 1), sub=wanted))


def test_a_link_to_nothing_is_refused(load):
    joined = comp("listOfReplacedElements", comp("replacedElement", submodelRef="one", idRef="absent"))
    pool = species("pool", 40).replace("</species>", f"{joined}</species>")
    with pytest.raises(InputError, match=r"cannot be flattened.*absent"):
        load(composed(defined(part=DECAY), pool, one="part"))
