// The stations on the map. Which labels fit depends on the screen and the zoom, so they are placed here.

const SIDES = [[1, -1], [1, 0], [1, 1], [-1, -1], [-1, 0], [-1, 1], [0, -1], [0, 1]];
// By the square pixels that each station has: marker, value and name, and the spacing of those labels.
const LOOKS = [
  { room: 20000, size: 10, value: 13, name: 11, spacings: [0, 0] },
  { room: 5000, size: 8, value: 11, name: 9, spacings: [0, 4] },
  { room: 1200, size: 6, value: 10, name: 9, spacings: [2, 14] },
  { room: 0, size: 4, value: 9, name: 9, spacings: [8, 30] },
];

const meet = (a, b) => Math.abs(a.x - b.x) < a.halfX + b.halfX && Math.abs(a.y - b.y) < a.halfY + b.halfY;
const grown = (box, by) => ({ ...box, halfX: box.halfX + by, halfY: box.halfY + by });

function fits(box, width, height, taken) {
  const inView = box.x > box.halfX && box.x < width - box.halfX && box.y > box.halfY && box.y < height - box.halfY;
  return inView && !taken.some((other) => meet(box, other));
}

class Sites {
  constructor(sites, camera) {
    const ruler = element("canvas").getContext("2d");
    ruler.font = `100px ${getComputedStyle(camera.box).fontFamily}`;
    this.camera = camera;
    this.all = sites.map(([name, ...place]) => {
      const button = Object.assign(element("button"), { className: "site", value: name, tabIndex: -1, ariaLabel: name });
      const short = [...name].length > 14 ? `${[...name].slice(0, 13).join("")}…` : name;
      button.append(element("b"), element("span", short));
      camera.box.append(button);
      return { name, place, button, labels: [], ems: [2.5, ruler.measureText(short).width / 100] };
    });
    // Clusters are as crowded as more stations would be, spread all over.
    const nearest = sites.map(([, x, y], i) => Math.min(...sites.map(([, u, v], j) => (i === j ? 1 : Math.hypot(u - x, v - y)))));
    const apart = nearest.sort((a, b) => a - b)[sites.length >> 1];
    this.crowd = Math.min(Math.max((3 * apart) ** -2, sites.length), 3 * sites.length);
  }

  /** Values come first, and names give way. */
  arrange(avoided) {
    const { width, height, zoom, box } = this.camera;
    const look = LOOKS.find(({ room }) => (width * height * zoom ** 2) / this.crowd >= room);
    for (const key of ["size", "value", "name"]) box.style.setProperty(`--${key}`, `${look[key]}px`);
    this.shown = this.all.filter((site) => {
      const [x, y] = this.camera.pixel(...site.place);
      Object.assign(site, { x, y, halfX: look.size / 2 + 1, halfY: look.size / 2 + 1, labelled: true });
      Object.assign(site.button.style, { left: `${x}px`, top: `${y}px` });
      return !(site.button.hidden = !(x >= 0 && x <= width && y >= 0 && y <= height));
    });
    this.taken = [...avoided, ...this.shown];
    [look.value, look.name].forEach((font, isName) => {
      const spaced = [...this.taken];
      for (const site of this.shown) {
        const [halfX, halfY] = [(font * site.ems[isName]) / 2, font / 2];
        const boxes = SIDES.map(([right, down]) => ({
          x: site.x + right * (halfX + site.halfX + 1),
          y: site.y + (isName ? -down : down) * (halfY + (right ? 0.1 : site.halfY + 1)),
          halfX,
          halfY,
        }));
        const aloof = (box) => !this.shown.some((other) => other !== site && meet(grown(box, 2 * look.spacings[1]), other));
        const free = site.labelled && boxes.find((box) => fits(box, width, height, spaced) && (!isName || aloof(box)));
        if (free) {
          this.taken.push(free);
          spaced.push(grown(free, look.spacings[isName]));
        }
        const { x, y } = free || (boxes.find((box) => fits(box, width, height, site.labels.slice(0, isName))) ?? boxes[0]);
        site.labelled = Boolean(free);
        site.labels[isName] = { x, y, halfX, halfY };
        const label = site.button.children[isName];
        label.classList.toggle("unplaced", !free);
        label.style.translate = `calc(${x - site.x}px - 50%) calc(${y - site.y}px - 50%)`;
      }
    });
  }

  /** With the IPW `scale`, their values are shown too. */
  showFrame({ stations, rejected }, scale) {
    this.all.forEach(({ button }, index) => {
      const mm = stations[index];
      button.classList.toggle("silent", mm === null);
      button.classList.toggle("rejected", rejected.includes(index));
      button.firstChild.textContent = scale && mm !== null ? withMinus(mm.toFixed(1)) : "";
      button.style.setProperty("--colour", scale && mm !== null ? `rgb(${colourOf(scale, mm)})` : "var(--ink)");
    });
  }

  /** Light on dark and dark on light. `colourAt` gives the field's at a pixel, if it has one. */
  contrast(colourAt) {
    for (const { button, labels } of this.shown) {
      labels.forEach(({ x, y }, index) => {
        const rgb = colourAt(x, y);
        button.children[index].style.setProperty("--under", rgb ? `rgb(${rgb})` : "#fff");
        button.children[index].style.color = rgb ? inkOn(rgb) : "";
      });
    }
  }

  choose(name) {
    for (const site of this.all) site.button.classList.toggle("chosen", site.name === name);
  }

  /** The name of the station nearest to a pixel, if any is within reach. */
  near(x, y, reach) {
    const distances = this.shown.map((site) => Math.hypot(site.x - x, site.y - y));
    const least = Math.min(...distances);
    return least <= reach ? this.shown[distances.indexOf(least)].name : undefined;
  }

  central() {
    const distances = this.all.map(({ place: [x, y] }) => Math.hypot(x - 0.5, y - 0.5));
    return this.all[distances.indexOf(Math.min(...distances))].name;
  }
}
