// One token: its word, its spectrogram with the tracks and their rivals, and its values.

const POINTS = [0.2, 0.5, 0.8];
const RIVAL_STYLES = [{ colour: "#e600e6", dash: "dash" }, { colour: "#00a651", dash: "dot" }];
const LONGEST_LABEL = 12; // characters, of a neighbouring phone

class TokenView {
  /** `onType` is given the nine values, when the user has changed one. */
  constructor(checks, sounds, onType) {
    Object.assign(this, { checks, sounds, inputs: [], errors: [] });
    const typed = () => onType(this.inputs.map((input) => (input.value ? Number(input.value) : null)));
    for (const name of ["F1", "F2", "F3"]) {
      const inputs = POINTS.map((point) =>
        element("input", { inputMode: "decimal", ariaLabel: `${name} at ${100 * point} %`, onchange: typed }),
      );
      this.inputs.push(...inputs);
      this.errors.push(element("td", { className: "number quiet" }));
      const cells = inputs.map((input) => element("td", { className: "number" }, input));
      $("values").tBodies[0].append(element("tr", {}, element("td", {}, name), ...cells, this.errors.at(-1)));
    }
  }

  async show(token) {
    const isNew = token !== this.token, check = this.checks.of(token);
    this.token = token;
    $("word").textContent = `${token.phone} in ${token.word ? `“${token.word}”` : token.file}`;
    $("where").textContent = [
      `${token.file} at ${token.start_s.toFixed(3)} s`,
      token.f0_hz && `F0 ${Math.round(token.f0_hz)} Hz`,
      token.overlap && "another speaker overlaps",
      check?.verdict,
    ].filter(Boolean).join(" · ");
    $("fault").textContent = "";
    this.checks.values(token).forEach((hz, at) => {
      this.inputs[at].value = hz === null ? "" : Math.round(hz);
      this.inputs[at].className = hz === token.measured[at] ? "" : "changed";
    });
    this.errors.forEach((cell, n) => (cell.textContent = token.errors[n] || ""));
    $("accept").ariaPressed = check?.verdict === "accepted";
    $("reject").ariaPressed = check?.verdict === "rejected";
    $("clear").disabled = !check;
    $("play").disabled = $("play-vowel").disabled = !this.sounds.has(token);
    RIVAL_STYLES.forEach((_, n) => {
      $(`rival-${n + 1}`).disabled = n >= token.rivals.length;
      $(`rival-${n + 1}`).ariaPressed = Boolean(check) && String(check.values) === String(token.rivals[n]);
    });
    if (isNew) this.picture = this.sounds.has(token) ? this.sounds.spectrogram(token) : null;
    const { data, layout } = await this.figure();
    if (token !== this.token) return; // the user has moved on
    await Plotly.react($("spectrogram"), data, layout, { staticPlot: true });
    $("spectrogram").dataset.token = token.token;
  }

  async figure() {
    const { token, sounds, checks } = this, source = await this.picture, [startS, endS] = sounds.span(token);
    const timeS = (share) => token.start_s + share * (token.end_s - token.start_s);
    const threePoints = (values, style) =>
      [0, 3, 6].map((at) => ({ x: POINTS.map(timeS), y: values.slice(at, at + 3), ...style }));
    const data = token.tracks.map((track, n) => ({
      x: track.map((_, at) => timeS(at / (track.length - 1))),
      y: track.map((steps) => steps * checks.data.trackStepHz || null),
      mode: "lines",
      line: { color: sounds.colours[n], width: 2.5 },
    }));
    const note = (text, x, y, more) => ({ text, x, y, yref: "paper", showarrow: false, ...more });
    const tag = { yanchor: "top", bgcolor: "rgba(255,255,255,0.85)" };
    const short = (label) => plain(label.length > LONGEST_LABEL ? `${label.slice(0, LONGEST_LABEL)}…` : label);
    const annotations = [
      note(plain(token.phone), timeS(0.5), 1, { yanchor: "bottom", font: { size: 14, weight: 700 } }),
      note(short(token.previous_phone), token.start_s, 1, { ...tag, xanchor: "right", xshift: -2 }),
      note(short(token.next_phone), token.end_s, 1, { ...tag, xanchor: "left", xshift: 2 }),
    ];
    token.rivals.forEach((values, n) => {
      const { colour: color, dash } = RIVAL_STYLES[n];
      data.push(...threePoints(values, { mode: "lines", line: { color, dash, width: 2 } }));
      // One rival is numbered on the left and one on the right, at the formant that differs most.
      const change = (at) => (values[at] && token.measured[at] ? Math.abs(Math.log(values[at] / token.measured[at])) : 0);
      const at = [1, 4, 7].reduce((best, own) => (change(own) > change(best) ? own : best)) + (n ? 1 : -1);
      const style = { yref: "y", xanchor: n ? "left" : "right", bgcolor: color, font: { color: "#fff", weight: 700 } };
      if (values[at]) annotations.push(note(`${n + 1}`, timeS(POINTS[2 * n]), values[at], style));
    });
    if (checks.of(token)?.verdict === "corrected") {
      const marker = { symbol: "diamond", size: 9, color: "#fff", line: { color: INK, width: 1.5 } };
      data.push(...threePoints(checks.values(token), { mode: "markers", marker }));
    }
    if (!source) {
      const text = "This page has no sound for this token.";
      annotations.push(note(text, 0.5, 0.86, { ...tag, xref: "paper", font: { color: "#5b6673" } }));
    }
    const edge = (x) => ({ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line: { color: "#0072b2", width: 1 } });
    const place = { xref: "x", yref: "y", x: startS, y: sounds.topHz, sizex: endS - startS, sizey: sounds.topHz };
    const layout = {
      width: $("spectrogram").clientWidth,
      height: $("spectrogram").clientHeight,
      font: FONT, margin: { l: 58, r: 8, t: 24, b: 44 }, showlegend: false, annotations,
      xaxis: axis("time (s)", [startS, endS], { showgrid: false, nticks: 6, tickformat: "~f" }),
      yaxis: axis("frequency (Hz)", [0, sounds.topHz], { showgrid: !source }),
      shapes: [token.start_s, token.end_s].map(edge),
      images: source ? [{ source, ...place, sizing: "stretch", layer: "below" }] : [],
    };
    return { data, layout };
  }
}
