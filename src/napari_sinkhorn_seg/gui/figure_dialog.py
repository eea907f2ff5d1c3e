"""The Figure dialog: what to show, with a preview on which to drag a crop."""

from collections.abc import Mapping

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, FileEdit, LineEdit, PushButton
from napari import Viewer
from qtpy.QtCore import QPoint, QRect, Qt, Signal
from qtpy.QtGui import QImage, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QRubberBand, QWidget

from napari_sinkhorn_seg.anatomy.body import bodies_of
from napari_sinkhorn_seg.anatomy.panels import AS_ACQUIRED, PANELS, UNCROPPED, USUAL_PANELS, Crop
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import NEW_FILE, FormDialog, Message, ask, typed_path
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.common.parts import scrolling, set_role, single_shot
from napari_sinkhorn_seg.gui.keeping.saving import ResultSaver, beside_stack
from napari_sinkhorn_seg.io.exports import figure
from napari_sinkhorn_seg.io.exports.drawing import as_pixels, drawing
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import is_stand_in

_PREVIEW_DPI = 250
_TYPING_MS = 350  # The preview waits for a pause of this length.
_LEAST_DRAG = 12  # Pixels.


class FigureDialog(FormDialog):
    """`levels` are those of the colour balance on the screen."""

    def __init__(self, viewer: Viewer, saver: ResultSaver, levels: Mapping[str, float]) -> None:
        self._viewer, self._session, self._levels = viewer, saver.session, dict(levels)
        self._stack = None if is_stand_in(saver.stack) else saver.stack
        self._crop = UNCROPPED
        result = self._session.result
        channels = result.channels
        regions = [body.region for body in bodies_of(result) if body.region]
        start = beside_stack(saver.stack.origin, "figure.svg")
        kinds = " ".join(f"*{ending}" for ending in figure.FORMATS)
        self._file = FileEdit(name="file", label="File", mode=NEW_FILE, filter=kinds, value=start)
        usual = USUAL_PANELS if regions else [AS_ACQUIRED]
        self._panels = [
            CheckBox(
                name=panel, text=panel.capitalize(), value=panel in usual, enabled=bool(regions)
            )
            for panel in PANELS
        ]
        choices = [("Head and tail", ""), *((region.capitalize(), region) for region in regions)]
        self._region = ComboBox(choices=choices)
        self._names = LineEdit(name="names", label="Names")
        self._names.native.setPlaceholderText("All; or some, such as AVA ASEL")
        self._named = CheckBox(text="Names", value=True)
        has_white = channels.has_colour and channels.white is not None
        self._white = CheckBox(text="White channel", value=has_white, enabled=has_white)
        self._reporter = CheckBox(text="Reporter", enabled=channels.reporter is not None)
        self._uncrop = PushButton(text="Undo the crop", enabled=False)
        fields = [
            self._file,
            _row("Panels", [*self._panels, *[self._region] * (len(regions) > 1)]),
            _row("Show", [self._named, self._white, self._reporter, self._uncrop]),
            self._names,
        ]
        text = "Drag on a picture to crop. In an .svg or a .pdf, the names can be edited."
        super().__init__(viewer, "Save the figure", text, fields, self._save)
        self.preview = Preview()
        area = scrolling(self.preview)
        area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.layout().insertWidget(1, area, 1)
        self.resize(860, round(0.88 * self.screen().availableGeometry().height()))
        self._jobs = Jobs(self, self._show_problem)
        self._pause = single_shot(self, self._draw_preview)
        for field in (
            *self._panels,
            self._region,
            self._names,
            self._named,
            self._white,
            self._reporter,
        ):
            field.changed.connect(self._on_change)
        self._uncrop.changed.connect(lambda: self._set_crop(UNCROPPED))
        self.preview.cropped.connect(self._set_crop)
        self._session.changed.connect(self._on_change)
        self.finished.connect(self._jobs.cancel)
        self._draw_preview()

    @property
    def busy(self) -> bool:
        """Whether the preview is out of date."""
        return self._jobs.busy or self._pause.isActive()

    def _options(self) -> figure.FigureOptions:
        if not (panels := [box.name for box in self._panels if box.value]):
            raise InputError("Tick at least one panel.")
        levels = dict(self._levels)
        if self._white.enabled:
            levels["white"] = (levels.get("white") or figure.WHITE_SHARE) * self._white.value
        names = self._names.value.replace(",", " ").split() or None
        return figure.FigureOptions(
            names=names if self._named.value else [],
            reporter=self._reporter.value,
            panels=panels,
            region=self._region.value,
            crop=self._crop,
            levels=levels,
        )

    def _set_crop(self, crop: Crop) -> None:
        self._crop, self._uncrop.enabled = crop, crop != UNCROPPED
        self._draw_preview()

    def _on_change(self) -> None:
        self._names.enabled = self._named.value
        self._pause.start(_TYPING_MS)

    def _draw_preview(self) -> None:
        result, stack = self._session.result, self._stack
        try:
            options = self._options()
        except InputError as error:
            self._jobs.cancel()
            self._show_problem(Message(str(error), "error"))
            return

        def work(progress: Progress) -> tuple[np.ndarray, np.ndarray, list[str]]:
            page = figure.lay_out(result, stack, options, draft=True)
            with drawing():
                progress(0.5, "")  # It stops here if a newer preview has been asked for.
                pixels = as_pixels(page.draw(), _PREVIEW_DPI)
            return pixels, page.boxes / page.size[0], page.notices

        def show(drawn: tuple[np.ndarray, np.ndarray, list[str]]) -> None:
            self.preview.show_page(*drawn[:2], tuple(options.crop))
            self._show_problem(Message(" ".join(drawn[2]), "warning"))

        self.preview.setCursor(Qt.CursorShape.BusyCursor)
        self._jobs.start("Drawing the figure", work, show)

    def _show_problem(self, message: Message) -> None:
        self.preview.setCursor(Qt.CursorShape.CrossCursor)
        self.problem.setText(message.text)
        self.problem.setVisible(bool(message.text))
        set_role(self.problem, message.level)

    def _save(self) -> None:
        if not (path := typed_path(self._file)):
            raise InputError("Choose the file to write.")
        path = path if path.suffix else path.with_suffix(".svg")
        session, stack, options = self._session, self._stack, self._options()
        figure.check_request(session.result, options, path)

        def write(result: Result) -> Message:
            notices = figure.write_figure(result, path, stack, options)
            return Message.of(f"Saved the figure as {path.name}.", notices)

        def start() -> None:
            session.say("Drawing the figure…", "info")
            session.after_edits(write)

        if path.exists():
            ask(self._viewer, f"{path.name} exists. Overwrite?", {"Overwrite": start}, risky=True)
        else:
            start()


