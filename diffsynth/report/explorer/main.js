// The explorer's controls, its list and its keys.

const LIST_ROWS = 10;
const EVERYONE = -1;
const PALETTE = [
  "#0072b2", "#d55e00", "#009e73", "#b0478f", "#b8860b", "#3a9ad9", "#555555", "#7b3fbf",
  "#c2185b", "#6b8e23", "#8c564b", "#008b8b", "#283593", "#e57373", "#2e5e1e", "#9c7bd8",
];

function unpacked(id) {
  const packed = new Blob([bytesIn($(id))]).stream();
  return new Response(packed.pipeThrough(new DecompressionStream("gzip")));
}

function tokensOf(columns) {
  const names = Object.keys(columns);
  return columns.token.map((_, index) => {
    const token = { index };
    for (const name of names) token[name] = columns[name][index];
    // A rival may not bring back a formant that lies beyond the recording's band.
    token.rivals = token.rivals
      .map((values) => values.map((hz, at) => token.measured[at] && hz))
      .filter((values) => values.some(Boolean));
    return token;
  });
}

class Explorer {
  constructor(columns, data) {
    const tokens = tokensOf(columns), names = (key) => [...new Set(tokens.map((token) => token[key]))].sort();
    Object.assign(this, { data, tokens, speakers: names("speaker"), phones: names("phone") });
    this.colours = new Map(this.phones.map((phone, at) => [phone, PALETTE[at % PALETTE.length]]));
    this.checks = new Checks(data, tokens);
    this.sounds = new Sounds(data.sound);
    this.chart = new VowelChart(this.colours, (token) => this.choose(token, { following: false }));
    this.detail = new TokenView(this.checks, this.sounds, (values) => this.type(values));
    this.stored = new Stored(`view-${data.corpus}`);
    this.view = { scale: "hz", order: "doubt", alone: false, hidden: [], following: true, ...this.stored.value };
    this.list = [];
  }

  async start() {
    const { view, speakers, tokens } = this;
    this.token = tokens[view.token] ?? tokens.reduce((a, b) => (b.doubt > a.doubt ? b : a));
    if (!(view.speaker < speakers.length)) view.speaker = speakers.indexOf(this.token.speaker);
    $("loading").remove();
    $("views").hidden = false;
    this.addControls();
    this.addKeys();
    this.describe();
    await Promise.all([this.filter(), this.detail.show(this.token)]);
    $("explorer").dataset.ready = true;
  }

  addControls() {
    const { view, checks, sounds } = this;
    const options = this.speakers.map((name, at) => new Option(name ?? "(not named)", at));
    $("speaker").append(...options, ...(options.length > 1 ? [new Option("(all together)", EVERYONE)] : []));
    $("alone").parentNode.hidden = options.length < 2;
    for (const id of ["speaker", "scale", "order", "alone"]) {
      $(id).onchange = ({ target }) => {
        view[id] = { speaker: Number(target.value), alone: target.checked }[id] ?? target.value;
        target.blur(); // so that keys give verdicts again
        this.filter();
        const first = id === "order" ? this.list[0] : this.list.find((token) => this.isShown(token));
        if (first && (id === "order" || !this.isShown(this.token))) this.choose(first, { play: false });
      };
    }
    const hide = (phones) => {
      view.hidden = phones;
      this.filter();
    };
    this.phoneButtons = this.phones.map((phone) => {
      const others = (phones) => phones.filter((other) => other !== phone);
      const onclick = () => hide(view.hidden.includes(phone) ? others(view.hidden) : [...view.hidden, phone]);
      const title = "Click to hide or show; double-click to see alone";
      const button = element("button", { title, onclick, ondblclick: () => hide(others(this.phones)) }, phone);
      button.style.setProperty("--colour", this.colours.get(phone));
      return button;
    });
    $("phones").append(...this.phoneButtons, element("button", { id: "all-phones", onclick: () => hide([]) }, "Show all"));
    const actions = {
      accept: () => this.judge({ verdict: "accepted", values: NO_VALUES }),
      reject: () => this.judge({ verdict: "rejected", values: NO_VALUES }),
      "rival-1": () => this.correct(this.token.rivals[0]),
      "rival-2": () => this.correct(this.token.rivals[1]),
      clear: () => this.judge(null, { stay: true }),
      undo: () => this.choose(checks.undo(), { following: view.following, redraw: true }),
      next: () => this.step(1),
      previous: () => this.step(-1),
      play: () => sounds.play(this.token),
      "play-vowel": () => sounds.play(this.token, [this.token.start_s, this.token.end_s]),
      save: () => (checks.save(), this.showList()),
      "save-chart": () => saveSvg(`vowels-${this.speakers[view.speaker] ?? "all"}`, this.chart.figure()),
      "save-spectrogram": async () => saveSvg(this.token.token, await this.detail.figure()),
    };
    for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
    const redraw = () => this.choose(this.token, { following: view.following, play: false, redraw: true });
    addEventListener("resize", redraw);
    addEventListener("storage", ({ key }) => key === checks.edits.key && (checks.edits.read(), redraw()));
    addEventListener("beforeunload", (event) => checks.unsaved && !checks.edits.works && event.preventDefault());
  }

