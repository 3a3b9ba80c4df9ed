// A moving picture, for machines without a camera. Its fine lines and small print show the difference in quality.

/**
 * @param {CanvasRenderingContext2D} context
 * @param {number} seconds
 */
export function drawScene(context, seconds) {
  const { width, height } = context.canvas;
  const sky = context.createLinearGradient(0, 0, width, height);
  sky.addColorStop(0, '#15104a');
  sky.addColorStop(1, '#06343f');
  context.fillStyle = sky;
  context.fillRect(0, 0, width, height);

  context.lineWidth = 2;
  for (let wave = 0; wave < 16; wave++) {
    context.strokeStyle = `hsl(${170 + wave * 10} 90% 66%)`;
    context.beginPath();
    for (let x = 0; x <= width; x += 10) {
      const swell = Math.sin(x / 90 + seconds * 1.3 + wave / 4) * 34 + Math.sin(x / 41 - seconds * 2 + wave / 3) * 12;
      context.lineTo(x, 180 + wave * 9 + swell);
    }
    context.stroke();
  }

  const now = new Date();
  context.fillStyle = '#fff';
  context.font = '600 54px ui-monospace, monospace';
  context.fillText(`${now.toTimeString().slice(0, 8)}.${Math.floor(now.getMilliseconds() / 100)}`, 32, 82);
  context.font = '15px system-ui, sans-serif';
  context.fillText('Live over WebTransport. Compare this clock with the source to see the delay.', 34, 112);
}
