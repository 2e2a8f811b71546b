// The records of runs.

export function runsView() {}

export function runView() {}
