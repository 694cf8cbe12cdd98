// Everything reaches the document as text nodes. Nothing on this page parses HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

/** Text from a station, isolated so that its direction cannot affect its neighbours. */
export function untrusted(className, text) {
  const node = element("bdi", className, text);
  if (text?.length > 30) node.title = text;
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Rebuilds `node` only when `value` has changed, which keeps selections and spares the layout. */
export function rebuild(node, value, build) {
  const key = JSON.stringify(value);
  if (node.builtFrom === key) return;
  node.builtFrom = key;
  node.replaceChildren(...build().filter(Boolean));
}

/** A function that runs `draw` before the next frame, once however often it is called. */
export function oncePerFrame(draw) {
  let waiting = false;
  return () => {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      draw();
    });
  };
}

const SETTLE_MS = 4000;

/** A function that tells whether the user is working in `area`, where nothing should move then. */
export function watchUse(area) {
  let last = -Infinity;
  let touching = false;
  const used = (event) => {
    last = performance.now();
    if (event.touches) touching = event.touches.length > 0;
  };
  for (const type of ["pointerdown", "pointermove", "wheel", "keydown", "touchstart", "touchend", "touchcancel"]) {
    area.addEventListener(type, used, { passive: true });
  }
  return () => touching || performance.now() - last < SETTLE_MS;
}
