// A station's IPW with its sigma band, and the time that the map shows.

const utc = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 16).replace("T", " ");
const cssColour = (name) => getComputedStyle(document.body).getPropertyValue(name);

/** The hour, with the date under the first tick of each day. */
function timeTicks(_plot, ticks, _axis, _space, step) {
  return ticks.map((tick, index) => {
    const [date, hour] = utc(tick).split(" ");
    if (step >= 86400) return date;
    return index && utc(ticks[index - 1]).startsWith(date) ? hour : `${hour}\n${date}`;
  });
}

class SeriesView {
  constructor(data, onTime) {
    const box = document.getElementById("series");
    const size = () => ({ width: box.clientWidth, height: box.clientHeight });
    const rule = { stroke: cssColour("--rule"), width: 1 };
    const axis = { stroke: cssColour("--faint"), grid: rule, ticks: { ...rule, size: 4 }, font: "11px system-ui, sans-serif" };
    const edge = { width: 0, points: { show: false } };
    this.load(data);
    this.reading = document.getElementById("reading");
    this.plot = new uPlot(
      {
        ...size(),
        padding: [8, 36, 0, 0],
        tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
        legend: { show: false },
        cursor: { y: false, drag: { x: false }, points: { show: false } },
        scales: { x: { range: () => this.range } },
        axes: [
          { ...axis, size: 38, space: (_plot, _axis, low, high) => (high - low > 4 * 86400 ? 80 : 58), values: timeTicks },
          { ...axis, size: (_plot, labels) => Math.max(36, ...(labels ?? []).map((text) => 9 + 7 * text.length)) },
        ],
        series: [{}, edge, edge, { stroke: cssColour("--accent"), width: 2 }],
        bands: [{ series: [1, 2], fill: `${cssColour("--accent")}2b` }],
        hooks: { setCursor: [() => this.showReading()], draw: [() => this.placeMarker()] },
      },
      [[], [], [], []],
      box,
    );
    this.marker = this.plot.over.appendChild(element("i"));
    this.plot.over.onclick = (event) => onTime(this.plot.posToVal(event.offsetX, "x"));
    // uPlot follows only a mouse.
    this.plot.over.onpointermove = ({ pointerType, offsetX, offsetY }) => {
      if (pointerType !== "touch") return;
      this.plot.setCursor({ left: offsetX, top: offsetY });
      onTime(this.plot.posToVal(offsetX, "x"));
    };
    new ResizeObserver(() => box.clientWidth && this.plot.setSize(size())).observe(box);
  }

  /** Take these data, or newer ones, in which the shown station is looked up again. */
  load({ span: [start, end], thinned, stations }) {
    this.start = start;
    this.range = start < end ? [start, end] : [start - 1800, end + 1800];
    const save = document.getElementById("csv");
    save.textContent = thinned ? "CSV (thinned)" : "CSV";
    save.onclick = () => this.save(thinned ? "-thinned" : "");
    if (this.station) this.showStation(stations.find(({ name }) => name === this.station.name) ?? stations[0]);
  }

  showStation(station) {
    const { time, ipw, sigma } = (this.station = station);
    const edge = (side) => ipw.map((mm, i) => (mm === null ? null : mm + side * sigma[i]));
    this.plot.setData([time.map((seconds) => this.start + seconds), edge(1), edge(-1), ipw]);
    this.showReading();
  }

  /** With the columns of zenith.csv. */
  save(suffix) {
    const { name, time, ipw, sigma } = this.station;
    const cell = /[",\r\n]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name;
    const iso = (seconds) => new Date(1000 * (this.start + seconds)).toISOString().slice(0, 19);
    const rows = time.flatMap((seconds, i) => (ipw[i] === null ? [] : `${[cell, iso(seconds), ipw[i], sigma[i]]}\n`));
    const file = new Blob(["station,time,ipw_mm,ipw_sigma_mm\n", ...rows], { type: "text/csv" });
    const link = Object.assign(element("a"), { href: URL.createObjectURL(file), download: `ipw_${name.slice(0, 60)}${suffix}.csv` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  showTime(time) {
    this.time = time;
    this.placeMarker();
  }

  placeMarker() {
    this.marker.hidden = this.time === undefined;
    this.marker.style.left = `${this.plot.valToPos(this.time, "x")}px`;
  }

  showReading() {
    const index = this.plot?.cursor.idx;
    const ipw = this.station?.ipw[index];
    const sigma = this.station?.sigma[index]?.toFixed(1) ?? "?";
    this.reading.value = ipw == null ? "" : `${utc(this.plot.data[0][index])}: ${ipw.toFixed(1)} ± ${sigma}`;
  }
}