  addKeys() {
    const buttons = new Map();
    for (const button of document.querySelectorAll("#explorer [data-key]")) {
      for (const key of button.dataset.key.split(/(?<=\S) /)) buttons.set(key.toLowerCase(), button);
    }
    // A button that the mouse pressed must not keep the space bar.
    $("explorer").addEventListener("click", ({ target, detail }) => detail && target.closest("button")?.blur());
    addEventListener("keydown", (event) => {
      const { target, key } = event, button = buttons.get(key.toLowerCase());
      if (key === "Enter" && target.matches("#values input")) target.blur();
      const isTaken = target.matches("input, select, audio") || (key === " " && target.matches("button, summary"));
      const isAway = $("explorer").getBoundingClientRect().bottom < 0;
      if (!button || isTaken || isAway || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      if (!event.repeat || ["next", "previous"].includes(button.id)) button.click();
    });
  }

  describe() {
    const { tokens, data: { unmatched, fileName } } = this;
    const heard = tokens.filter((token) => this.sounds.has(token)).length;
    $("save").append(`Save ${fileName} `, element("kbd", {}, "s"));
    $("heard").textContent =
      `Apply the saved file by running the same fit with corrections=${fileName}. ` +
      (heard < tokens.length ? `This page has sound for ${heard} of ${tokens.length} tokens, the most doubtful first.` : "");
    $("unmatched").hidden = !unmatched.length;
    $("unmatched").firstChild.textContent = `Corrections that match no vowel, and are saved again as they are: ${unmatched.length}`;
    $("unmatched").lastChild.textContent = unmatched.map((check) => check.token).join(", ");
  }

  isShown(token) {
    return this.view.speaker === EVERYONE || token.speaker === this.speakers[this.view.speaker];
  }

  /** After a change of speaker, phones, scale or order. */
  filter() {
    const { view, checks } = this, hidden = new Set(view.hidden);
    const key = view.order === "checked" ? "doubt" : view.order;
    this.list = this.tokens
      .filter((token) => !hidden.has(token.phone) && (!view.alone || this.isShown(token)))
      .filter((token) => view.order !== "checked" || checks.of(token))
      .sort((a, b) => b[key] - a[key]);
    this.phoneButtons.forEach((button, at) => (button.ariaPressed = !hidden.has(this.phones[at])));
    this.showList();
    return this.showChart();
  }

  showChart(options) {
    const { view } = this, hidden = new Set(view.hidden), isWanted = (token) => !hidden.has(token.phone);
    const own = this.tokens.filter((token) => this.isShown(token));
    const points = chartPoints(own, this.checks, view.scale).filter(({ token }) => isWanted(token));
    const lacking = own.filter(isWanted).length - points.length;
    const byFile = ["lobanov", "nearey"].includes(view.scale) && own.some((token) => !token.speaker);
    $("legend").lastChild.textContent =
      `${points.length} shown${lacking ? `, ${lacking} without values` : ""}. +\u00a0mean, ellipse 2 SD, ◇\u00a0corrected, ×\u00a0rejected.` +
      (byFile ? " No speaker is named, so each recording is normalised alone: see speakers=." : "");
    this.chart.chosen = this.token;
    return this.chart.show(points, view.scale, options);
  }

  /** Also shows the state of the controls, and stores it. */
  showList() {
    const { view, list, checks } = this, place = list.indexOf(this.token);
    const anchor = view.following ? place : list.indexOf(this.tokens[view.reached]);
    const first = Math.max(0, Math.min(anchor - 3, list.length - LIST_ROWS));
    const rows = list.slice(first, first + LIST_ROWS).map((token) => {
      const texts = [token.token, token.speaker, token.phone, token.word];
      const numbers = [token.confidence?.toFixed(2), token.distance ? token.distance.toFixed(1) : ""];
      return element(
        "tr",
        { ariaCurrent: token === this.token, onclick: () => this.choose(token) },
        ...texts.map((text) => element("td", { title: text ?? "" }, text ?? "")),
        ...numbers.map((text) => element("td", { className: "number" }, text ?? "")),
        element("td", {}, checks.of(token)?.verdict ?? ""),
      );
    });
    $("list").tBodies[0].replaceChildren(...rows);
    $("place").textContent = place < 0 ? `${list.length} in the list` : `${place + 1} of ${list.length}`;
    for (const id of ["speaker", "scale", "order"]) $(id).value = view[id];
    $("alone").checked = view.alone;
    $("undo").disabled = !checks.history.length;
    $("save").className = checks.unsaved ? "due" : "";
    $("status").textContent =
      `${this.tokens.filter((token) => checks.of(token)).length} of ${this.tokens.length} checked` +
      (checks.unsaved ? `, ${checks.unsaved} not saved to a file` : "") +
      (checks.edits.works ? "" : ". This browser keeps nothing: save before you leave");
    view.token = this.token.index;
    this.stored.change((stored) => Object.assign(stored, view));
  }

  /** `following` is whether the list led here. A look at another token keeps one's place in it. */
  choose(token, { following = true, play = true, redraw = false } = {}) {
    const { view } = this, isAnother = !this.isShown(token);
    if (view.following) view.reached = this.token.index;
    Object.assign(view, { following, speaker: isAnother ? this.speakers.indexOf(token.speaker) : view.speaker });
    this.token = token;
    this.showList();
    this.detail.show(token);
    if (play && this.sounds.has(token)) this.sounds.play(token);
    if (isAnother || redraw) this.showChart({ keepZoom: !isAnother });
    else this.chart.choose(token);
  }

  step(by, options) {
    const { view, list } = this;
    const reached = list.indexOf(view.following ? this.token : this.tokens[view.reached]);
    const token = list[reached < 0 ? 0 : reached + (view.following ? by : 0)];
    if (token) this.choose(token, options);
    return token;
  }

  judge(check, { stay = false } = {}) {
    const { checks, token, view: { following } } = this;
    const redraw = [checks.of(token), check].some((own) => own && own.verdict !== "accepted");
    checks.set(token, check);
    if (stay || !following || !this.step(1, { redraw })) this.choose(token, { following, play: false, redraw });
  }

  correct(values, options) {
    const standing = values.map((hz, at) => hz ?? this.token.measured[at]);
    const fault = faultIn(values, this.data.rangeHz) || faultIn(standing, [0, Infinity]);
    if (fault) $("fault").textContent = `Not taken. ${fault}`;
    else this.judge(values.some(Boolean) ? { verdict: "corrected", values } : null, options);
  }

  /** Only the cells that differ from what was measured are corrections. */
  type(typed) {
    this.correct(typed.map((hz, at) => (hz === Math.round(this.token.measured[at] ?? NaN) ? null : hz)), { stay: true });
  }
}

$("loading").textContent = "Loading…";
const plotlyLoaded = unpacked("plotly-js").blob().then((blob) => {
  const src = URL.createObjectURL(new Blob([blob], { type: "text/javascript;charset=utf-8" }));
  return new Promise((onload) => document.head.append(element("script", { src, onload }))); // compiled off this thread
});
const explorer = new Explorer(...(await Promise.all(["token-data", "settings"].map((id) => unpacked(id).json()))));
await plotlyLoaded;
await explorer.start();
