"""Routines that refresh the sigmas: the shared covariance, plus the particles' spread."""

from rbpf.spec import floating, formats
from rbpf.spec.lane import MOMENT, WINDOW_BITS

from .algebra import dot, root, rotation, span, square
from .real import Real, real
from .routine import Routine
from .weighing import ANGLE_SPAN, aim_angle

_PREFIXES = {"attitude": "sigma_r", "velocity": "sigma_v", "position": "sigma_"}


def begin(r: Routine) -> None:
    q = r.load_vector("means", formats.ATTITUDE, count=4)
    r.keep("body", rotation(q).flat)
    # Both are read as positions, since the lanes' origin is a bare word.
    r.keep("mean_velocity", r.load_vector("means", formats.POSITION, first=4))
    r.keep("mean_position", r.load_vector("means", formats.POSITION, first=7))
    r["sigma_age"] = 0
    aim_angle(r, q, -q[1:])


def _aim(r: Routine, block: str, limits: tuple[float, float], fraction: int) -> None:
    """The span comes from the last survey. One that proves too small grows 64-fold by the next."""
    size, _ = span(r[f"{block}_extent"] * floating.SURVEY_SIGMAS, limits)
    r[f"{block}_span"] = size
    r.store(origin=r.recall(f"mean_{block}"), window=size * 2.0 ** (fraction - WINDOW_BITS))


def _report(r: Routine, block: str, size: Real) -> Real:
    spread = r.load_vector("means", MOMENT, first=4) * square(size)
    sigmas = [
        root(dot([dot(row, axis) for row in r.doubt(block)], axis) + moment)
        for axis, moment in zip(r.recall("body", 9).reshape(3, 3), spread, strict=True)
    ]
    r.store(**{_PREFIXES[block] + axis: sigma for axis, sigma in zip("xyz", sigmas, strict=True)})
    return sum(sigmas, real(0))


def during_attitude(r: Routine) -> None:
    _aim(r, "velocity", floating.SPEED_SPANS, formats.VELOCITY.fraction)


def during_velocity(r: Routine) -> None:
    _report(r, "attitude", real(ANGLE_SPAN))
    _aim(r, "position", floating.LENGTH_SPANS, formats.POSITION.fraction)


def close(r: Routine, block: str) -> None:
    r[f"{block}_extent"] = _report(r, block, r[f"{block}_span"])
