// The map with its layers, its time and the value under the pointer.

const MOST_CANVAS_PX = 1300;
const FINGER_PX = 14;

class MapView {
  /** `onPlace` gets the latitude and longitude in degrees, and the time, of a click beside the stations. */
  constructor(data, { framesPerSecond = 6, onTime, onStation, onPlace }) {
    Object.assign(this, { framesPerSecond, onTime, layer: "ipw" });
    for (const id of ["map", "field", "slider", "play", "time", "legend", "pointer", "nothing", "caution"]) {
      this[id] = document.getElementById(id);
    }
    this.camera = new Camera(this.map, (settled) => this.moved(settled));
    this.play.onclick = () => this.setPlaying(!this.timer);
    this.slider.oninput = () => this.stopAt(this.slider.valueAsNumber);
    this.map.onpointermove = this.map.onpointerdown = (event) => this.point(event);
    this.map.onpointerleave = (event) => event.pointerType === "touch" || this.point(null);
    this.map.onclick = (event) => {
      if (this.camera.dragged) return;
      const pixel = this.camera.pixelOf(event);
      const name = event.target.closest(".site")?.value ?? this.sites.near(...pixel, FINGER_PX);
      if (name !== undefined) onStation?.(name);
      else onPlace?.(...placeAt(this.backdrop, ...this.camera.place(...pixel)), this.data.frames[this.index].time);
    };
    document.addEventListener("keydown", (event) => this.press(event));
    this.load(data);
  }

  /** Show these data, or newer ones. A reader who has gone back in time stays there. */
  load(data) {
    const stay = this.data && this.index < this.data.frames.length - 1 ? this.data.frames[this.index].time : null;
    this.data = data;
    this.index = stay === null ? data.frames.length - 1 : this.indexAt(stay);
    this.slider.max = data.frames.length - 1;
    this.map.style.setProperty("--aspect", data.backdrop.aspect);
    for (const { button } of this.sites?.all ?? []) button.remove();
    this.sites = new Sites(data.backdrop.sites, this.camera);
    this.sites.choose(this.station);
    this.backdrop = new Backdrop(data.backdrop, this.camera);
    this.buttons = Object.entries(data.layers).map(([key, { name, about }]) =>
      Object.assign(element("button", name), { value: key, title: about, onclick: () => this.showLayer(key) }),
    );
    document.getElementById("layers").replaceChildren(...this.buttons);
    this.fields = null;
    this.moved(true);
    this.showLayer(this.layer in data.layers ? this.layer : "ipw");
  }

  showLayer(key) {
    const { scale, about, unit, saturates } = this.data.layers[key];
    this.layer = key;
    for (const button of this.buttons) button.setAttribute("aria-pressed", button.value === key);
    showLegend(this.legend, scale, `${about}, in ${unit}`, saturates);
    const [sparse, dense] = this.data.stippled;
    const stippled = document.getElementById("stippled");
    stippled.hidden = !this.data.layers.share;
    stippled.lastChild.textContent = `under ${sparse} % from GNSS; dense: under ${dense} %`;
    this.show(this.index);
  }

  showStation({ name }) {
    this.sites.choose((this.station = name));
  }

  indexAt(time) {
    const distances = this.data.frames.map((frame) => Math.abs(frame.time - time));
    return distances.indexOf(Math.min(...distances));
  }

  /** Stop at the frame nearest to a time in seconds. */
  showTime(time) {
    this.stopAt(this.indexAt(time));
  }

  async show(index) {
    const frame = this.data.frames[index];
    this.slider.value = this.index = index;
    const request = (this.request = this.read(frame, this.layer));
    const [fields] = await Promise.all([request, this.backdrop.ready]);
    if (request !== this.request) return;
    this.fields = fields;
    this.time.value = frame.label;
    this.slider.setAttribute("aria-valuetext", frame.label);
    this.caution.textContent = frame.caution;
    this.nothing.hidden = fields.shown.some(Number.isFinite);
    this.sites.showFrame(frame, this.layer === "ipw" && this.data.layers.ipw.scale);
    this.paint();
    this.onTime?.(frame.time);
  }

