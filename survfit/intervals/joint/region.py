"""The released import path of `JointRegion`."""

from survfit.models.joint.region import JointRegion as JointRegion
