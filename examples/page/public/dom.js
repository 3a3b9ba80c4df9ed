/**
 * @template {Element} T
 * @param {ParentNode} root
 * @param {string} selector
 * @param {new () => T} Type
 */
export function find(root, selector, Type) {
  const element = root.querySelector(selector);
  if (element instanceof Type) return element;
  throw new Error(`The page has no ${selector}`);
}

/** @param {HTMLCanvasElement} canvas */
export function contextOf(canvas) {
  return /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
}

/**
 * Fills each `data-field` under `root` that `values` names, as text.
 * @param {ParentNode} root
 * @param {Record<string, string | number>} values
 */
export function show(root, values) {
  for (const [name, value] of Object.entries(values)) {
    find(root, `[data-field="${name}"]`, HTMLElement).textContent = `${value}`;
  }
}
