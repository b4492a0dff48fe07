// What lies under and over the field. It is drawn anew only when the camera moves.

// A light casing keeps the dark lines visible over the dark colours of moist air.
const STROKES = [
  ["shore", "#ffffff8c", 2.6],
  ["border", "#ffffffa6", 3.3],
  ["shore", "#1c2430e6", 1.05],
  ["border", "#1c2430e6", 1.3],
  ["outline", "#1c2430cc", 1, [5, 3]],
];

/** A cleared canvas of the map's size, and its pen, which counts in the screen's pixels. */
function freshPen(canvas, { width, height }, ratio) {
  [canvas.width, canvas.height] = [width * ratio, height * ratio].map(Math.ceil);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return pen;
}

function trace(pen, pixels) {
  pen.beginPath();
  for (const pixel of pixels) pen.lineTo(...pixel);
}

class Backdrop {
  constructor(data, camera) {
    Object.assign(this, data, { camera });
    this.areas = data.areas.map(([land, path]) => [land, new Path2D(path)]);
    this.lines = Object.fromEntries(Object.entries(data.lines).map(([kind, path]) => [kind, new Path2D(path)]));
    this.ready = data.relief && this.shade(data.relief);
  }

  async shade({ grid, values, unit, light, shadow }) {
    const image = new ImageData(grid.columns, grid.rows);
    (await unpack(values, unit)).forEach((value, at) => {
      image.data.set(value > 0 ? [255, 255, 255, 255 * light * value] : [28, 36, 48, -255 * shadow * value], 4 * at);
    });
    this.shading = await createImageBitmap(image);
  }

  draw() {
    const [under, over] = ["ground", "lines"].map((id) => freshPen(document.getElementById(id), this.camera, devicePixelRatio));
    this.inPathUnits(under, () => {
      for (const [land, path] of this.areas) {
        under.fillStyle = cssColour(land ? "--land" : "--sea");
        under.fill(path);
      }
    });
    this.inPathUnits(over, (pixel) => {
      for (const [kind, strokeStyle, width, dashes = []] of STROKES) {
        Object.assign(over, { strokeStyle, lineWidth: width * pixel * Math.min(this.lineWeight * Math.sqrt(this.camera.zoom), 1), lineJoin: "round" });
        over.setLineDash(dashes.map((length) => length * pixel));
        if (this.lines[kind]) over.stroke(this.lines[kind]);
      }
    });
    Object.assign(over, { font: "10px system-ui, sans-serif", fillStyle: cssColour("--ink"), lineJoin: "round" });
    this.taken = [this.camera.controls];
    if (this.widthKm) this.drawScaleBar(over);
    this.drawGraticule(over);
  }

  /** `draw` is told the size of a pixel. */
  inPathUnits(pen, draw) {
    const size = (this.camera.zoom * this.camera.width) / this.pathWidth;
    pen.save();
    pen.translate(...this.camera.pixel(0, 1));
    pen.scale(size, (this.camera.zoom * this.camera.height * this.aspect) / this.pathWidth);
    draw(1 / size);
    pen.restore();
  }

  drawRelief(pen, strength) {
    if (!this.shading) return;
    const { columns, rows, first, step } = this.relief.grid;
    const corner = (column, row) => this.camera.pixel(first[0] + (column - 0.5) * step[0], first[1] + (row - 0.5) * step[1]);
    const [[left, bottom], [right, top]] = [corner(0, 0), corner(columns, rows)];
    pen.save();
    pen.globalAlpha = strength;
    pen.scale(1, -1);
    pen.drawImage(this.shading, left, -bottom, right - left, bottom - top);
    pen.restore();
  }

  /** Centred, with a halo, and only where there is room. */
  write(pen, text, x, y) {
    const box = { x, y, halfX: pen.measureText(text).width / 2 + 1, halfY: 6 };
    if (!fits(box, this.camera.width, this.camera.height, this.taken)) return;
    this.taken.push(box);
    Object.assign(pen, { strokeStyle: "#fffc", lineWidth: 2.5, textAlign: "center", textBaseline: "middle" });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  drawScaleBar(pen) {
    const { width, height, zoom } = this.camera;
    const kmPerPixel = this.widthKm / zoom / width;
    const power = 10 ** Math.floor(Math.log10(45 * kmPerPixel));
    const km = power * [1, 2, 5, 10].find((factor) => factor * power >= 45 * kmPerPixel);
    const [right, left, y] = [width - 12, width - 12 - km / kmPerPixel, height - 22];
    trace(pen, [[left, y - 4], [left, y], [right, y], [right, y - 4]]);
    for (const [strokeStyle, lineWidth] of [["#fffc", 3.5], [pen.fillStyle, 1.3]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    this.write(pen, `${Number(km.toPrecision(1))} km`, (left + right) / 2, y - 8);
    this.taken.push({ x: (left + right) / 2, y: y - 5, halfX: (right - left) / 2, halfY: 8 });
  }

  /** A line is named where it crosses the lower edge, or else the left one. */
  drawGraticule(pen) {
    for (const [text, line] of this.graticule) {
      const pixels = line.map((place) => this.camera.pixel(...place));
      trace(pen, pixels);
      Object.assign(pen, { strokeStyle: "#1c243038", lineWidth: 0.5 }).stroke();
      const crossing = (axis, edge) => {
        const after = pixels.findIndex((pixel, i) => i && pixel[axis] < edge !== pixels[i - 1][axis] < edge);
        if (after < 0) return undefined;
        const [a, b] = pixels.slice(after - 1);
        return a.map((px, own) => px + ((b[own] - px) * (edge - a[axis])) / (b[axis] - a[axis]));
      };
      const at = /[NS]/.test(text) ? crossing(0, 20) : (crossing(1, this.camera.height - 8) ?? crossing(0, 20));
      if (at) this.write(pen, text, ...at);
    }
  }
}
