"""The window at work: how much of the stream it estimates, how late, and whether it stays steady.

    xvfb-run -s "-screen 0 1366x768x24" python benchmarks/window.py [--seconds 600] [--cold]

It records to a temporary folder, with a probe's plots on show. It exits with 1 if under 97 % of the
frames are assimilated, the 99th-percentile latency is 100 ms or more, or the stream is under 29 Hz.
"""

import argparse
import os
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

from app import cli
from app.cli import options

HEARTBEAT_MS = 20
SPANS = 10  # the run is reported in this many equal parts
SETTLING = 2.0  # seconds at the start that the error leaves out


class Monitor:
    """Samples the window from its own thread: the event loop's pauses, memory, and true error."""

    def __init__(self, session, seconds):
        import psutil

        self._session, self._span, self._process = session, seconds / SPANS, psutil.Process()
        self._beat = self._launched = time.monotonic()
        self.first_estimate = None
        self.pauses = {"starting": [], "running": []}
        self.spans = defaultdict(lambda: {"error": 0.0, "truth": 0.0})
        self._sampled = 0.0
        self._cpu_at_start = self._cpu = {}

    def beat(self):
        now, processed = time.monotonic(), self._session.latest
        phase = "starting" if self.first_estimate is None else "running"
        self.pauses[phase].append(max((now - self._beat) * 1e3 - HEARTBEAT_MS, 0))
        self._beat = now
        if processed and processed.step and self.first_estimate is None:
            self.first_estimate = now - self._launched
            self._cpu_at_start = self._thread_times()
        if processed and processed.step and now - self._sampled > 0.7:
            self._sampled = now
            self._sample(processed, now - self._launched - self.first_estimate)

    def cpu_shares(self):
        """Of one core, by the threads' names."""
        elapsed = self._sampled - self._launched - self.first_estimate
        return {
            name: (total - self._cpu_at_start.get(name, 0)) / elapsed
            for name, total in self._cpu.items()
        }

    def _sample(self, processed, elapsed):
        import numpy as np

        from app.presentation.views import true_water

        span = self.spans[min(int(elapsed / self._span), SPANS - 1)]
        span["memory"], self._cpu = self._process.memory_info().rss, self._thread_times()
        if elapsed > SETTLING and (truth := true_water(processed)):
            estimate = processed.step.estimate
            span["error"] += np.nansum((estimate.u - truth.u) ** 2 + (estimate.v - truth.v) ** 2)
            span["truth"] += np.nansum(truth.u**2 + truth.v**2)

    def _thread_times(self):
        names = {thread.native_id: thread.name for thread in threading.enumerate()}
        times = defaultdict(float)
        for thread in self._process.threads():
            times[names.get(thread.id, "other")] += thread.user_time + thread.system_time
        return times


def measure(args, folder):
    from PySide6.QtCore import Qt, QTimer
    from PySide6.QtWidgets import QApplication

    from app.gui.launch import open_window
    from app.runs.opening import open_with_setup
    from app.session.controller import Controller
    from app.session.notices import Notices
    from app.session.preferences import Preferences, SourceSpec
    from app.session.session import Session

    source, setup = open_with_setup(args.source, args.setup, options.overrides_from(args))
    controller = Controller(Preferences(), Notices())
    session = Session(source, setup, controller.notices, args.threads, args.seconds)
    session.history.add_probe(setup.tank.grid.length / 5, setup.tank.grid.width / 3)
    session.start_recording(folder / "run.mcap")
    with open_window(controller) as window:
        monitor = Monitor(session, args.seconds)
        heart = QTimer(window, interval=HEARTBEAT_MS, timerType=Qt.TimerType.PreciseTimer)
        heart.timeout.connect(lambda: QApplication.exit() if session.is_over else monitor.beat())
        heart.start()
        controller.adopt(session, SourceSpec.of(args.source))
        QApplication.exec()
    if session.failure:
        raise session.failure
    return session, monitor


def report(session, monitor, seconds):
    import numpy as np

    summary = session.summary()
    received, late = summary["frames_received"], summary["latency_ms_p99"]
    share = summary["frames_assimilated"] / received
    print(f"Received     {received} frames, {received / seconds:.1f} Hz")
    print(f"Recorded     {session.outputs.frames_recorded} frames")
    print(f"Assimilated  {100 * share:.1f} %")
    print(f"Latency      median {summary['latency_ms_p50']:.0f} ms, 99th percentile {late:.0f} ms")
    print(f"Start        {monitor.first_estimate:.1f} s to the first estimate", end=", ")
    print(f"{session.worker.compiled} kernels compiled")
    for phase, pauses in monitor.pauses.items():
        usual, longest = np.percentile(pauses, (99, 100))
        print(f"Pauses       {phase}: 99th percentile {usual:.0f} ms, longest {longest:.0f} ms")
    shares = sorted(monitor.cpu_shares().items(), key=lambda item: -item[1])
    print("Of one core ", ", ".join(f"{name} {100 * each:.0f} %" for name, each in shares))
    print("\nUntil (s)  Memory (MB)  Velocity error (%)")
    for index, span in sorted(monitor.spans.items()):
        error = f"{100 * (span['error'] / span['truth']) ** 0.5:.1f}" if span["truth"] else ""
        print(f"{(index + 1) * seconds / SPANS:9.0f}  {span['memory'] / 1e6:11.0f}  {error:>18}")
    return share >= 0.97 and late < 100 and received / seconds >= 29


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("source", nargs="?", default="sim:slosh", help="an endless source")
    parser.add_argument("--seconds", type=options.positive, default=60.0)
    parser.add_argument("--cold", action="store_true", help="compile the kernels anew")
    options.add_setup_options(parser)
    options.add_filter_options(parser)
    args = parser.parse_args()
    cli.main(["--version"])  # which also sets the process's threads up as the command does
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = folder
        if args.cold:
            os.environ["NUMBA_CACHE_DIR"] = folder
        return 0 if report(*measure(args, Path(folder)), args.seconds) else 1


if __name__ == "__main__":
    sys.exit(main())
