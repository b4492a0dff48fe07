// Which part of the map is shown: zoom and pan by mouse, wheel, buttons and fingers.

const MAX_ZOOM = 16;
const DRAG_PX = 6;

class Camera {
  /** `onMove(settled)` is called after each change. */
  constructor(box, onMove) {
    Object.assign(this, { box, onMove, zoom: 1, left: 0, top: 1, width: 1, height: 1, fingers: new Map() });
    this.buttons = [...box.querySelectorAll("#zoom button")];
    for (const button of this.buttons) {
      button.onclick = (event) => {
        event.stopPropagation();
        this.move(this.middle, this.middle, Number(button.value), true);
      };
    }
    box.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      this.fingers.set(event.pointerId, this.pixelOf(event));
      this.dragged = this.fingers.size > 1;
    });
    addEventListener("pointermove", (event) => this.drag(event));
    for (const kind of ["pointerup", "pointercancel"]) {
      addEventListener(kind, (event) => this.fingers.delete(event.pointerId) && this.dragged && onMove(true));
    }
    box.ondblclick = (event) => event.target.closest("#zoom") || this.move(this.pixelOf(event), this.pixelOf(event), 2, true);
    box.addEventListener("wheel", (event) => this.turn(event), { passive: false });
    new ResizeObserver(() => {
      if (!box.clientWidth) return;
      [this.width, this.height] = [box.clientWidth, box.clientHeight];
      this.move(this.middle, this.middle, 1, true);
    }).observe(box);
  }

  get middle() {
    return [this.width / 2, this.height / 2];
  }

  /** The box of the zoom buttons. */
  get controls() {
    const { offsetLeft, offsetTop, offsetWidth, offsetHeight } = this.buttons[0].parentNode;
    const [halfX, halfY] = [offsetWidth / 2, offsetHeight / 2];
    return { x: offsetLeft + halfX, y: offsetTop + halfY, halfX, halfY };
  }

  pixelOf({ clientX, clientY }) {
    const { left, top } = this.box.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  /** From the screen's pixels to a position on the whole map. */
  place(x, y) {
    return [this.left + x / this.width / this.zoom, this.top - y / this.height / this.zoom];
  }

  pixel(x, y) {
    return [(x - this.left) * this.zoom * this.width, (this.top - y) * this.zoom * this.height];
  }

  /** Zoom by a factor, and bring what was at one pixel to another. */
  move(from, to, factor, settled) {
    const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
    const [x, y] = this.place(...from);
    this.zoom = clamp(this.zoom * factor, 1, MAX_ZOOM);
    this.left = clamp(x - to[0] / this.width / this.zoom, 0, 1 - 1 / this.zoom);
    this.top = clamp(y + to[1] / this.height / this.zoom, 1 / this.zoom, 1);
    this.box.classList.toggle("zoomed", this.zoom > 1);
    this.buttons[0].disabled = this.zoom === MAX_ZOOM;
    this.buttons[1].disabled = this.zoom === 1;
    this.onMove(settled);
  }

  drag(event) {
    const [from, to] = [this.fingers.get(event.pointerId), this.pixelOf(event)];
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    if (!from || !(this.dragged ||= apart(from, to) > DRAG_PX)) return;
    const other = [...this.fingers.values()].find((finger) => finger !== from);
    this.fingers.set(event.pointerId, to);
    if (other) {
      const between = (finger) => finger.map((px, axis) => (px + other[axis]) / 2);
      this.move(between(from), between(to), (apart(to, other) + 1) / (apart(from, other) + 1), false);
    } else if (this.zoom > 1) this.move(from, to, 1, false);
  }

  /** Over the whole map the wheel scrolls the page, unless Ctrl is held, as in a touchpad's pinch. */
  turn(event) {
    if (this.zoom === 1 && !event.ctrlKey) return;
    event.preventDefault();
    const at = this.pixelOf(event);
    const notches = event.deltaMode ? Math.sign(event.deltaY) : Math.min(Math.max(event.deltaY / 30, -1), 1);
    this.move(at, at, 1.3 ** -notches, false);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.onMove(true), 150);
  }
}
