// Which part of the map is in view, and the gestures and keys that change it.

const MARGINS = [52, 34]; // room for the buttons, and for names
const MAX_ZOOM = 4096;
const KEY_STEP = 60;

export class Viewport {
  #zoom = 1;
  #shift = [0, 0];
  #centre = [0, 0];
  #extent = [1, 1];

  /** `onClick` gets clicks that were no drag. */
  constructor(canvas, { onChange, onClick }) {
    Object.assign(this, { canvas, onChange });
    let dragged = 0;
    canvas.addEventListener("pointerdown", (event) => {
      dragged = 0;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!canvas.hasPointerCapture(event.pointerId)) return;
      dragged += Math.hypot(event.movementX, event.movementY);
      this.#pan(event.movementX, event.movementY);
    });
    canvas.addEventListener("click", (event) => dragged < 5 && onClick(event));
    canvas.addEventListener("dblclick", (event) => this.#magnify(2, event));
    canvas.addEventListener("keydown", (event) => {
      if (!(event.ctrlKey || event.metaKey || event.altKey) && this.press(event.key))
        event.preventDefault();
    });
    const onWheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page; a pinch sets ctrlKey
      event.preventDefault();
      this.#magnify(2 ** Math.max(-0.5, Math.min(0.5, -event.deltaY / 60)), event);
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
  }

  /** Choose what is in view when the map is not zoomed. */
  frame(points) {
    for (const axis of [0, 1]) {
      const low = points.reduce((least, point) => Math.min(least, point[axis]), Infinity);
      const high = points.reduce((most, point) => Math.max(most, point[axis]), -Infinity);
      this.#centre[axis] = (low + high) / 2;
      this.#extent[axis] = Math.max(high - low, 10);
    }
  }

  /** Return the pixels for each unit of the map, and a function from points to pixels. */
  projection() {
    const size = [this.canvas.clientWidth, this.canvas.clientHeight];
    const fits = size.map((pixels, axis) => (pixels - 2 * MARGINS[axis]) / this.#extent[axis]);
    const scale = this.#zoom * Math.min(...fits);
    const place = (value, axis) =>
      size[axis] / 2 + this.#shift[axis] + scale * (value - this.#centre[axis]);
    return { scale, project: (point) => point.map(place) };
  }

  /** Return the area in pixels that the fleet covers, of the part in view. */
  coveredArea(scale) {
    const side = (extent, limit) => Math.min(Math.max(scale * extent, 100), limit);
    return (
      side(this.#extent[0], this.canvas.clientWidth) *
      side(this.#extent[1], this.canvas.clientHeight)
    );
  }

  /** Act on a key, and say whether it is one of ours. */
  press(key) {
    const action = {
      ArrowLeft: () => this.#pan(KEY_STEP, 0),
      ArrowRight: () => this.#pan(-KEY_STEP, 0),
      ArrowUp: () => this.#pan(0, KEY_STEP),
      ArrowDown: () => this.#pan(0, -KEY_STEP),
      "+": () => this.#magnify(1.6),
      "=": () => this.#magnify(1.6),
      "-": () => this.#magnify(1 / 1.6),
      0: () => this.#magnify(0),
    }[key];
    action?.();
    return Boolean(action);
  }

  #pan(right, down) {
    this.#shift = [this.#shift[0] + right, this.#shift[1] + down];
    this.onChange();
  }

  /** Zoom about the pointer, or without one, about the middle. */
  #magnify(factor, pointer) {
    const { clientWidth, clientHeight } = this.canvas;
    const fixed = pointer
      ? [pointer.offsetX - clientWidth / 2, pointer.offsetY - clientHeight / 2]
      : [0, 0];
    const zoom = Math.max(1, Math.min(this.#zoom * factor, MAX_ZOOM));
    const moved = (shift, axis) => fixed[axis] + ((shift - fixed[axis]) * zoom) / this.#zoom;
    this.#shift = zoom === 1 ? [0, 0] : this.#shift.map(moved);
    this.#zoom = zoom;
    this.canvas.style.touchAction = zoom === 1 ? "" : "none"; // a finger moves a zoomed map, not the page
    this.onChange();
  }
}
