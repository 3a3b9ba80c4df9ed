import { WIDTH } from './layout.js';

/** @import { Point } from './layout.js' */

/** @type {Record<string, number[]>} */
const KEYS = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
  KeyA: [-1, 0],
  KeyD: [1, 0],
  KeyW: [0, -1],
  KeyS: [0, 1],
};

/** What the player does with the keys and the pointer. */
export class Controls {
  /**
   * Where the pointer last was in the arena.
   * @type {Point | undefined}
   */
  pointer;
  #isPointerDown = false;
  /** @type {Set<string>} */
  #pressed = new Set();

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    addEventListener('keydown', (event) => {
      if (!KEYS[event.code] || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      this.#pressed.add(event.code);
    });
    addEventListener('keyup', (event) => this.#pressed.delete(event.code));
    addEventListener('blur', () => this.#pressed.clear());
    /** @param {PointerEvent} event */
    const onPointer = ({ type, buttons, offsetX, offsetY }) => {
      const scale = WIDTH / canvas.clientWidth;
      this.#isPointerDown = buttons > 0 && type !== 'pointerleave';
      this.pointer = { x: Math.round(offsetX * scale), y: Math.round(offsetY * scale) };
    };
    canvas.onpointerdown = canvas.onpointermove = canvas.onpointerup = canvas.onpointerleave = onPointer;
  }

  /** @param {Point | undefined} ship */
  direction(ship) {
    const { pointer } = this;
    if (this.#isPointerDown && pointer && ship) return [(pointer.x - ship.x) / 60, (pointer.y - ship.y) / 60];
    return [...this.#pressed].reduce(([x, y], code) => [x + KEYS[code][0], y + KEYS[code][1]], [0, 0]);
  }
}
