// A field on the grid. Positions run from 0 to 1 across the view, from its lower left.

const SMOOTHING_PASSES = 6;
const DOT_SPACING_PX = 10;
const SEED_SPACING_PX = 24;

/** Bilinear, at a fractional column and row; NaN beyond the grid. */
function interpolate(values, columns, column, row) {
  const left = Math.floor(column);
  const below = Math.floor(row);
  if (left < 0 || left >= columns - 1) return NaN;
  const at = below * columns + left;
  const lower = values[at] + (column - left) * (values[at + 1] - values[at]);
  const above = at + columns;
  const upper = values[above] + (column - left) * (values[above + 1] - values[above]);
  return lower + (row - below) * (upper - lower);
}

function valueAt({ columns, first, step }, values, x, y) {
  return interpolate(values, columns, (x - first[0]) / step[0], (y - first[1]) / step[1]);
}

/** Packing turns a gentle slope into terraces, along which an isoline doubles. Round them off. */
function withoutTerraces(packed, columns, unit) {
  let values = packed;
  for (let pass = 0; pass < SMOOTHING_PASSES; pass++) {
    const before = values;
    values = before.slice();
    for (let at = columns; at < packed.length - columns; at++) {
      const around = before[at - 1] + before[at + 1] + before[at - columns] + before[at + columns];
      const change = (around + before[at]) / 5 - packed[at];
      if (Math.abs(change) <= unit / 2) values[at] = packed[at] + change;
    }
  }
  return values;
}

function withinOutline(outline, x, y) {
  return outline.every(([x0, y0], index) => {
    const [x1, y1] = outline[(index + 1) % outline.length];
    return (x1 - x0) * (y - y0) >= (y1 - y0) * (x - x0);
  });
}

/** Latitude and longitude in degrees. */
function placeAt({ verticals }, x, y) {
  const side = Math.sqrt(verticals[0].length);
  const [a, b, c] = verticals.map((axis) => interpolate(axis, side, x * (side - 1), y * (side - 1)));
  return [Math.atan2(c, Math.hypot(a, b)), Math.atan2(b, a)].map((angle) => (angle * 180) / Math.PI);
}

/** A field as a function of the screen's pixels. */
function onScreen(camera, { columns, first, step }, values) {
  const [left, top] = camera.place(0, 0);
  const [column, row] = [(left - first[0]) / step[0], (top - first[1]) / step[1]];
  const across = 1 / (camera.zoom * camera.width * step[0]);
  const down = 1 / (camera.zoom * camera.height * step[1]);
  return (x, y) => interpolate(values, columns, column + x * across, row - y * down);
}

const lightness = (rgb) => (0.3 * rgb[0] + 0.59 * rgb[1] + 0.11 * rgb[2]) / 255;
const isDark = (rgb) => lightness(rgb) < 0.72;
const inkOn = (rgb) => (lightness(rgb) < 0.53 ? "#fff" : "#1c2430");

/** Colour the canvas, which has `ratio` pixels for one of the screen. */
function paintField(canvas, ratio, field, scale, isolines) {
  const { width, height } = canvas;
  const image = new ImageData(width, height);
  const pixels = image.data;
  const above = new Float32Array(width).fill(NaN);
  const lineWidth = isolines ? Math.max(ratio, 1) : 0;
  for (let row = 0; row < height; row++) {
    for (let column = 0, before = NaN; column < width; column++) {
      const value = field((column + 0.5) / ratio, (row + 0.5) / ratio);
      if (!Number.isNaN(value)) {
        const rgb = colourOf(scale, value);
        const steps = value / scale.step;
        const slope = Math.sqrt((value - before) ** 2 + (value - above[column]) ** 2) / scale.step;
        const distance = Math.abs(steps - Math.round(steps)) / slope;
        // Lines fade where they crowd, as on mountains.
        const opacity = 0.6 * Math.max(1 - 9 * slope * lineWidth, 0);
        const line = distance < lineWidth ? opacity * (1 - distance / lineWidth) : 0;
        const ink = line && isDark(rgb) ? 255 : 90;
        const at = 4 * (row * width + column);
        for (let part = 0; part < 3; part++) pixels[at + part] = rgb[part] + line * (ink - rgb[part]);
        pixels[at + 3] = 255;
      }
      before = above[column] = value;
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

/** Dots where GNSS has less than the first share, and twice as many below the second. */
function stipple(pen, { width, height }, field, scale, share, limits) {
  limits.forEach((limit, index) => {
    const first = DOT_SPACING_PX * (0.25 + index / 2);
    for (let y = first; y < height; y += DOT_SPACING_PX) {
      for (let x = first; x < width; x += DOT_SPACING_PX) {
        if (!(share(x, y) < limit) || Number.isNaN(field(x, y))) continue;
        pen.fillStyle = isDark(colourOf(scale, field(x, y))) ? "#fffa" : "#5c6878aa";
        pen.fillRect(x - 0.5, y - 0.5, 1, 1);
      }
    }
  });
}

/** From a point straight to the nearest isoline; undefined unless that is straight and has room. */
function spotOnIsoline(field, step, x, y) {
  const level = step * Math.round(field(x, y) / step);
  let dx, dy, slope;
  for (let pass = 0; pass < 4; pass++) {
    [dx, dy] = [(field(x + 2, y) - field(x - 2, y)) / 4, (field(x, y + 2) - field(x, y - 2)) / 4];
    slope = Math.hypot(dx, dy);
    const reach = Math.max(Math.min((level - field(x, y)) / slope, 20), -20) / slope;
    [x, y] = [x + reach * dx, y + reach * dy];
  }
  const near = (along, px) => Math.abs(field(x - (along * dy) / slope, y + (along * dx) / slope) - level) < px * slope;
  if (!(near(0, 0.5) && near(-16, 3.5) && near(16, 3.5) && step / slope > 7)) return undefined;
  return { x, y, level, angle: Math.atan(-dx / dy), halfX: 12, halfY: 10 };
}

/** Write the isolines' values, clear of the boxes `taken`. Returns where. */
function labelIsolines(pen, { width, height }, field, scale, taken) {
  const labels = [];
  Object.assign(pen, { font: "italic 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { lineWidth: 5, lineJoin: "round" });
  for (let y = SEED_SPACING_PX; y < height; y += SEED_SPACING_PX) {
    for (let x = SEED_SPACING_PX; x < width; x += SEED_SPACING_PX) {
      const spot = spotOnIsoline(field, scale.step, x, y);
      if (!spot || !fits(spot, width, height - 24, taken)) continue;
      const crowds = (other) => Math.hypot(other.x - spot.x, other.y - spot.y) < (other.level === spot.level ? 260 : 70);
      if (labels.some(crowds)) continue;
      labels.push(spot);
      const rgb = colourOf(scale, spot.level);
      const text = withMinus(Number(spot.level.toFixed(3)));
      pen.save();
      pen.translate(spot.x, spot.y);
      // On its side, a 6 could be a 9.
      if (text !== "6" && text !== "9") pen.rotate(spot.angle);
      Object.assign(pen, { strokeStyle: `rgb(${rgb})`, fillStyle: inkOn(rgb) });
      pen.strokeText(text, 0, 0);
      pen.fillText(text, 0, 0);
      pen.restore();
    }
  }
  return labels;
}
