// A station's residuals by direction: north up, east to the right, the zenith in the middle.

const DOME_PX = 600;
const DOME_RADIUS_PX = 270;

class SkyView {
  constructor(sky) {
    Object.assign(this, sky);
    this.box = document.getElementById("sky");
    this.missing = document.getElementById("no-sky");
    const legend = this.box?.querySelector(".legend");
    if (legend) showLegend(legend, this.scale, "Mean residual in cells of 3°, in mm", true);
  }

  async showStation(station) {
    this.station = station;
    this.missing.hidden = Boolean(station.sky);
    if (this.box) this.box.hidden = !station.sky;
    if (!station.sky) return;
    const values = await unpack(station.sky, this.unit);
    if (station !== this.station) return;
    this.box.querySelectorAll("canvas").forEach((canvas, index) => {
      canvas.width = canvas.height = DOME_PX;
      const pen = canvas.getContext("2d");
      pen.translate(DOME_PX / 2, DOME_PX / 2);
      this.drawCells(pen, values.subarray(index * this.cells ** 2, (index + 1) * this.cells ** 2));
      drawCompass(pen, DOME_PX / (canvas.clientWidth || DOME_PX / 2)); // a hidden tab has no width
    });
  }

  drawCells(pen, values) {
    const size = (2 * DOME_RADIUS_PX) / this.cells;
    const edge = (cell) => Math.round(cell * size - DOME_RADIUS_PX);
    values.forEach((value, index) => {
      if (Number.isNaN(value)) return;
      pen.fillStyle = `rgb(${colourOf(this.scale, value)})`;
      const side = Math.ceil(size);
      pen.fillRect(edge(index % this.cells), edge(Math.floor(index / this.cells)), side, side);
    });
  }
}

/** `zoom` is the canvas's pixels for one of the screen. */
function drawCompass(pen, zoom) {
  pen.strokeStyle = pen.fillStyle = cssColour("--faint");
  Object.assign(pen, { lineWidth: 0.5 * zoom, textAlign: "center", textBaseline: "middle" });
  pen.font = `${10 * zoom}px system-ui, sans-serif`;
  for (const elevation of [0, 30, 60]) {
    const radius = DOME_RADIUS_PX * (1 - elevation / 90);
    pen.beginPath();
    pen.arc(0, 0, radius, 0, 2 * Math.PI);
    pen.stroke();
    if (elevation) pen.fillText(`${elevation}°`, 12 * zoom, -radius - 6 * zoom);
  }
  for (const [name, x, y] of [["N", 0, -1], ["E", 1, 0], ["S", 0, 1], ["W", -1, 0]]) {
    pen.beginPath();
    pen.moveTo(0, 0);
    pen.lineTo(x * DOME_RADIUS_PX, y * DOME_RADIUS_PX);
    pen.stroke();
    pen.fillText(name, x * (DOME_RADIUS_PX + 16), y * (DOME_RADIUS_PX + 16));
  }
}
