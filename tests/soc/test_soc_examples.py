"""Each example runs as its own header says."""

import json
import struct
import sys

from soc.tools import ROOT, run

from rbpf import api
from rbpf.spec import registers
from rbpf.spec.identity import fingerprint

EXAMPLES = ROOT / "examples" / "soc"


def test_the_verilog_testbench_finds_the_drone(tmp_path):
    core = api.generate(EXAMPLES / "small.toml", tmp_path)
    run(tmp_path, "iverilog", "-o", "testbench", EXAMPLES / "testbench.v", core.verilog)
    lines = run(tmp_path, "vvp", "testbench").splitlines()
    assert "started 0" in lines[0]
    assert "PASS" in lines


def test_the_amaranth_design_raises_its_alarm_at_the_ceiling(tmp_path):
    assert run(tmp_path, sys.executable, EXAMPLES / "geofence.py").splitlines() == [
        "0 ms: below the ceiling",
        "20 ms: below the ceiling",
        "40 ms: too high",
    ]


LITEX_BENCH = """
module bench;
    reg clk = 0;
    always #1 clk = !clk;
    soc soc (.clk25(clk), .serial_rx(1'b1), .serial_tx());
    initial begin
        repeat (200) @(posedge clk);
        $display("%0d %b", soc.rbpf_core.wb_dat_r, soc.rbpf_core.irq);
        $finish;
    end
endmodule
"""


def program(base):
    """RV32I that enables the interrupt for room in the queue, then reads the fingerprint."""
    enable, room = registers.IRQ_ENABLE.offset, registers.IRQ_ENABLE["room"].mask
    words = [
        base | 1 << 7 | 0x37,  # lui x1, base
        room << 20 | 2 << 7 | 0x13,  # li x2, room
        enable >> 5 << 25 | 2 << 20 | 1 << 15 | 2 << 12 | enable % 32 << 7 | 0x23,  # sw x2, (x1)
        registers.FINGERPRINT.offset << 20 | 1 << 15 | 2 << 12 | 3 << 7 | 0x03,  # lw x3, (x1)
        0x6F,  # j .
    ]
    return struct.pack(f"<{len(words)}I", *words)


def test_the_litex_socs_processor_reaches_the_core(tmp_path):
    base, config = 0x9000_0000, EXAMPLES / "small.toml"
    (tmp_path / "rom.bin").write_bytes(program(base))
    run(tmp_path, sys.executable, EXAMPLES / "litex_soc.py", config, "-o", ".", "--rom", "rom.bin")
    soc = json.loads((tmp_path / "csr.json").read_text())
    assert soc["memories"]["rbpf"] == {"base": base, "size": registers.SPAN, "type": "io"}
    assert "rbpf_interrupt" in soc["constants"]

    gateware = tmp_path / "gateware"
    script = (gateware / "soc.ys").read_text().splitlines()
    sources = [line.split()[-1] for line in script if line.startswith("read_verilog")]
    (gateware / "bench.v").write_text(LITEX_BENCH)
    run(gateware, "iverilog", "-s", "bench", "-o", "bench", "bench.v", *sources)
    answer = run(gateware, "vvp", "bench").splitlines()
    assert f"{fingerprint(api.load_config(config))} 1" in answer
