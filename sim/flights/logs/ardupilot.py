"""An ArduPilot DataFlash log: forward-right-down bodies in a north-east-down world."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rbpf.spec.packets import Kind

from ..series import Floats, Series
from . import earth, noise
from .dataflash_file import MAGIC, TEXT, decode
from .frames import attitude_from_ned, from_euler, from_frd, from_geodetic, from_ned, on_sphere
from .recording import Recording, nearest
from .streams import Parameters, Streams

_SENSORS = "IMU GPS GPS2 GPA GPA2 UBX3 BARO MAG RFND OF VISP EV"
_ESTIMATES = "ORGN SIM XKF1 NKF1 EKF1 XKF2 NKF2 EKF2"
_MILLIGAUSS = 0.1  # µT
_EARTH_RADIUS = 6378100.0  # m, of the sphere that ArduPilot measures on
_USUAL_GPS_DELAY = 200.0  # ms; what a driver assumes that knows no better
_DOWNWARD, _GOOD = 25, 4  # a rangefinder's `Orient` and `Stat`
_LANDED_EVENTS = {18: 1.0, 28: 0.0}  # land complete, and not landed
_HEIGHTS: dict[str, dict[float, str]] = {
    "EK3_SRC1_POSZ": {1: "barometer", 2: "rangefinder", 3: "position", 6: "position"},
    "EK3_ALT_SOURCE": {0: "barometer", 1: "rangefinder", 2: "position", 4: "position"},
    "EK2_ALT_SOURCE": {0: "barometer", 1: "rangefinder", 2: "position", 4: "position"},
}
_EXTERNAL = 6  # among EKF3's sources
_UNWANTED = "the EKF was set not to use it"


def recognizes(start: bytes) -> bool:
    return start.startswith(MAGIC) or TEXT.search(start) is not None


def read(path: Path, file: Path) -> Recording:
    messages, parameters, troubles = decode(path, file, {*_SENSORS.split(), *_ESTIMATES.split()})
    found = Recording(path, "ArduPilot DataFlash log", notes=[f"{path}: {t}" for t in troubles])
    found.set(noise.ARDUPILOT)
    if parameters.first("AHRS_EKF_TYPE") == 2:  # the other filter's parameters did not fly
        parameters = Parameters({k: v for k, v in parameters.items() if not k.startswith("EK3_")})
    chosen = [table.get(parameters[key]) for key, table in _HEIGHTS.items() if key in parameters]
    found.set({"filter": {"height": next(filter(None, chosen), "barometer")}})
    for reader in (_imu, _placing, _barometer, _magnetometer, _rangefinder, _flow, _landed):
        reader(found, messages, parameters)
    found.onboard = _onboard(found, messages, parameters)
    found.truth = _simulated(found, messages)
    found.ignored += messages.untaken
    return found


def _tuning(parameters: Parameters, name: str, oldest: str = "") -> float:
    """A parameter of whichever EKF the firmware has."""
    return parameters.first(f"EK3_{name} EK2_{name} EKF_{oldest or name}")


def _filter_messages(parameters: Parameters, number: int) -> str:
    order = "NKF XKF EKF" if parameters.first("AHRS_EKF_TYPE") == 2 else "XKF NKF EKF"
    return " ".join(f"{prefix}{number}" for prefix in order.split())


def _lever_arm(parameters: Parameters, prefixes: str) -> Floats:
    return from_frd(parameters.vector(prefixes) - parameters.vector("INS_POS1_"))


def _imu(found: Recording, messages: Streams, parameters: Parameters) -> None:
    gyro, accel = "GyrX GyrY GyrZ", "AccX AccY AccZ"
    if imu := messages.take("IMU", f"{gyro} {accel}"):
        values = np.hstack([from_frd(imu.pick(gyro)), from_frd(imu.pick(accel))])
        healthy = (imu.get("GH GyHlt", 1) > 0) & (imu.get("AH AcHlt", 1) > 0)
        found.add(Kind.IMU, imu.name, imu.times, values, healthy)


def _placing(found: Recording, messages: Streams, parameters: Parameters) -> None:
    """GPS and external vision have different frames, so only one of them gives position."""
    if parameters.first("EK3_SRC1_POSXY") != _EXTERNAL or not messages.peek("VISP"):
        for number, kinds in enumerate(earth.RECEIVERS, 1):
            _gps(found, messages, parameters, number, kinds)
    if Kind.POSITION in found.sensors or not (seen := messages.take("VISP", "PX PY PZ")):
        return
    angles = [seen.pick(fields) for fields in ("Roll Pitch Yaw", "R P Y") if seen.has(fields)]
    attitude = _attitude(np.radians(angles[0])) if angles else None
    if pose := found.track(seen.name, seen.times, from_ned(seen.pick("PX PY PZ")), attitude):
        found.add_pose(pose)
        for sensor, sigma in (("position", "VISO_POS_M_NSE"), ("attitude", "VISO_YAW_M_NSE")):
            found.adopt(f"{sensor}.sigma", parameters.first(sigma))
            found.adopt(f"{sensor}.delay", parameters.first("VISO_DELAY_MS") / 1000)
        found.adopt("position.lever_arm", _lever_arm(parameters, "VISO_POS_"))


def _gps(
    found: Recording,
    messages: Streams,
    parameters: Parameters,
    number: int,
    kinds: tuple[Kind, Kind],
) -> None:
    suffix = "" if number == 1 else str(number)
    if not (gps := messages.take(f"GPS{suffix}", "Status Lat Lng Alt")):
        return
    fixed = gps["Status"] >= 3
    if fixed.any():
        earth.anchor_frame(found, _origins(messages), "the EKF's origin")
    if report := messages.take(f"GPA{suffix} UBX3{f'/{suffix}' if suffix else ''}"):
        extra = {
            name: values[nearest(report.times, gps.times)] for name, values in report.fields.items()
        }
        gps = replace(gps, fields={**extra, **gps.fields})
    least = _tuning(parameters, "POSNE_M_NSE", "POSNE_NOISE")
    sigmas = earth.accuracy(gps.get("HAcc hAcc", 0), gps.get("VAcc vAcc", 0), least, 1.5 * least)
    earth.add_fixes(found, kinds[0], gps.name, gps.times, gps.pick("Lat Lng Alt"), sigmas, fixed)
    if gps.has("Spd GCrs VZ"):
        course, speed, sigma = np.radians(gps["GCrs"]), gps["Spd"], gps.get("SAcc sAcc", 0)
        velocity = np.column_stack([speed * np.sin(course), speed * np.cos(course), -gps["VZ"]])
        level, upright = (
            _tuning(parameters, f"{v}_M_NSE", f"{v}_NOISE") for v in ("VELNE", "VELD")
        )
        sigmas = earth.accuracy(sigma, sigma, level, upright)
        valid = fixed & (gps.get("VV", 1) > 0)
        earth.add_with_sigmas(found, kinds[1], gps.name, gps.times, velocity, sigmas, valid)
        found.adopt(f"{kinds[1].name.lower()}.sigma", level)
    for kind, oldest in zip(kinds, ("EKF_POS_DELAY", "EKF_VEL_DELAY"), strict=True):
        names = f"GPS{number}_DELAY_MS GPS_DELAY_MS{suffix} EK2_GPS_DELAY {oldest}"
        found.adopt(
            f"{kind.name.lower()}.delay", (parameters.first(names, 0) or _USUAL_GPS_DELAY) / 1000
        )
    antenna = _lever_arm(parameters, f"GPS{number}_POS_ GPS_POS{number}_")
    found.adopt(f"{kinds[0].name.lower()}.lever_arm", antenna)


def _origins(messages: Streams) -> Floats:
    """The EKF's origin, if the log has it; home is another type."""
    origin = messages.take("ORGN", "Type Lat Lng Alt")
    places = origin.pick("Lat Lng Alt")[origin["Type"] == 0] if origin else np.zeros((0, 3))
    return places[earth.on_earth(places)]


