"""Puts a board between a flight stack's sensors and its estimator. Needs pymavlink.

    python examples/mavlink_odometry.py /dev/ttyUSB0 udpin:127.0.0.1:14540

HIGHRES_IMU and ATT_POS_MOCAP messages go to the board, and its estimates come back as ODOMETRY.
A standalone board takes only the fixes; mount its IMU with x forward and z up.
"""

import argparse
import math
import sys
from collections.abc import Mapping, Sequence

import numpy as np
from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mavlink

from rbpf import api

PERIOD = 20_000  # µs between ODOMETRY messages
TIME_WRAP = 2**32  # µs


def flipped(x: float, y: float, z: float) -> tuple[float, float, float]:
    """MAVLink's z is down and the filter's is up: half a turn about x, for world and body alike."""
    return x, -y, -z


def rotation(w: float, x: float, y: float, z: float) -> np.ndarray:
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def triangle(variances: Sequence[float]) -> list[float]:
    """MAVLink's form of a diagonal covariance."""
    return np.diag(variances)[np.triu_indices(len(variances))].tolist()


def odometry(estimate: Mapping[str, float], time: int) -> mavlink.MAVLink_odometry_message:
    def vector(prefix: str) -> np.ndarray:
        return np.array([estimate[prefix + axis] for axis in "xyz"])

    attitude = (estimate["qw"], *flipped(*vector("q")))
    to_body = rotation(*attitude).T
    unknown = [math.nan] * 3  # the estimate has no angular rate
    return mavlink.MAVLink_odometry_message(
        time,
        mavlink.MAV_FRAME_LOCAL_FRD,
        mavlink.MAV_FRAME_BODY_FRD,
        *flipped(*vector("")),
        attitude,
        *to_body @ flipped(*vector("v")),
        *unknown,
        pose_covariance=triangle([*vector("sigma_") ** 2, *vector("sigma_r") ** 2]),
        velocity_covariance=triangle([*to_body**2 @ vector("sigma_v") ** 2, *unknown]),
        reset_counter=int(estimate["restarts"]) % 256,
        estimator_type=mavlink.MAV_ESTIMATOR_TYPE_VIO,
    )


class Bridge:
    def __init__(self, board: api.Connection, stack: mavlink.MAVLink) -> None:
        self._board = board
        self._stack = stack
        self._imu_time = 0  # µs
        self._time = 0  # of the latest estimate, without the board's wraps
        self._due = 0

    def take(self, message: mavlink.MAVLink_message) -> None:
        if message.get_type() == "HIGHRES_IMU" and not self._board.imu_rate:
            self._imu_time = message.time_usec
            gyro = flipped(message.xgyro, message.ygyro, message.zgyro)
            accel = flipped(message.xacc, message.yacc, message.zacc)
            self._board.send("imu", self._imu_time / 1e6, gyro + accel)
        elif message.get_type() == "ATT_POS_MOCAP":
            # Motion capture has a clock of its own, and sends NaN while it has lost the drone.
            position = flipped(message.x, message.y, message.z)
            if all(map(math.isfinite, position)):
                self._board.send("position", self._imu_time / 1e6, position)

    def forward(self, timeout: float) -> None:
        for estimate in self._board.receive(timeout):
            near = self._imu_time or self._time
            wrapped = int(estimate["time"])
            self._time = wrapped + max(round((near - wrapped) / TIME_WRAP), 0) * TIME_WRAP
            if estimate["started"] and not 0 < self._due - self._time <= PERIOD:
                self._due = self._time + PERIOD
                self._stack.send(odometry(estimate, self._time))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("port", help="the board's serial port, or `virtual`")
    parser.add_argument("stack", help="a pymavlink connection string")
    parser.add_argument("--config", default="default")
    arguments = parser.parse_args()
    try:
        link = mavutil.mavlink_connection(arguments.stack)
        stack = mavlink.MAVLink(link, 1, mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
        with api.connect(arguments.port, arguments.config) as board:
            bridge = Bridge(board, stack)
            while True:
                while message := link.recv_msg():
                    bridge.take(message)
                bridge.forward(timeout=0.002)
    except (api.RbpfError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