def _row(title: str, widgets: list) -> Container:
    row = Container(widgets=widgets, label=title, layout="horizontal", labels=False)
    row.margins = (0, 0, 0, 0)
    return row


class Preview(QWidget):
    """The page, as wide as the widget. A drag on one of its pictures gives a narrower crop."""

    cropped = Signal(tuple)

    def __init__(self) -> None:
        super().__init__()
        self._image, self._boxes, self._crop = QImage(), np.empty((0, 4)), UNCROPPED
        self._band, self._start = QRubberBand(QRubberBand.Shape.Rectangle, self), QPoint()

    def show_page(self, pixels: np.ndarray, boxes: np.ndarray, crop: tuple) -> None:
        """`boxes` (P, 4) are the edges of its pictures, in widths of the page."""
        (rows, columns, _), kind = pixels.shape, QImage.Format.Format_RGB888
        self._image = QImage(pixels.tobytes(), columns, rows, 3 * columns, kind).copy()
        self._boxes, self._crop = boxes, crop
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            if self._image.isNull():
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "Drawing…")
                return
            ratio, smooth = self.devicePixelRatioF(), Qt.TransformationMode.SmoothTransformation
            page = self._image.scaledToWidth(round(ratio * self.width()), smooth)
            page.setDevicePixelRatio(ratio)
            painter.drawImage(0, 0, page)
        self.setMinimumHeight(round(page.height() / ratio))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._start = event.pos()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._band.setGeometry(QRect(self._start, event.pos()).normalized())
        self._band.show()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._band.hide()
        if not len(self._boxes):
            return
        corners = np.sort([(p.x(), p.y()) for p in (self._start, event.pos())], axis=0)
        boxes = (self._boxes * self.width()).reshape(-1, 2, 2)
        inside = corners.clip(boxes[:, :1], boxes[:, 1:])
        sizes = inside[:, 1] - inside[:, 0]
        at = sizes.prod(axis=1).argmax()
        if sizes[at].min() >= _LEAST_DRAG:
            shares = ((inside[at] - boxes[at, 0]) / (boxes[at, 1] - boxes[at, 0])).T
            spans = np.reshape(self._crop, (2, 2))
            crop = spans[:, :1] + shares * np.diff(spans)
            self.cropped.emit(tuple(crop.round(1).ravel().tolist()))
