"""What can go wrong in a call."""

from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from dmalab.v1 import run_pb2


class LabError(Exception):
    """The daemon refused a call, or could not be reached. `code` is the gRPC status."""

    def __init__(self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


class RunFailed(LabError):
    """A run failed or was cancelled. Its sweeps are kept: `lab.open_run(error.run.id).data()`."""

    def __init__(self, run: run_pb2.Run) -> None:
        cancelled = run.state == run_pb2.RUN_STATE_CANCELLED
        outcome = "was cancelled" if cancelled else f"failed: {run.cause or run.message}"
        super().__init__(f"run {run.id} {outcome}", grpc.StatusCode.ABORTED)
        self.run = run


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turns gRPC's long report into the daemon's own sentence."""
    try:
        yield
    except grpc.RpcError as error:
        raise LabError(error.details() or str(error), error.code()) from None
