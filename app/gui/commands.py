"""The window's actions, with their menus and keys."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtCore import QUrl
from PySide6.QtGui import QAction, QDesktopServices, QKeySequence
from PySide6.QtWidgets import QMenu

from acquisition.simulated.source import SCENARIOS
from app.gui.dialogs import Dialogs
from app.gui.icons import ICONS, icon
from app.live.feeds import Replay
from app.live.notices import Remedy, log_path
from app.live.preferences import Origin
from app.live.session import Session
from app.version import program_version

if TYPE_CHECKING:
    from app.gui.window import Window

_RECORD_RED = "#e5484d"

Condition = Callable[[Session], object]


def _has_camera(session: Session) -> bool:
    return session.info.kind == "depth"


def _has_estimates(session: Session) -> bool:
    return bool(session.history.steps)


def _can_retake(session: Session) -> bool:
    return _has_camera(session) and _has_estimates(session) and session.worker.stored is None


def _can_seek(session: Session) -> bool:
    return session.replay is not None and not session.outputs.is_writing


def _can_mark(session: Session) -> bool:
    return _can_seek(session) and session.worker.stored is None


class Commands:
    """Each action is enabled while its condition holds, and shows its failure as a notice."""

    def __init__(self, window: Window) -> None:
        self._window, self._desk = window, window.desk
        self._dialogs = Dialogs(window)
        self._conditions: dict[QAction, Condition] = {}
        self._icons: dict[QAction, str] = {}
        self.actions: dict[str, QAction] = {}
        bar = window.menuBar()
        self._file_menu(bar.addMenu("&File"))
        self._tank_menu(bar.addMenu("&Tank"))
        self._replay_menu(bar.addMenu("&Replay"))
        self.view_menu = bar.addMenu("&View")
        self._view_menu(self.view_menu)
        self._help_menu(bar.addMenu("&Help"))
        self.restyle()

    def __getitem__(self, name: str) -> QAction:
        return self.actions[name]

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            self._desk.notices.fail(error)
        self._window.refresh()

    def apply(self, remedy: Remedy) -> None:
        desk = self._desk
        actions: dict[Remedy, Callable[[], None]] = {
            Remedy.CALIBRATE: self["calibrate"].trigger,
            Remedy.CHOOSE_SETUP: self["open_setup"].trigger,
            Remedy.SAVE_SETUP: self["save_setup"].trigger,
            Remedy.RETAKE: desk.retake_still_level,
            Remedy.RESTART: desk.restart_filter,
            Remedy.LIGHTEN: desk.lighten,
            Remedy.REOPEN: desk.reopen,
            Remedy.REPLAY: desk.replay_recording,
            Remedy.LEAVE_REANALYSIS: desk.leave_reanalysis,
        }
        desk.notices.dismiss()
        self.attempt(actions[remedy])

    def refresh(self, session: Session | None) -> None:
        for action, condition in self._conditions.items():
            action.setEnabled(session is not None and bool(condition(session)))
        recording = bool(session and session.outputs.recorder)
        replay = session.replay if session else None
        self["record"].setChecked(recording)
        self["loop"].setChecked(bool(replay and replay.looping))
        self._relabel("record", *(("Stop", "stop") if recording else ("Record", "record")))
        self._relabel(
            "play", *(("Pause", "pause") if replay and replay.playing else ("Play", "play"))
        )

    def restyle(self) -> None:
        for action, name in self._icons.items():
            action.setIcon(icon(name, {"record": _RECORD_RED, "stop": "#ffffff"}.get(name)))

    def _relabel(self, name: str, text: str, picture: str) -> None:
        if self._icons[self[name]] != picture:
            self[name].setText(text)
            self._icons[self[name]] = picture
            self.restyle()

    def _adder(self, menu: QMenu) -> Callable[..., QAction]:
        def add(
            name: str,
            text: str,
            run: Callable[[], object],
            keys: str = "",
            when: Condition | None = None,
            tip: str = "",
        ) -> QAction:
            action = self.actions[name] = menu.addAction(text)
            action.setShortcut(QKeySequence(keys))
            action.setAutoRepeat(name in ("previous", "next"))
            action.setToolTip((tip or action.iconText()) + f" ({keys})" * bool(keys))
            action.triggered.connect(lambda: self.attempt(run))
            if when is not None:
                self._conditions[action] = when
            if name in ICONS:
                self._icons[action] = name
                action.setIconVisibleInMenu(False)
            return action

        return add

    def _file_menu(self, menu: QMenu) -> None:
        add, desk = self._adder(menu), self._desk
        add(
            "open",
            "&Open…",
            self._dialogs.open_file,
            "Ctrl+O",
            tip="Open a recording or other file",
        )
        add("open_folder", "Open &folder of images…", self._dialogs.open_folder, "Ctrl+Shift+O")
        add("camera", "&Camera", self._dialogs.open_camera, "Ctrl+K", tip="Connect the Kinect")
        simulated = self._adder(menu.addMenu("Si&mulated tank"))
        for name in (f"sim:{each}" for each in SCENARIOS if each != "empty"):
            simulated(name, name, lambda name=name: desk.open(Origin.of(name)))
        self.recent = menu.addMenu("Open &recent")
        self.recent.aboutToShow.connect(self._list_recent)
        menu.addSeparator()
        add("open_setup", "Open set&up…", self._dialogs.open_setup)
        add(
            "save_setup",
            "&Save setup…",
            self._dialogs.save_setup,
            "Ctrl+S",
            lambda each: each.setup,
        )
        menu.addSeparator()
        tip = "Save a picture of the window"
        add("snapshot", "S&napshot", self._dialogs.snapshot, "S", lambda each: each.latest, tip)
        self.exports = menu.addMenu("&Export")
        self._icons[self.exports.menuAction()] = "export"
        self.exports.menuAction().setIconVisibleInMenu(False)
        self.exports.menuAction().setToolTip("A replay's marked stretch, or the last seconds")
        self._conditions[self.exports.menuAction()] = _has_estimates
        export = self._adder(self.exports)
        export(
            "result",
            "&Result (NetCDF)…",
            lambda: self._dialogs.export(".nc"),
            "Ctrl+E",
            _has_estimates,
        )
        export(
            "probes",
            "&Probes (CSV)…",
            lambda: self._dialogs.export(".csv"),
            "",
            lambda s: s.history.probes,
        )
        export("movie", "&Movie (MP4)…", lambda: self._dialogs.export(".mp4"))
        add("folder", "Folder for recor&dings…", self._dialogs.choose_folder)
        menu.addSeparator()
        add("quit", "&Quit", self._window.close, "Ctrl+Q")

    def _tank_menu(self, menu: QMenu) -> None:
        add, desk = self._adder(menu), self._desk

        def can_record(session: Session) -> bool:
            return _has_camera(session) and (not session.replay or session.outputs.is_writing)

        tip = "Start or stop keeping every raw frame"
        add("record", "Record", desk.toggle_recording, "R", can_record, tip).setCheckable(True)
        tip = "Mark this instant in the recording"
        add("note", "&Note", self._window.mark, "N", lambda each: each.outputs.recorder, tip)
        menu.addSeparator()
        tip = "Find the tank under the camera"
        add("calibrate", "&Calibrate…", self._dialogs.calibrate, "Ctrl+L", _has_camera, tip)
        tip = "After a bump or a change of level, once the water is still"
        add("retake", "Retake the &still level", desk.retake_still_level, "", _can_retake, tip)
        add("restart", "Restart the &filter", desk.restart_filter, "F5", lambda each: each.setup)

    def _replay_menu(self, menu: QMenu) -> None:
        add = self._adder(menu)

        def on_replay(action: Callable[[Replay], None]) -> Callable[[], None]:
            return lambda: action(self._replay())

        add("play", "Play", on_replay(Replay.toggle), "Space", lambda s: s.replay, "Play or pause")
        add("previous", "Step &back", on_replay(lambda r: r.step(-1)), "Left", _can_seek)
        add("next", "Step &forward", on_replay(lambda r: r.step(1)), "Right", lambda s: s.replay)
        add("rewind", "Go to the &start", on_replay(lambda r: r.seek(0)), "Home", _can_seek)
        add("loop", "&Loop", on_replay(Replay.toggle_loop), "L", _can_seek).setCheckable(True)
        menu.addSeparator()
        add("mark_start", "Start the stretch here", on_replay(Replay.mark_start), "I", _can_mark)
        add("mark_end", "End the stretch here", on_replay(Replay.mark_end), "O", _can_mark)
        add("unmark", "&Clear the stretch", on_replay(Replay.unmark), "U", _can_mark)
        tip = "The best estimate that the marked stretch allows, worked out in the background"

        def can_reanalyse(session: Session) -> bool:
            return _can_mark(session) and _has_estimates(session) and not self._desk.jobs

        add("reanalyse", "&Reanalyse", self._desk.reanalyse, "Ctrl+R", can_reanalyse, tip)

    def _view_menu(self, menu: QMenu) -> None:
        add, window, preferences = self._adder(menu), self._window, self._desk.preferences
        for name, text, keys, is_on, tip in (
            ("arrows", "&Arrows", "A", preferences.arrows, "Show the velocity as arrows"),
            (
                "tracers",
                "&Tracers",
                "T",
                preferences.tracers,
                "Show specks that drift with the flow",
            ),
            ("plots", "&Plots", "P", preferences.plots, ""),
            ("dark", "&Dark theme", "Ctrl+D", preferences.theme == "dark", ""),
        ):
            action = add(name, text, window.apply_preferences, keys, tip=tip)
            action.setCheckable(True)
            action.setChecked(is_on)
        add("diagnostics", "Dia&gnostics", lambda: window.show_plots("Diagnostics"), "D")
        add("full_screen", "&Full screen", window.toggle_full_screen, "F11")
        add("reset_layout", "&Reset the layout", window.reset_layout)
        menu.addSeparator()

    def _help_menu(self, menu: QMenu) -> None:
        add = self._adder(menu)
        add("keys", "&Keys and mouse", self._dialogs.show_keys, "F1")
        add(
            "log", "Open the &log", lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(log_path()))
        )
        about = "Live water height and velocity in a laboratory tank, from a Kinect depth camera."
        add("about", "&About", lambda: self._dialogs.tell(f"Tankscope {program_version()}", about))

    def _replay(self) -> Replay:
        session = self._desk.session
        assert session is not None and session.replay is not None
        return session.replay

    def _list_recent(self) -> None:
        self.recent.clear()
        for origin in self._desk.preferences.recent:
            action = self.recent.addAction(origin.source.replace("&", "&&"))
            action.triggered.connect(
                lambda _=False, origin=origin: self.attempt(lambda: self._desk.open(origin))
            )
