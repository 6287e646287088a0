"""A `JointRegion` pickled with 1e0a344 looks for its sample's class here."""

from survfit.models.joint.model import JointFit as JointFit
