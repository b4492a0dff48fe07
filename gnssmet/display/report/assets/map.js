// The map with its layers, its time and the value under the pointer.

const MOST_CANVAS_PX = 1300;
const FINGER_PX = 14;

class MapView {
  constructor(data, { onTime, onStation }) {
    Object.assign(this, data, { onTime, index: 0, layer: "ipw" });
    for (const id of ["map", "field", "slider", "play", "time", "legend", "pointer", "nothing"]) {
      this[id] = document.getElementById(id);
    }
    this.sites = [...this.map.querySelectorAll(".site")];
    this.buttons = [...document.querySelectorAll("#layers button")];

    for (const button of this.buttons) button.onclick = () => this.showLayer(button.value);
    this.play.onclick = () => this.setPlaying(!this.timer);
    this.slider.oninput = () => this.stopAt(this.slider.valueAsNumber);
    this.map.onpointermove = this.map.onpointerdown = (event) => this.point(event);
    this.map.onpointerleave = (event) => event.pointerType === "touch" || this.point(null);
    this.map.onclick = (event) => {
      const site = event.target.closest(".site") ?? siteNear(this.sites, ...this.pixelOf(event), FINGER_PX);
      if (site) onStation(site.value);
    };
    document.addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.resize()).observe(this.map);
    this.showLayer(this.layer);
  }

  showLayer(key) {
    const { scale, about, unit, saturates } = this.layers[key];
    this.layer = key;
    for (const button of this.buttons) button.setAttribute("aria-pressed", button.value === key);
    showLegend(this.legend, scale, `${about}, in ${unit}`, saturates);
    this.show(this.index);
  }

  showStation({ name }) {
    for (const site of this.sites) site.classList.toggle("chosen", site.value === name);
  }

  centralSite() {
    return siteNear(this.sites, this.map.clientWidth / 2, this.map.clientHeight / 2, Infinity);
  }

  /** Stop at the frame nearest to a time in seconds. */
  showTime(time) {
    const distances = this.frames.map((frame) => Math.abs(frame.time - time));
    this.stopAt(distances.indexOf(Math.min(...distances)));
  }

  async show(index) {
    const frame = this.frames[index];
    this.slider.value = this.index = index;
    const request = (this.request = this.read(frame, this.layer));
    const fields = await request;
    if (request !== this.request) return;
    this.fields = fields;
    this.outline = frame.outline;
    const corners = frame.outline.map(([x, y]) => `${100 * x}% ${100 - 100 * y}%`);
    this.field.style.clipPath = `polygon(${corners})`;
    this.time.value = frame.label;
    this.slider.setAttribute("aria-valuetext", frame.label);
    this.nothing.hidden = this.layer !== "change" || fields.shown.some(Number.isFinite);
    this.paint();
    this.point(this.lastPointer);
    this.onTime(frame.time);
  }

  async read(frame, layer) {
    const stored = (name) => unpack(frame[name], this.units[name]);
    if (layer === "ipw") {
      const shown = withoutTerraces(await stored("ipw"), this.grid.columns, this.units.ipw);
      return { shown, sigma: await stored("sigma") };
    }
    if (layer !== "relative") return { shown: await stored(layer) };
    const [ipw, difference] = await Promise.all([stored("ipw"), stored("difference")]);
    return { shown: difference.map((mm, i) => (ipw[i] > 0 ? (100 * Math.abs(mm)) / ipw[i] : NaN)) };
  }

  paint() {
    if (!this.fields || !this.field.width) return;
    const lineWidth = this.layer === "ipw" ? this.field.width / this.map.clientWidth : 0;
    paintField(this.field, this.grid, this.fields.shown, this.layers[this.layer].scale, lineWidth);
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.map;
    if (!width) return;
    const ratio = Math.min(devicePixelRatio, MOST_CANVAS_PX / width);
    [this.field.width, this.field.height] = [width * ratio, height * ratio];
    placeNames(this.map, this.sites);
    this.paint();
  }

  setPlaying(playing) {
    clearInterval(this.timer);
    const advance = () => this.show((this.index + 1) % this.frames.length);
    // A slow device plays more slowly, but shows every frame.
    const tick = () => (this.busy ??= advance().finally(() => (this.busy = null)));
    this.timer = playing ? setInterval(tick, 1000 / this.slider.dataset.framesPerSecond) : null;
    this.play.setAttribute("aria-label", playing ? "Pause" : "Play");
  }

  stopAt(index) {
    this.setPlaying(false);
    this.show(Math.min(Math.max(index, 0), this.frames.length - 1));
  }

  press(event) {
    if (!this.map.offsetParent || event.altKey || event.ctrlKey || event.metaKey || event.target.matches(".table")) return;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) this.stopAt(this.index + step);
    else if (event.key === " " && event.target.matches("body, input, .site")) this.setPlaying(!this.timer);
    else return;
    event.preventDefault();
  }

  pixelOf({ clientX, clientY }) {
    const { left, top } = this.map.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  point(event) {
    this.lastPointer = event;
    this.pointer.hidden = true;
    if (!event || !this.fields) return;
    const [left, top] = this.pixelOf(event);
    const [x, y] = [left / this.map.clientWidth, 1 - top / this.map.clientHeight];
    const { shown, sigma } = this.fields;
    const value = valueAt(this.grid, shown, x, y);
    if (Number.isNaN(value) || !withinOutline(this.outline, x, y)) return;
    const spread = sigma ? ` ± ${valueAt(this.grid, sigma, x, y).toFixed(1)}` : "";
    const [reading, place] = this.pointer.children;
    const number = withMinus(value.toFixed(sigma ? 1 : 2));
    reading.textContent = `${number}${spread} ${this.layers[this.layer].unit}`;
    place.textContent = placeAt(this.grid, x, y);
    this.pointer.style.cssText = `left:${left}px;top:${top}px;--x:${x};--flip:${Number(top < 70)}`;
    this.pointer.hidden = false;
  }
}
