// What is drawn over a trend, and the drag that pans it or picks a range. uPlot's own drag knows no fingers.

const EVENT_COLOURS = { info: "#8b949c", warning: "#b86e00", alarm: "#c2201b" };
const LEAST_DRAG = 5; // px

function clipped(plot, draw) {
  const { ctx: canvas, bbox: box } = plot;
  canvas.save();
  canvas.beginPath();
  canvas.rect(box.left, box.top, box.width, box.height);
  canvas.clip();
  draw(canvas, box, (time) => plot.valToPos(time, "x", true));
  canvas.restore();
}

export function drawRange(plot, range) {
  if (!range) return;
  clipped(plot, (canvas, box, position) => {
    canvas.fillStyle = "#2f415326";
    canvas.fillRect(
      position(range.since),
      box.top,
      position(range.until) - position(range.since),
      box.height,
    );
  });
}

export function drawEvents(plot, events) {
  const isTopPane = !plot.root.previousElementSibling;
  const size = 5 * devicePixelRatio;
  // The gravest last, so that nothing hides it.
  const ordered = Object.keys(EVENT_COLOURS).flatMap((severity) =>
    events.filter((event) => event.severity === severity),
  );
  clipped(plot, (canvas, box, position) => {
    for (const { time, severity } of ordered) {
      const x = Math.round(position(time));
      canvas.fillStyle = EVENT_COLOURS[severity];
      canvas.globalAlpha = severity === "info" ? 0.45 : 1;
      canvas.fillRect(x, box.top, devicePixelRatio, box.height);
      canvas.globalAlpha = 1;
      if (isTopPane)
        canvas.fill(new Path2D(`M${x + 0.5 - size} ${box.top}h${2 * size}l${-size} ${1.5 * size}z`));
    }
  });
}

/**
 * `onMove` is called as the pointer moves, and once more when the drag `isOver`. It gets the `view` as the drag
 * began, and the times in that view which the pointer has come `from` and gone `to`.
 */
export function onDrag(plot, onMove) {
  const area = plot.over;
  const position = (event) =>
    Math.min(Math.max(event.clientX - area.getBoundingClientRect().left, 0), area.clientWidth);
  let start = null;
  let drag = null;
  area.onpointerdown = (event) => {
    if (event.button !== 0) return;
    start = { left: position(event), view: [plot.scales.x.min, plot.scales.x.max] };
    drag = null;
    area.setPointerCapture(event.pointerId);
  };
  area.onpointermove = (event) => {
    if (!start || Math.abs(position(event) - start.left) < LEAST_DRAG) return;
    const { left, view } = start;
    const time = (x) => view[0] + ((view[1] - view[0]) * x) / area.clientWidth;
    drag = { view, from: time(left), to: time(position(event)) };
    onMove({ ...drag, isOver: false });
  };
  area.onlostpointercapture = () => {
    start = null;
    if (drag) onMove({ ...drag, isOver: true });
  };
}
