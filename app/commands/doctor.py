"""Check the libraries, the display, the camera and the frame rate that this machine can hold."""

import argparse
import textwrap

from app.commands import options

_LABEL_WIDTH = 21


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--camera", type=int, default=0, metavar="N", help="check kinect:N (0)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    """Files can be worked on without a camera or a display, so their lack is not a failure."""
    from app.checks import run_checks

    findings = []
    for finding in run_checks(args.camera, options.overrides_from(args), args.threads):
        findings.append(finding)
        if not args.json:
            label = f"{finding.name.replace('_', ' ').capitalize():<12}{finding.state}"
            text = textwrap.indent(finding.text, " " * _LABEL_WIDTH).lstrip()
            print(f"{label:<{_LABEL_WIDTH}}{text}", flush=True)
    if args.json:
        options.print_json(
            {
                each.name: {"state": each.state, "text": each.text, **each.figures}
                for each in findings
            }
        )
    return int(any(finding.state == "failed" for finding in findings))
