// The form for ray tracing, its table of delays, and the weather model's maps.

const SOURCE_NAMES = { model: "Weather model", sonde: "Nearest sounding" };
const MAP_NAMES = { delays: "Zenith delays", unb3m: "Zenith delays minus UNB3m", gradients: "Delay gradients" };
const form = byId("ask");
let lastTrace, mapsVersion;

function showSources({ sources, model_maps: maps }) {
  const offered = Object.keys(sources);
  byId("tracing").hidden = !offered.length;
  offer(form.elements.source, offered.map((key) => [key, SOURCE_NAMES[key]]));
  say("extents", offered.map((key) => `${key === "model" ? "Model" : "Soundings"}: ${sources[key].extent}.`).join("\n"));
  if (offered.length && !form.dataset.filled) fillForm(sources[offered[0]].example);
  byId("model").hidden = !maps;
  if (!maps || maps.version === mapsVersion) return;
  mapsVersion = maps.version;
  say("model-time", shownTime(maps.time));
  const picture = (subject) => {
    const src = `page/model/${subject}.png?${maps.version}`;
    const link = Object.assign(element("a"), { href: src, className: "card" });
    link.append(Object.assign(element("img"), { src, alt: MAP_NAMES[subject] }));
    return link;
  };
  byId("pictures").replaceChildren(...maps.subjects.map(picture));
}

function fillForm({ time, ...numbers }) {
  form.dataset.filled = true;
  if (time) form.elements.time.value = time.slice(0, 16);
  for (const [name, value] of Object.entries(numbers)) form.elements[name].value = Number(value.toFixed(3));
}

const entered = (name) => (form.elements[name].value === "" ? null : form.elements[name].valueAsNumber);

/** `getPoints` gives the points, and any warnings of reading them. */
async function trace(getPoints) {
  const request = (lastTrace = { elevation_deg: entered("elevation_deg"), azimuth_deg: entered("azimuth_deg"), source: form.elements.source.value });
  form.setAttribute("aria-busy", true);
  try {
    const read = await getPoints();
    request.points = read.rows;
    const { rows, warnings } = await askJson("v1/trace", request);
    if (request !== lastTrace) return;
    showDelays(rows, request);
    say("remarks", [...read.warnings, ...warnings].join(" "));
    say("refusal", "");
  } catch (error) {
    if (request !== lastTrace) return;
    byId("answer").hidden = true;
    say("refusal", error.message);
  }
  form.setAttribute("aria-busy", false);
}

function describe(row) {
  const at = (prefix) => `${shownPlace(row[`${prefix}lat_deg`], row[`${prefix}lon_deg`])}, ${fixed(row[`${prefix}height_m`], 0)} m, ${shownTime(row[`${prefix}time`])}`;
  if (row.source === "model") return `${row.station}: ${at("")}`;
  return (
    `${row.point}: ${at("point_")}. Sounding ${row.station} of ${shownTime(row.time)}, from ${fixed(row.height_m, 0)} m, ` +
    `is ${fixed(row.distance_km, 1)} km away at azimuth ${fixed(row.azimuth_deg, 0)}°.`
  );
}

function showDelays(rows, { elevation_deg, azimuth_deg }) {
  const columns = [["zhd_m", "ZHD", "m", 4], ["zwd_m", "ZWD", "m", 4]];
  if (elevation_deg !== null) columns.push(["slant_m", `Slant at ${elevation_deg}°`, "m", 4]);
  if ("asymmetry_wet_m" in rows[0]) columns.push(["asymmetry_m", `Gradients add toward ${azimuth_deg}°`, "m", 4]);
  columns.push(["ipw_mm", "IPW", "mm", 1]);
  const table = byId("delays");
  table.replaceChildren();
  const heads = columns.map(([, name, unit]) => {
    const head = Object.assign(element("th", `${name} `), { className: "number" });
    head.append(element("small", unit));
    return head;
  });
  table.createTHead().insertRow().append(element("th"), ...heads);
  for (const row of rows) {
    if (row.asymmetry_wet_m != null) row.asymmetry_m = row.asymmetry_wet_m + row.asymmetry_chen_herring_m;
    const body = table.createTBody();
    body.insertRow().append(Object.assign(element("td", describe(row)), { className: "about", colSpan: columns.length + 1 }));
    const methods = { "": "Ray-traced", saastamoinen_: "Saastamoinen", unb3m_: "UNB3m" };
    if (row.source === "sonde") methods.point_ = "Ray-traced from the point’s height";
    for (const [prefix, name] of Object.entries(methods)) {
      const cells = columns.map(([key, , , digits]) => Object.assign(element("td", fixed(row[prefix + key], digits)), { className: "number" }));
      body.insertRow().append(Object.assign(element("th", name), { scope: "row" }), ...cells);
    }
  }
  byId("answer").hidden = false;
}

form.onsubmit = (event) => {
  event.preventDefault();
  const place = Object.fromEntries(["lat_deg", "lon_deg", "height_m"].map((name) => [name, entered(name)]));
  trace(() => ({ rows: [{ ...place, station: "Point", time: form.elements.time.value.trim() }], warnings: [] }));
};

byId("upload").onchange = async ({ target }) => {
  const [file] = target.files;
  if (file) await trace(() => askJson("v1/points", file));
  target.value = ""; // so that the same file, corrected, can be chosen again
};

byId("save").onclick = async () => {
  try {
    const href = URL.createObjectURL(await (await ask("v1/trace?format=csv", lastTrace)).blob());
    Object.assign(element("a"), { href, download: "delays.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    say("refusal", error.message);
  }
};
