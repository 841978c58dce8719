"use strict";

const given = JSON.parse(document.getElementById("given").textContent);
const $ = (selector, within = document) => within.querySelector(selector);
const KINDS = ["fleet", "prices", "tariff"];
const UNITS = { kwh: ["kWh", "Wh", "MWh"], kw: ["kW", "W", "MW"] };
const files = {}; // by kind: name, content and reading, as the routes take them
const latest = {}; // by kind: the number of the last inspection, since answers may overtake

// Whatever comes from a file is only ever put into the page as text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The library names each option for the command line and for Python. Here it is a control.
function plain(text) {
  const control = (flag) => {
    const place = field({ from: "start", to: "end" }[flag] ?? flag.replaceAll("-", "_"));
    return `“${place ? labelOf(place) : "Correct a column or unit"}”`;
  };
  return text
    .replace(/(as in|add) --([a-z-]+) .*? \(in Python, .*?['}]\)/g, (_, verb, flag) => `${verb === "add" ? "use" : "under"} ${control(flag)}`)
    .replace(/add --(fill) \S+ \(fill=.*?\)|add --(max-power) KW/g, (_, one, other) => `use ${control(one ?? other)}`)
    .replace(/--([a-z-]+) \((\w+)=\)/g, (all, flag, key) => (field(key) ? control(flag) : KINDS.includes(key) ? key : all))
    .replace("from --tz", "as given");
}

function showError(place, text) {
  const line = $(":scope > .error", place) ?? place.appendChild(element("p", { className: "error", role: "alert" }));
  line.textContent = plain(text ?? "");
  line.hidden = !text;
}

const field = (key) => document.getElementById(key)?.closest(".fields > div");
const labelOf = (place) => $("label", place).firstChild.textContent.trim();

// Beside the field that the message names, or else the file, or else the button.
function placeOf(problem) {
  if (problem.status === 401) return $("#access");
  if (KINDS.includes(problem.input)) return $(`#${problem.input}`);
  const named = KINDS.find((kind) => files[kind] && problem.detail.includes(files[kind].name));
  const key = [...problem.detail.matchAll(/\((\w+)=\)|^options, (\w+)/g)].map((m) => m[1] ?? m[2]).find((own) => field(own) || KINDS.includes(own));
  if (problem.status === 409) return field($("#limit").value ? "limit" : "limit_amps");
  if (key && !(named === "prices" && key !== "tz")) return field(key) ?? $(`#${key}`);
  return $(named ? `#${named}` : "#run");
}

// The last line of the answer. Earlier lines report progress.
async function post(route, body, onProgress) {
  const headers = { "Content-Type": "application/json" };
  if ($("#token").value) headers.Authorization = `Bearer ${$("#token").value.trim()}`;
  let parts = [];
  try {
    const response = await fetch(`v1/${route}`, { method: "POST", headers, body: JSON.stringify(body) });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      const pieces = read.value.split("\n");
      for (const piece of pieces.slice(0, -1)) {
        const line = JSON.parse(parts.join("") + piece);
        parts = [];
        if (!line.stage) return line;
        onProgress(line);
      }
      parts.push(pieces.at(-1));
    }
    return JSON.parse(parts.join(""));
  } catch {
    return { status: 0, detail: "The service did not answer. Is it still running?" };
  }
}

function choice(label, options, value, onChange) {
  const select = element("select", { onchange: () => onChange(select.value) }, ...options.map(([own, text]) => element("option", { value: own }, text)));
  select.value = value ?? "";
  return element("label", {}, label, select);
}

// Controls that set the keywords of a file's reader.
function corrections(kind, found) {
  const reading = files[kind].reading;
  const as = (names) => [["", "as found"], ...names.map((name) => [name, name])];
  const setter = (key, inner) => (value) => {
    const owner = inner ? (reading[key] ??= {}) : reading;
    if (value) owner[inner ?? key] = value;
    else delete owner[inner ?? key];
    inspect(kind);
  };
  const typed = (label, value, placeholder, onChange) => element("label", {}, label, element("input", { value: value ?? "", placeholder, onchange: (event) => onChange(event.target.value.trim()) }));
  const controls = [];
  if (kind === "fleet") {
    const usual = ["arrival", "departure", "energy_kwh", "max_kw", "group", "id"];
    for (const name of new Set([...usual, ...Object.keys(found.columns), ...Object.keys(reading.columns ?? {})])) {
      if (!given.fields.includes(name)) continue;
      controls.push(choice(`Column of ${name}`, as(found.headers), reading.columns?.[name], setter("columns", name)));
      const units = name.includes("_per_") ? null : UNITS[name.split("_").at(-1)];
      if (units) controls.push(choice(`Unit of ${name}`, as(units), reading.units?.[name], setter("units", name)));
    }
    controls.push(choice("Another field", as(given.fields), "", (name) => {
      found.columns[name] ??= "";
      $(".corrections", $("#fleet")).replaceChildren(...corrections(kind, found));
    }));
  } else {
    const filter = Object.entries(reading.where ?? {}).map((pair) => pair.join("="))[0];
    controls.push(
      choice("Column of prices", as(found.headers), reading.column, setter("column")),
      typed("Unit of prices", reading.unit, "such as EUR/MWh", setter("unit")),
      typed("Only the rows with", filter, "Column=value", (text) => setter("where")(text.includes("=") ? { [text.split("=")[0]]: text.slice(text.indexOf("=") + 1) } : "")),
      choice("Missing prices", [["", "are an error"], ["previous", "take the one before"], ["last-day", "repeat the last day"]], reading.fill, setter("fill")),
    );
  }
  return [
    ...controls,
    choice("Dates", as(["day-first", "month-first", "swapped"]), reading.dates, setter("dates")),
    choice("Decimal mark", as(["point", "comma"]), reading.decimal, setter("decimal")),
    typed("Sheet", reading.sheet, "the first that fits", setter("sheet")),
    typed("Zone of its times", reading.source_tz, "as below", setter("source_tz")),
  ];
}

async function inspect(kind) {
  const card = $(`#${kind}`);
  const number = (latest[kind] = (latest[kind] ?? 0) + 1);
  $(".drop b", card).textContent = files[kind]?.name ?? "Drop a file, or choose one";
  $(".understood", card).hidden = !files[kind];
  showError(card, null);
  if (!files[kind]) return;
  card.ariaBusy = "true";
  const found = await post("inspect", { kind, file: files[kind], tz: $("#tz").value.trim() || null });
  if (number !== latest[kind]) return;
  card.ariaBusy = "false";
  showError($("#access"), found.status === 401 ? found.detail : null);
  showError(card, found.status === 401 ? null : (found.detail ?? found.error));
  const lines = Object.entries({ ...found.facts, ...found.columns });
  if (found.unused?.length) lines.push(["not used", found.unused.join(", ")]);
  $("dl", card).replaceChildren(...lines.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, plain(text))]));
  $(".warnings", card).replaceChildren(...(found.warnings ?? []).map((text) => element("li", {}, plain(text.replace(`${found.source}: `, "")))));
  $("details", card).hidden = kind === "tariff" || !found.headers;
  if (!$("details", card).hidden) $(".corrections", card).replaceChildren(...corrections(kind, found));
  if (found.error) $("details", card).open = true;
}

