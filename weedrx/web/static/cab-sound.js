// The cab screen's alarm. Browsers let a page make sound only once it has been touched.
const REPEAT_MS = 2000;
const BEEP_S = 0.18;

let audio = null;
let known = [];
let ringing = false;
let rungAt = -Infinity;

export const isOn = () => audio?.state === "running";
export const isRinging = () => ringing;
export const silence = () => (ringing = false);

export function turnOn() {
  audio ??= new AudioContext();
  audio.resume();
}

export function beep(count) {
  rungAt = performance.now();
  for (let at = 0; isOn() && at < count; at++) {
    const tone = new OscillatorNode(audio, { type: "square", frequency: 1500 });
    tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
    tone.start(audio.currentTime + 1.6 * BEEP_S * at);
    tone.stop(audio.currentTime + 1.6 * BEEP_S * at + BEEP_S);
  }
}

/** Each new alarm sounds once. While a fault stops the spray, that repeats until it is silenced. */
export function follow(alarms, isFault) {
  const isNew = alarms.some((alarm) => !known.includes(alarm));
  known = alarms;
  ringing = isFault && alarms.length > 0 && (ringing || isNew);
  if (isNew || (ringing && performance.now() > rungAt + REPEAT_MS)) beep(isFault ? 3 : 2);
}
