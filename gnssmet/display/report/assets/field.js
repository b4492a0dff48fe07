// A field on the grid. Positions run from 0 to 1 across the view, from its lower left.

const SMOOTHING_PASSES = 6;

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

/** Interpolating the vertical, not the degrees, also works across 180° and at a pole. */
function placeAt({ verticals }, x, y) {
  const side = Math.sqrt(verticals[0].length);
  const [a, b, c] = verticals.map((axis) => interpolate(axis, side, x * (side - 1), y * (side - 1)));
  const degrees = (angle, sides) =>
    `${Math.abs((angle * 180) / Math.PI).toFixed(2)}°${sides[angle < 0 ? 1 : 0]}`;
  return `${degrees(Math.atan2(c, Math.hypot(a, b)), "NS")} ${degrees(Math.atan2(b, a), "EW")}`;
}

/** Colour the canvas, with isolines of the given width in pixels. */
function paintField(canvas, grid, values, scale, lineWidth) {
  const { width, height } = canvas;
  const image = new ImageData(width, height);
  const pixels = image.data;
  const above = new Float32Array(width).fill(NaN);
  for (let row = 0; row < height; row++) {
    const y = 1 - (row + 0.5) / height;
    for (let column = 0, before = NaN; column < width; column++) {
      const value = valueAt(grid, values, (column + 0.5) / width, y);
      if (!Number.isNaN(value)) {
        const rgb = colourOf(scale, value);
        const steps = value / scale.step;
        const slope = Math.sqrt((value - before) ** 2 + (value - above[column]) ** 2) / scale.step;
        const distance = Math.abs(steps - Math.round(steps)) / slope;
        // Lines fade where they crowd, as on mountains.
        const opacity = 0.6 * Math.max(1 - 6 * slope * lineWidth, 0);
        const line = distance < lineWidth ? opacity * (1 - distance / lineWidth) : 0;
        const ink = rgb[1] < 205 ? 255 : 90;
        const at = 4 * (row * width + column);
        for (let part = 0; part < 3; part++) pixels[at + part] = rgb[part] + line * (ink - rgb[part]);
        pixels[at + 3] = 255;
      }
      before = above[column] = value;
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}
