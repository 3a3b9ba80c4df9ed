const SPAN = 20_000;
const MARGIN = { left: 40, right: 6, top: 8, bottom: 22 };

/**
 * The smallest of 1, 2, 4, 6, 8, 10, 20, … that is not below `value`.
 * @param {number} value
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** The figure and the scrolling plot of one section. */
export class Chart {
  /** @type {{ time: number, value: number }[]} */
  #points = [];

  /**
   * The axis reaches at least to `minTop`.
   * @param {HTMLElement} section
   * @param {number} minTop
   */
  constructor(section, minTop) {
    this.figure = /** @type {HTMLElement} */ (section.querySelector('.value'));
    this.canvas = /** @type {HTMLCanvasElement} */ (section.querySelector('canvas'));
    this.minTop = minTop;
  }

  /**
   * An undefined value is not known.
   * @param {number} time
   * @param {number | undefined} value
   */
  add(time, value) {
    this.#points = this.#points.filter((point) => point.time >= time - SPAN);
    if (value !== undefined) this.#points.push({ time, value });
    this.figure.textContent = value?.toFixed(value < 100 ? 1 : 0) ?? '–';
    this.#draw(time);
  }

  /** @param {number} now */
  #draw(now) {
    const { canvas } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
    context.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const top = roundUp(Math.max(this.minTop, ...this.#points.map(({ value }) => value)));
    /** @param {number} time */
    const x = (time) => width - MARGIN.right - ((now - time) / SPAN) * (width - MARGIN.left - MARGIN.right);
    /** @param {number} value */
    const y = (value) => height - MARGIN.bottom - (value / top) * (height - MARGIN.top - MARGIN.bottom);

    Object.assign(context, { font: '11px system-ui, sans-serif', textAlign: 'right', textBaseline: 'middle' });
    for (const value of [0, top / 2, top]) {
      context.fillStyle = style.borderTopColor;
      context.fillRect(MARGIN.left, Math.round(y(value)), x(now) - MARGIN.left, 1);
      context.fillStyle = style.outlineColor;
      context.fillText(String(value), MARGIN.left - 8, y(value));
    }
    for (const age of [15, 10, 5, 0]) context.fillText(age ? `${age} s ago` : 'now', x(now - age * 1000), height - 7);
    const newest = this.#points.at(-1);
    if (!newest) return;

    context.beginPath();
    for (const { time, value } of this.#points) context.lineTo(x(time), y(value));
    Object.assign(context, { strokeStyle: style.color, fillStyle: style.color, lineWidth: 2, lineJoin: 'round' });
    context.stroke();
    context.lineTo(x(newest.time), y(0));
    context.lineTo(x(this.#points[0].time), y(0));
    context.globalAlpha = 0.12;
    context.fill();
  }
}