function take(kind, file) {
  if (!file) return;
  const reader = new FileReader();
  reader.onerror = () => showError($(`#${kind}`), `${file.name} cannot be opened.`);
  reader.onload = () => {
    files[kind] = { name: file.name, content: reader.result.slice(reader.result.indexOf("base64,") + 7), reading: {} };
    if (!file.size) files[kind].content = "";
    inspect(kind);
  };
  reader.readAsDataURL(file);
}

// A number as it was typed, with either decimal mark. Anything else is left for the service to refuse.
const typedNumber = (text) => (/^-?\d+([.,]\d+)?$/.test(text) && !/,\d{3}$/.test(text) ? Number(text.replace(",", ".")) : text);

function showResult(answer) {
  for (const link of document.querySelectorAll("#downloads a")) {
    URL.revokeObjectURL(link.href);
    link.remove();
  }
  const types = { html: "text/html", csv: "text/csv", zip: "application/zip" };
  for (const [name, content] of Object.entries(answer.files)) {
    const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
    const href = URL.createObjectURL(new Blob([bytes], { type: types[name.split(".")[1]] }));
    $("#downloads").append(element("a", { href, download: name }, `Download ${name}`));
    if (name === "report.html") $("iframe").src = href;
  }
  $("#result").hidden = false;
  $("#result").scrollIntoView();
}

