"""A covariance, carried by points that are otherwise independent, and gathered from them again."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mitiq_mixed._model.points import Data, WeightedPoints
from mitiq_mixed._point import JointErrors, Point


def with_joint_errors(
    points: Sequence[Point], data: Data, unit: float, bias: float = 0.0, shot_share: float = 1.0
) -> tuple[Point, ...]:
    """Return a run's `points`, which are the measured sites of `data`, with the ties among them."""
    weighted, readout = data.weighted, data.readout_covariance
    if not bias and all(tie is None for tie in (weighted, readout, data.covariance)):
        return tuple(points)
    plain = np.flatnonzero(data.measured)
    source, mean, removed = plain, data.mean[plain], np.zeros(len(plain))
    covariance = np.diag(data.variance) if data.covariance is None else data.covariance
    used = plain
    if weighted is not None:
        used = np.r_[plain, len(data.mean) + np.arange(len(weighted.site))]
        source, mean = np.r_[source, weighted.site], np.r_[mean, weighted.mean]
        removed, covariance = np.r_[removed, weighted.removed * unit], weighted.covariance
    covariance = np.nan_to_num(covariance[np.ix_(used, used)])
    group = hashlib.sha256(mean.tobytes() + covariance.tobytes()).hexdigest()[:16]

    def tied(point: Point, site: int) -> Point:
        places = np.flatnonzero(source == site)
        joint = JointErrors(
            group=group,
            places=tuple(places.tolist()),
            values=tuple(mean[places].tolist()),
            covariance=tuple(map(tuple, covariance[places].tolist())),
            removed=tuple(removed[places[1:]].tolist()),
            readout=() if readout is None else tuple(readout[site, plain].tolist()),
            bias=bias,
            shot_share=shot_share,
        )
        assert point._context is not None
        return point._with_context(replace(point._context, joint=joint))

    return tuple(tied(point, site) for point, site in zip(points, plain.tolist(), strict=True))


def joint_errors_of(points: Sequence[Point]) -> list[JointErrors] | None:
    """Return the points' ties, if all are different points of one value."""
    found = [point._context.joint for point in points if point._context and point._context.joint]
    groups, places = {joint.group for joint in found}, {joint.places[0] for joint in found}
    return found if len(groups) == 1 and len(places) == len(points) else None


def with_readout_covariance(data: Data, joints: Sequence[JointErrors]) -> Data:
    """Return data that has a site for each of `joints`, with the error of their probes."""
    if not joints[0].readout:
        return data
    places = [joint.places[0] for joint in joints]
    return replace(data, readout_covariance=np.array([j.readout for j in joints])[:, places])


def with_covariance(data: Data, joints: Sequence[JointErrors], unit: float) -> Data:
    """Return the same with their weighted points, and with what a sweep said of them."""
    plain = [(site, 0) for site in range(len(joints))]
    more = [(site, k) for site, joint in enumerate(joints) for k in range(1, len(joint.places))]
    places = [joints[site].places[k] for site, k in plain + more]
    mean = np.array([joints[site].values[k] for site, k in plain + more])
    covariance = np.array([joints[site].covariance[k] for site, k in plain + more])[:, places]
    count, weighted = len(plain), None
    if more:
        source = np.array([site for site, _ in more])
        removed = np.array([joints[site].removed[k - 1] for site, k in more]) / unit
        weighted = WeightedPoints(source, removed, mean[count:], covariance)
    return replace(
        data,
        mean=mean[:count],
        variance=np.where(np.isnan(data.variance), np.nan, np.diag(covariance)[:count]),
        covariance=covariance[:count, :count],
        weighted=weighted,
    )
