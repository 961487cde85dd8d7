"""The one way from a frame to an estimate, shared by the window, `run` and `batch`."""

from app.pipeline.estimating import Step
from app.pipeline.pipeline import Pipeline

__all__ = ["Pipeline", "Step"]
