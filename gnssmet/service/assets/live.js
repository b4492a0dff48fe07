// Following the service: the newest run in the report's views, and the values at a click.

const POLL_MS = 2000;
let shown, map, series, lastClick;

function shownAge(seconds) {
  const [size, unit] = [[31557600, "years"], [86400, "days"], [3600, "hours"]].find(([size]) => seconds >= 2 * size) ?? [60, "min"];
  return `${Math.max(Math.round(seconds / size), 0)} ${unit} old`;
}

async function renew() {
  try {
    const health = await askJson("health");
    offer(byId("runs"), health.runs.map(({ name }) => [name, name]));
    byId("runs").hidden = health.runs.length < 2;
    showSources(health);
    const run = health.runs.find(({ name }) => name === byId("runs").value);
    if (!run?.version) byId("explorer").hidden = true;
    else if (run.name !== shown?.name || run.version !== shown.about.version || byId("explorer").hidden) {
      const data = await askJson(`page/run?name=${encodeURIComponent(run.name)}`);
      if (run.name === byId("runs").value) showRun({ ...data, name: run.name });
    }
    showState(run, health);
  } catch (error) {
    say("trouble", `${error.message} What is shown may be out of date.`);
  }
}

function showState(run, health) {
  const facts = [
    run?.stations && `Water vapour from ${run.stations} GNSS station${run.stations === 1 ? "" : "s"}`,
    run?.newest_map && `Newest map ${shownTime(run.newest_map)}, ${shownAge(run.newest_map_age_s)}`,
    run && !run.newest_map && (run.version ? "This run has no map" : "No results yet"),
    run?.warnings && `${run.warnings} warning${run.warnings === 1 ? "" : "s"} in run.json`,
    run?.updating && "Updating…",
    run?.waiting_files && "Files are arriving",
  ].filter(Boolean);
  if (byId("state").textContent !== facts.join("")) byId("state").replaceChildren(...facts.map((fact) => element("span", fact)));
  const failures = [
    run?.error && `The last update failed${run.version ? ", so these are the last good results" : ""}. ${run.error}`,
    health.sources_error && `The model or soundings could not be renewed. ${health.sources_error}`,
  ];
  say("trouble", failures.filter(Boolean).join("\n"));
}

function showRun(data) {
  if (shown?.name !== data.name) clearSpot();
  shown = data;
  document.title = `${data.caption.name}: water vapour from GNSS`;
  say("title", data.caption.name);
  say("credit", data.caption.note);
  byId("labels").replaceChildren(...data.caption.labels.map((label) => Object.assign(element("strong", label), { className: "label" })));
  const explorer = byId("explorer");
  explorer.hidden = false;
  explorer.classList.toggle("with-map", Boolean(data.map));
  explorer.style.setProperty("--aspect", data.map?.backdrop.aspect ?? 1);
  byId("maps").hidden = byId("spot").hidden = !data.map;
  const station = byId("stations").value;
  offer(byId("stations"), data.stations.map(({ name }) => [name, name]));
  if (series) series.load(data);
  else series = new SeriesView(data, (time) => shown.map && map.showTime(time));
  if (data.map && map) map.load(data.map);
  else if (data.map) map = new MapView(data.map, { onTime: (time) => series.showTime(time), onStation: showStation, onPlace: showSpot });
  showStation(data.stations.some(({ name }) => name === station) ? station : ((data.map && map.sites.central()) ?? data.stations[0].name));
}

function showStation(name) {
  const station = shown.stations.find((candidate) => candidate.name === name);
  byId("stations").value = name;
  say("place", station.place);
  for (const view of [map, series]) view?.showStation(station);
}

function clearSpot() {
  lastClick = null;
  say("spot-title", "Click the map for the values there");
  say("spot-note", "");
  byId("spot-values").hidden = true;
}

/** At the height of the map's surface there. */
async function showSpot(lat_deg, lon_deg, seconds) {
  const click = (lastClick = new URLSearchParams({ name: shown.name, lat_deg, lon_deg, time: new Date(1000 * seconds).toISOString() }));
  const title = `${shownPlace(lat_deg, lon_deg)}, ${utc(seconds)} UTC`;
  const row = await askJson(`page/spot?${click}`).then(({ rows }) => rows[0], (error) => ({ refusal: error.message }));
  if (click !== lastClick) return;
  const facts = { IPW: `${fixed(row.ipw_mm, 1)} ± ${fixed(row.ipw_sigma_mm, 1)} mm`, ZWD: `${fixed(row.zwd_m, 3)} m`, ZTD: `${fixed(row.ztd_m, 3)} m` };
  const fact = ([name, value]) => {
    const pair = element("div");
    pair.append(element("dt", name), element("dd", value));
    return pair;
  };
  say("spot-title", title);
  byId("spot-values").replaceChildren(...Object.entries(facts).map(fact));
  byId("spot-values").hidden = row.ipw_mm == null;
  const surface = `At that minute, above the map’s surface, ${fixed(row.altitude_m, 0)} m above sea level.`;
  say("spot-note", row.refusal ?? (row.empty_because ? `No value: ${row.empty_because}.` : surface));
  if (!row.refusal) fillForm({ lat_deg, lon_deg, height_m: Math.round(row.height_m), time: row.time });
  byId("spot").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

byId("stations").onchange = ({ target }) => showStation(target.value);
byId("runs").onchange = renew;
(async function poll() {
  await renew();
  setTimeout(poll, POLL_MS);
})();
