// The sound, and the guard against a frozen page. Both run in the browser, because the server may be what has failed.

const FROZEN_MS = 10000;
const FROZEN_UNSEEN_MS = 90000; // a hidden tab's timers, and so its refreshes, may run only once a minute
const STORED = "cwstwin-sound";

function start() {
  const state = { beat: null, heard: performance.now(), at: "", sounding: false, audio: null, button: null, ticks: 0 };
  const warning = Object.assign(document.createElement("div"), { id: "frozen", role: "alert", hidden: true });
  document.body.append(warning);
  state.wanted = () => localStorage.getItem(STORED) === "on";
  state.wake = () => state.wanted() && (state.audio ??= new AudioContext()).resume();
  state.beep = (hertz, after) => {
    if (state.audio?.state !== "running") return;
    const tone = new OscillatorNode(state.audio, { frequency: hertz, type: "triangle" });
    tone.connect(new GainNode(state.audio, { gain: 0.3 })).connect(state.audio.destination);
    tone.start(state.audio.currentTime + after);
    tone.stop(state.audio.currentTime + after + 0.22);
  };
  state.label = () => {
    // Browsers stay silent until the page has had a click.
    const blocked = state.wanted() && state.audio?.state !== "running";
    if (!state.button) return;
    state.button.textContent = blocked ? "Click to allow sound" : state.wanted() ? "Sound on" : "Sound off";
    state.button.classList.toggle("blocked", blocked);
  };
  state.check = () => {
    const silent = performance.now() - state.heard;
    const frozen = silent > (document.hidden ? FROZEN_UNSEEN_MS : FROZEN_MS);
    warning.hidden = !frozen;
    document.body.classList.toggle("frozen", frozen);
    if (frozen) {
      warning.textContent =
        (document.querySelector(".drill-strip") ? "DRILL. " : "") +
        `✕ THIS PAGE IS FROZEN. Nothing has come from the dashboard's server since ${state.at} ` +
        `(${Math.round(silent / 1000)} s). A new alarm would not show.`;
    }
    document.title = frozen ? "FROZEN · cwstwin" : state.sounding ? "ALARM · cwstwin" : "cwstwin";
    state.label();
    return frozen;
  };
  document.addEventListener("click", state.wake);
  state.wake();
  setInterval(() => {
    const frozen = state.check();
    if (!state.wanted() || state.ticks++ % 2) return;
    if (frozen) state.beep(330, 0);
    else if (state.sounding) [880, 660].forEach((hertz, n) => state.beep(hertz, n * 0.3));
  }, 1000);
  return state;
}

export default function ({ data, parentElement }) {
  const state = (window.cwstwinWatchdog ??= start());
  // Streamlit may draw this again with old data, which is no sign of life.
  if (data.beat !== state.beat) Object.assign(state, data, { heard: performance.now() });
  if (!parentElement.contains(state.button)) {
    state.button = Object.assign(document.createElement("button"), { className: "sound", type: "button" });
    state.button.onclick = async () => {
      const on = !state.wanted() || state.button.classList.contains("blocked");
      localStorage.setItem(STORED, on ? "on" : "off");
      await state.wake();
      if (on) state.beep(660, 0);
      state.label();
    };
    parentElement.append(state.button);
  }
  state.check();
}
