"""examples/mavlink_odometry.py, between a virtual board and pymavlink's own parser."""

import math
import runpy
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink
from test_board_engine import CONFIG_TEXT

from rbpf import api

PATIENCE = 120  # s
EXAMPLE = Path(__file__).parents[2] / "examples" / "mavlink_odometry.py"


def test_sensor_messages_come_back_as_odometry_in_the_stacks_frames_and_time(tmp_path):
    start = 3 * 2**32 - 150_000  # µs; the board's clock wraps on the way
    pitch = 0.3  # nose up, at rest
    force = (9.81 * math.sin(pitch), 0, -9.81 * math.cos(pitch))
    config = tmp_path / "small.toml"
    config.write_text(CONFIG_TEXT)
    with api.virtual_board(config) as port, socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        address = f"tcp:127.0.0.1:{server.getsockname()[1]}"
        example = subprocess.Popen([sys.executable, EXAMPLE, port, address, "--config", config])
        try:
            with server.accept()[0] as line:
                line.settimeout(PATIENCE)
                stack, messages = mavlink.MAVLink(SimpleNamespace(write=line.sendall)), []
                for time in range(start, start + 300_001, 5000):
                    stack.highres_imu_send(time, *force, *[0] * 11)
                    for north in (math.nan, 1):
                        stack.att_pos_mocap_send(0, [1, 0, 0, 0], north, 2, -3)
                while len(messages) < 9 and (received := line.recv(4096)):
                    messages += stack.parse_buffer(received) or []
        finally:
            example.kill()
            example.wait()
    assert len(messages) >= 9
    assert {message.get_type() for message in messages} == {"ODOMETRY"}
    assert set(np.diff([message.time_usec for message in messages])) == {20_000}
    assert start + 100_000 <= messages[0].time_usec < start + 150_000
    last = messages[-1]
    assert (last.x, last.y, last.z) == pytest.approx((1, 2, -3), abs=0.05)
    assert 0 < last.pose_covariance[0] < (4 * 0.05) ** 2  # a sensor is distrusted at first


def test_velocity_and_its_doubt_are_turned_into_the_body_frame():
    half = math.sqrt(0.5)  # the nose points along the world's y, which is MAVLink's -y
    estimate = dict.fromkeys(["qx", "qy", "x", "y", "z", "vx", "restarts"], 0.0)
    estimate |= {f"sigma_{kind}{axis}": 1.0 for kind in ("", "r", "v") for axis in "xyz"}
    estimate |= {"qw": half, "qz": half, "vy": 2.0, "vz": 1.0, "sigma_vy": 3.0}
    packet = runpy.run_path(str(EXAMPLE))["odometry"](estimate, 7).pack(mavlink.MAVLink(None))
    (message,) = mavlink.MAVLink(None).parse_buffer(packet)
    assert message.child_frame_id == mavlink.MAV_FRAME_BODY_FRD
    assert message.q == pytest.approx([half, 0, 0, -half])
    assert (message.vx, message.vy, message.vz) == pytest.approx((2, 0, -1), abs=1e-6)
    assert [message.velocity_covariance[n] for n in (0, 6, 11)] == pytest.approx([9, 1, 1])
