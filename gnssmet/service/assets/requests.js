// Asking the service. Addresses are relative, so that the page also works behind a proxy's prefix.

const byId = (id) => document.getElementById(id);
const shownTime = (iso) => `${iso.slice(0, 16).replace("T", " ")} UTC`;
const fixed = (value, digits) => (value == null ? "–" : withMinus(value.toFixed(digits)));
const shownPlace = (lat, lon) => `${Math.abs(lat).toFixed(3)}°${lat < 0 ? "S" : "N"} ${Math.abs(lon).toFixed(3)}°${lon < 0 ? "W" : "E"}`;

/** The response to a GET, or to a POST of a file or of JSON. A refusal is thrown with its reason. */
async function ask(route, content) {
  const json = content && !(content instanceof Blob);
  const options = { method: "POST", body: json ? JSON.stringify(content) : content, headers: { "Content-Type": json ? "application/json" : "text/plain" } };
  const response = await fetch(route, content ? options : {}).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok || route === "health") return response;
  throw new Error((await response.json().catch(() => ({}))).detail ?? `The service answers ${response.status}.`);
}

const askJson = async (route, content) => (await ask(route, content)).json();

/** Show a text in an element, or hide that if there is none. */
function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = !text;
}

/** Fill a select with [value, text] pairs, keeping the reader's choice. */
function offer(select, choices) {
  if (select.dataset.offered === JSON.stringify(choices)) return;
  const chosen = select.value;
  select.dataset.offered = JSON.stringify(choices);
  select.replaceChildren(...choices.map(([value, text]) => Object.assign(element("option", text), { value })));
  if (choices.some(([value]) => value === chosen)) select.value = chosen;
}
