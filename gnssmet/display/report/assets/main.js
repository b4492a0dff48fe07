// Joining the views: they share a station and a time.

const data = JSON.parse(document.getElementById("data").textContent);
const chooser = document.getElementById("stations");
const series = new SeriesView(data, (time) => map?.showTime(time));
const sky = new SkyView(data.sky);
const map =
  data.map &&
  new MapView(data.map, {
    framesPerSecond: document.getElementById("maps").dataset.framesPerSecond,
    onTime: (time) => series.showTime(time),
    onStation: choose,
  });

function showStation(name) {
  const station = data.stations.find((candidate) => candidate.name === name);
  chooser.value = name;
  document.getElementById("place").textContent = station.place;
  for (const facts of document.querySelectorAll(".facts")) facts.hidden = facts.dataset.station !== name;
  for (const view of [map, series, sky]) view?.showStation(station);
}

/** On a phone the plots lie below the map, out of sight. */
function choose(name) {
  showStation(name);
  document.getElementById("series").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

chooser.onchange = () => showStation(chooser.value);
for (const button of document.querySelectorAll("#quality tbody button")) {
  button.onclick = () => choose(button.value);
}
showStation(map?.sites.central() ?? chooser.value);