  async read(frame, layer) {
    const { units, grid, frames, lag, mean, layers } = this.data;
    const stored = (name, own = frame) =>
      own[name] ? unpack(own[name], units[name]) : new Float32Array(grid.columns * grid.rows).fill(NaN);
    const [ipw, sigma, share] = await Promise.all(["ipw", "sigma", "share"].map((name) => stored(name)));
    const less = (other) => ipw.map((mm, at) => mm - other[at]);
    const earlier = frames.find(({ time }) => time === frame.time - lag);
    let shown;
    if (layer === "anomaly") shown = less(await unpack(mean, units.ipw));
    else if (layer === "change" && earlier) shown = less(await stored("ipw", earlier));
    else if (layer === "relative") shown = (await stored("paths")).map((mm, at) => (ipw[at] > 0 ? (100 * Math.abs(mm)) / ipw[at] : NaN));
    else shown = await stored(layer);
    if (layer === "ipw") shown = withoutTerraces(shown, grid.columns, units.ipw);
    return { shown, sigma, share, outline: frame.outline, key: layer, ...layers[layer] };
  }

  /** While the map moves it is painted coarsely, once for each of the screen's frames. */
  moved(settled) {
    this.settled = settled;
    this.redrawing ??= requestAnimationFrame(() => {
      this.redrawing = null;
      this.backdrop.draw();
      this.sites.arrange(this.backdrop.taken);
      this.paint();
    });
  }

  paint() {
    if (!this.fields || this.redrawing) return;
    const { camera, data } = this;
    const { shown, share, outline, key, scale } = this.fields;
    const ratio = this.settled ? Math.min(devicePixelRatio, MOST_CANVAS_PX / camera.width) : 0.5;
    const pen = freshPen(this.field, camera, ratio);
    const field = onScreen(camera, data.grid, shown);
    const corners = outline.map((corner) => camera.pixel(...corner));
    this.field.style.clipPath = `polygon(${corners.map(([x, y]) => `${x}px ${y}px`)})`;
    paintField(this.field, ratio, field, scale, key === "ipw");
    // Over the pale colours of small differences, full shading would look like data.
    this.backdrop.drawRelief(pen, key === "ipw" ? 1 : 0.35);
    if (this.settled && key !== "share") stipple(pen, camera, field, scale, onScreen(camera, data.grid, share), data.stippled);
    const within = (x, y) => (withinOutline(outline, ...camera.place(x, y)) ? field(x, y) : NaN);
    this.sites.contrast((x, y) => !Number.isNaN(within(x, y)) && colourOf(scale, field(x, y)));
    const over = freshPen(document.getElementById("values"), camera, devicePixelRatio);
    this.labels = this.settled && key === "ipw" ? labelIsolines(over, camera, within, scale, this.sites.taken) : [];
    this.point(this.lastPointer);
  }

  setPlaying(playing) {
    clearInterval(this.timer);
    const advance = () => this.show((this.index + 1) % this.data.frames.length);
    // A slow device plays more slowly, but shows every frame.
    const tick = () => (this.busy ??= advance().finally(() => (this.busy = null)));
    this.timer = playing ? setInterval(tick, 1000 / this.framesPerSecond) : null;
    this.play.setAttribute("aria-label", playing ? "Pause" : "Play");
  }

  stopAt(index) {
    this.setPlaying(false);
    this.show(Math.min(Math.max(index, 0), this.data.frames.length - 1));
  }

  press(event) {
    if (!this.map.offsetParent || event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.target.matches(".table, textarea, input:not(#slider)")) return;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) this.stopAt(this.index + step);
    else if (event.key === " " && event.target.matches("body, input, .site")) this.setPlaying(!this.timer);
    else return;
    event.preventDefault();
  }

  point(event) {
    // A finger's reading is of one place, which moves away under a zoom.
    const over = event && !event.target.closest("#zoom") && (this.settled || event.pointerType !== "touch");
    this.lastPointer = over ? event : null;
    this.pointer.hidden = true;
    if (!over || !this.fields) return;
    const [left, top] = this.camera.pixelOf(event);
    const place = this.camera.place(left, top);
    const { shown, sigma, share, outline, key, unit } = this.fields;
    const [value, spread, owed] = [shown, sigma, share].map((values) => valueAt(this.data.grid, values, ...place));
    if (Number.isNaN(value) || !withinOutline(outline, ...place)) return;
    const number = withMinus(value.toFixed({ ipw: 1, share: 0 }[key] ?? 2));
    const degrees = placeAt(this.backdrop, ...place).map((angle, axis) => `${Math.abs(angle).toFixed(2)}°${["NS", "EW"][axis][Number(angle < 0)]}`);
    const [reading, about] = this.pointer.children;
    reading.textContent = `${number}${key === "ipw" ? ` ± ${spread.toFixed(1)}` : ""} ${unit}`;
    about.textContent = degrees.join(" ") + (key === "ipw" && owed >= 0 ? ` · ${owed.toFixed(0)} % from GNSS` : "");
    this.pointer.style.cssText = `left:${left}px;top:${top}px;--x:${left / this.camera.width};--flip:${Number(top < 70)}`;
    this.pointer.hidden = false;
  }
}
