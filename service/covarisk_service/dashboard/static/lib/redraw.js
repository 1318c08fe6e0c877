// All that is on screen is drawn from state. Whatever changes the state calls `redraw`.

let draw = () => {};
let isDue = false;

export function drawWith(drawing) {
  draw = drawing;
}

/** Many calls in one turn draw once. */
export function redraw() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    draw();
  });
}

/** A handler that makes a change, and then draws. */
export const changing =
  (change) =>
  (...values) => {
    change(...values);
    redraw();
  };
