"""The register map keeps its promises, and its renderings agree."""

import re
from importlib.resources import files
from pathlib import Path

from cmsis_svd import SVDParser
from lxml import etree
from soc.tools import ROOT
from soc.traffic import SMALL

from rbpf.boards.soc.files.description import describe_interface
from rbpf.boards.soc.files.pages import register_page
from rbpf.boards.soc.files.svd import svd
from rbpf.boards.soc.interface import Interface
from rbpf.spec import registers
from rbpf.spec.packets import ESTIMATE_FIELDS
from rbpf.spec.registers import REGISTERS

INTERFACE = Interface(bus="axi4-lite")


def places():
    for register in REGISTERS:
        number = register.number
        holds = f" {'us'[number.signed]}{number.width}.{number.fraction}" if number else ""
        fields = "".join(f" {f.name}={f.mask:x}" for f in register.fields)
        yield f"{register.offset:03x} {register.name}{holds}{fields}"


def test_nothing_of_version_1_0_has_moved():
    promised = Path(__file__).with_name("map_1_0.txt").read_text().splitlines()
    now = {line.split()[0]: set(line.split()) for line in places()}
    assert [line for line in promised if not set(line.split()) <= now[line.split()[0]]] == []
    assert registers.MINOR > 0 or promised == list(places()), "an addition must raise MINOR"


def test_nothing_overlaps():
    offsets = [register.offset for register in REGISTERS]
    assert offsets == sorted(set(offsets))
    assert all(offset % 4 == 0 and offset < registers.SPAN for offset in offsets)
    for register in REGISTERS:
        bits = [bit for f in register.fields for bit in range(f.lsb, f.lsb + f.width)]
        assert len(bits) == len(set(bits) & set(range(32))), register.name


def test_every_field_of_an_estimate_has_a_place():
    flags = [field.name for field in registers.ESTIMATE["flags"].fields]
    assert {*registers.ESTIMATE, *flags} - {"number", "flags"} == set(ESTIMATE_FIELDS)


def test_the_svd_is_valid_and_says_what_the_json_does(tmp_path):
    path = tmp_path / "pose.svd"
    path.write_text(svd(SMALL, INTERFACE, "pose"), encoding="ascii")
    schema = etree.parse(files("cmsis_svd") / "schemas" / "CMSIS-SVD_1_3_9.xsd")
    etree.XMLSchema(schema).assertValid(etree.parse(path))

    (peripheral,) = SVDParser.for_xml_file(str(path)).get_device().get_peripherals()
    from_svd = [
        (
            register.name.lower(),
            register.address_offset,
            register.reset_value,
            [(f.name.lower(), f.bit_offset, f.bit_width) for f in register.get_fields()],
        )
        for register in peripheral.get_registers()
    ]
    assert from_svd == [
        (
            register["name"],
            register["offset"],
            register.get("value", 0),
            [(f["name"], f["lsb"], f["width"]) for f in register.get("fields", [])],
        )
        for register in describe_interface(SMALL, INTERFACE)["register_map"]["registers"]
    ]


def test_the_manuals_table_is_current():
    page = (ROOT / "docs" / "registers.md").read_text(encoding="utf-8")
    assert page == register_page(), "run `make registers`"


def test_the_manual_names_only_registers_and_bits_that_exist():
    page = (ROOT / "docs" / "integration.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([A-Z_]+\.[A-Z_]+)`", page))
    assert named
    assert named <= {f"{r.name}.{f.name}".upper() for r in REGISTERS for f in r.fields}
