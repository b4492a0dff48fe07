// The stations on the map. Which names fit depends on the screen, so they are placed here.

const SIDES = [[1, -0.7], [1, 0], [1, 0.7], [-1, -0.7], [-1, 0], [-1, 0.7], [0, -1], [0, 1]];

const meet = (a, b) => Math.abs(a.x - b.x) < a.halfX + b.halfX && Math.abs(a.y - b.y) < a.halfY + b.halfY;

function placeNames(map, sites) {
  const { clientWidth: width, clientHeight: height } = map;
  const roomEach = (width * height) / sites.length;
  map.classList.toggle("crowded", roomEach < 9000);
  map.classList.toggle("packed", roomEach < 800);
  const radius = sites[0].offsetWidth / 2;
  const spacing = roomEach < 2500 ? 8 : 0;
  const markers = sites.map((s) => ({ x: s.offsetLeft, y: s.offsetTop, halfX: radius, halfY: radius }));
  const sizes = sites.map(({ firstChild: name }) => [name.offsetWidth / 2, name.offsetHeight / 2]);
  const taken = [...markers];
  sites.forEach((site, index) => {
    const [halfX, halfY] = sizes[index];
    const { x, y } = markers[index];
    const boxes = SIDES.map(([right, down]) => ({
      x: x + right * (halfX + radius + 1),
      y: y + down * (halfY + radius + 1),
      halfX,
      halfY,
    }));
    const inView = (box) =>
      box.x > halfX && box.x < width - halfX && box.y > halfY && box.y < height - halfY;
    const free = boxes.find((box) => inView(box) && !taken.some((other) => meet(box, other)));
    const box = free ?? boxes.find(inView) ?? boxes[0];
    if (free) taken.push({ ...free, halfX: halfX + spacing, halfY: halfY + spacing });
    site.classList.toggle("unnamed", !free);
    site.firstChild.style.translate = `${box.x - x - halfX}px ${box.y - y - halfY}px`;
  });
}

/** The station nearest to a point, if any is within reach. All in pixels. */
function siteNear(sites, x, y, reach) {
  const distances = sites.map((site) => Math.hypot(site.offsetLeft - x, site.offsetTop - y));
  const least = Math.min(...distances);
  return least <= reach ? sites[distances.indexOf(least)] : undefined;
}
