"""The one way from a frame to an estimate, shared by the window, `run` and `batch`."""

from app.pipeline.pipeline import Pipeline
from app.pipeline.stages import PipelineStep

__all__ = ["Pipeline", "PipelineStep"]