async function plan() {
  for (const place of document.querySelectorAll("#access, #run, .fields > div, .files > section")) showError(place, null);
  $("#result").hidden = true;
  if (!files.fleet) return showError($("#fleet"), "Give a fleet first, or try the example.");
  const flat = $("#flat").value.trim();
  if (flat && (files.prices || typeof typedNumber(flat) !== "number")) {
    return showError(field("flat"), files.prices ? "There is a file of prices too. Remove one of them." : "Give a number, such as 0.25.");
  }
  const options = {};
  for (const input of document.querySelectorAll("[data-option]")) {
    const text = input.value.trim();
    if (!text) continue;
    options[input.id] = input.inputMode === "decimal" ? typedNumber(text) : text;
    if (input.inputMode === "decimal" && typeof options[input.id] !== "number") return showError(field(input.id), "Give a number, such as 300 or 7.4.");
  }
  const bar = $("progress");
  const progress = ({ stage, done }) => {
    $("#stage").textContent = stage;
    if (done === null) bar.removeAttribute("value");
    else bar.value = done;
  };
  [$("#plan").disabled, bar.hidden] = [true, false];
  progress({ stage: "Waiting for a solver", done: null });
  const answer = await post("report", { ...files, prices: flat ? typedNumber(flat) : files.prices, options }, progress);
  [$("#plan").disabled, bar.hidden, $("#stage").textContent] = [false, true, ""];
  if (answer.files) return showResult(answer);
  const place = placeOf(answer);
  showError(place, answer.detail);
  place.scrollIntoView({ block: "nearest" });
}

for (const kind of KINDS) {
  const card = $(`#${kind}`);
  card.append($("#card").content.cloneNode(true));
  [$("h2", card).textContent, $("small", card).textContent] = [card.dataset.title, card.dataset.hint];
  $("input", card).onchange = (event) => {
    take(kind, event.target.files[0]);
    event.target.value = "";
  };
  card.ondragover = (event) => (event.preventDefault(), card.classList.add("over"));
  card.ondragleave = () => card.classList.remove("over");
  card.ondrop = (event) => (event.preventDefault(), card.classList.remove("over"), take(kind, event.dataTransfer.files[0]));
  $(".remove", card).onclick = () => (delete files[kind], inspect(kind));
}
$("#access").hidden = !given.secured;
$("#zones").append(...Intl.supportedValuesOf("timeZone").map((value) => element("option", { value })));
$("#tz").onchange = $("#token").onchange = () => KINDS.forEach(inspect);
$("#plan").onclick = plan;
$("#example").onclick = async () => {
  for (const input of document.querySelectorAll(".fields input")) input.value = "";
  [$("#limit").value, $("#objective").value] = ["300", "cost"];
  delete files.tariff;
  for (const [kind, name] of [["fleet", "depot.csv"], ["prices", "prices.csv"]]) files[kind] = { name, content: given.example[name], reading: {} };
  await Promise.all(KINDS.map(inspect));
  plan();
};