def _barometer(found: Recording, messages: Streams, parameters: Parameters) -> None:
    if air := messages.take("BARO", "Alt"):
        found.add(Kind.BAROMETER, air.name, air.times, air["Alt"], air.get("Health H", 1) > 0)
        found.adopt("barometer.sigma", _tuning(parameters, "ALT_M_NSE", "ALT_NOISE"))
        found.adopt("barometer.delay", _tuning(parameters, "HGT_DELAY") / 1000)


def _magnetometer(found: Recording, messages: Streams, parameters: Parameters) -> None:
    if not (compass := messages.take("MAG", fields := "MagX MagY MagZ")):
        return
    field = _MILLIGAUSS * from_frd(compass.pick(fields))  # logged with its offsets applied
    healthy = (compass.get("Health", 1) > 0) & field.any(axis=1)
    found.add(Kind.MAGNETOMETER, compass.name, compass.times, field, healthy)
    gauss = _tuning(parameters, "MAG_M_NSE", "MAG_NOISE")
    found.adopt("magnetometer.sigma", 1000 * _MILLIGAUSS * gauss)
    if states := messages.take(_filter_messages(parameters, 2), "MN ME MD"):
        earth.adopt_field(found, _MILLIGAUSS * states.pick("MN ME MD"), states.name)
    if declination := parameters.first("COMPASS_DEC", 0):
        found.adopt("magnetometer.declination_degrees", np.degrees(declination))
    if parameters.first("COMPASS_USE") == 0:
        found.spare[Kind.MAGNETOMETER] = _UNWANTED


