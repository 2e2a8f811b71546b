// The design methods, each with the options of the API that it uses. A test holds this to the supervisor's list.

const ULTIMATE = ["terms", "ultimate_gain", "ultimate_period", "relay_input", "relay_output"];

/** `slider` marks those that keep to a sensitivity peak. */
export const METHODS = {
  optimal: {
    label: "Optimal PID",
    slider: true,
    options: ["terms", "overshoot", "input_noise", "phase_margin", "warmup"],
  },
  simc: { label: "SIMC", options: ["terms", "response", "integral_factor"] },
  amigo: { label: "AMIGO", options: ["terms"] },
  lambda: { label: "Lambda", options: ["terms", "response"] },
  "desired-model": { label: "Desired model", options: ["terms", "response"] },
  "ziegler-nichols": { label: "Ziegler–Nichols", options: ULTIMATE },
  "relaxed-ziegler-nichols": { label: "Relaxed Ziegler–Nichols", options: ULTIMATE },
  "ziegler-nichols-open-loop": { label: "Ziegler–Nichols, open loop", options: ["terms"] },
  "quasi-ziegler-nichols": {
    label: "Quasi Ziegler–Nichols",
    options: ["terms", "swinging_gain", "ultimate_period"],
  },
  relay: { label: "Relay rule", options: ULTIMATE },
  "good-gain": { label: "Good gain", options: ["terms", "good_gain", "undershoot_time"] },
  "pole-placement": {
    label: "Pole placement",
    slider: true,
    options: ["response", "pole", "observer_pole", "input_noise"],
  },
  lq: { label: "LQ", slider: true, options: ["response", "bridge", "input_noise"] },
  mpc: {
    label: "MPC",
    slider: true,
    options: ["response", "horizon", "blocks", "rate_weight", "soft_min", "soft_max", "bridge"],
  },
  smith: { label: "Smith predictor", slider: true, options: ["response", "input_noise"] },
  "inverse-dynamics": { label: "Inverse dynamics", slider: true, options: ["response", "input_noise"] },
  kalman: { label: "Kalman filter + PID", slider: true, options: ["bridge", "drift"] },
  feedforward: { label: "Feedforward + PID", slider: true, options: ["signal", "steady_states"] },
  schedule: { label: "Gain schedule", slider: true, options: ["signal", "operating_points", "stepwise"] },
  "on-off": { label: "On/off", options: ["deadband", "min_on", "min_off"] },
  "split-range": { label: "Split range + PID", slider: true, options: ["deadband", "cooler_strength"] },
  "averaging-level": { label: "Averaging level", options: ["level_band", "largest_load"] },
};