def _rangefinder(found: Recording, messages: Streams, parameters: Parameters) -> None:
    for name in ("RFND", *(f"RFND{number}" for number in range(2, 9))):
        sensor = messages.peek(name, "Dist") or messages.peek(name, "Dist1")
        if sensor and (down := sensor.get("Orient Orient1", _DOWNWARD) == _DOWNWARD).any():
            messages.take(name)
            distance = sensor.get("Dist Dist1", 0)
            valid = down & (sensor.get("Stat Stat1", _GOOD) == _GOOD) & (distance > 0)
            found.add(Kind.RANGEFINDER, name, sensor.times, distance, valid)
            found.adopt("rangefinder.sigma", _tuning(parameters, "RNG_M_NSE"))
            return


def _flow(found: Recording, messages: Streams, parameters: Parameters) -> None:
    if flow := messages.take("OF", "Qual flowX flowY"):
        found.add(Kind.FLOW, flow.name, flow.times, flow.pick("flowY flowX"), flow["Qual"] > 0)
        found.adopt("flow.sigma", _tuning(parameters, "FLOW_M_NSE", "FLOW_NOISE"))
        found.adopt("flow.delay", _tuning(parameters, "FLOW_DELAY") / 1000)


def _landed(found: Recording, messages: Streams, parameters: Parameters) -> None:
    """Copter logs when the flag changes, so before the first event it was the opposite."""
    if not (events := messages.take("EV", "Id")):
        return
    changes = events.where(np.isin(events["Id"], list(_LANDED_EVENTS)))
    if flags := [_LANDED_EVENTS[event] for event in changes["Id"].astype(int).tolist()]:
        found.add_landed(events.name, np.append(0, changes.times), [1 - flags[0], *flags])


def _attitude(angles: Floats) -> Floats:
    return attitude_from_ned(from_euler(angles))


def _onboard(found: Recording, messages: Streams, parameters: Parameters) -> Series | None:
    state = messages.take(_filter_messages(parameters, 1), "Roll Pitch Yaw VN VE VD PN PE PD")
    if state is None:
        return None
    position = from_ned(state.pick("PN PE PD"))
    if found.origin and len(origins := _origins(messages)):
        position = from_geodetic(on_sphere(position, origins[-1], _EARTH_RADIUS), found.origin)
    elif found.origin and (fixes := found.sensors.get(Kind.POSITION)):
        beside = position[nearest(state.times, fixes.times)]
        position += np.nanmedian(fixes.values[:, :3] - beside, axis=0)
        found.remarks.append(f"{state.name} is moved onto the fixes, as the log lacks its origin")
    # The EKF reports the frame's angles, which are the IMU's less the trim.
    attitude = _attitude(np.radians(state.pick("Roll Pitch Yaw")) + parameters.vector("AHRS_TRIM_"))
    velocity = from_ned(state.pick("VN VE VD"))
    return found.track(state.name, state.times, position, attitude, velocity)


def _simulated(found: Recording, messages: Streams) -> Series | None:
    """The true path, in a log of the simulator."""
    if not found.origin or not (sim := messages.take("SIM", "Roll Pitch Yaw Lat Lng Alt")):
        return None
    places, attitude = sim.pick("Lat Lng Alt"), _attitude(np.radians(sim.pick("Roll Pitch Yaw")))
    position = from_geodetic(places, found.origin)
    return found.track(sim.name, sim.times, position, attitude, valid=earth.on_earth(places))
