// Draws the frames that animation.py packs, over the map that it draws.
"use strict";
(() => {
  const player = document.getElementById("night");
  const data = JSON.parse(player.dataset.frames);
  const [canvas, button, slider, label] = ["canvas", "button", "input", "output"].map(
    (tag) => player.querySelector(tag));
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const cells = bytes(data.cells);
  const arrows = new Int16Array(bytes(data.arrows).buffer);
  const sources = new Int16Array(bytes(data.sources).buffer);
  const firsts = [0];
  for (const count of data.counts) firsts.push(firsts[firsts.length - 1] + count);

  const pen = canvas.getContext("2d");
  // Whole pixels, so that each frame covers the one before it at the edges too.
  const width = Math.round(data.box[2] * canvas.width);
  const left = Math.round(data.box[0] * canvas.width);
  const top = Math.round((1 - data.box[1] - data.box[3]) * canvas.height);
  const unit = width / data.units;
  const tile = document.createElement("canvas");
  tile.width = tile.height = data.side;
  const pixels = new ImageData(data.side, data.side);
  pen.beginPath();
  pen.rect(left, top, width, width);
  pen.clip();

  function shade(frame) {
    const area = data.side ** 2;
    cells.subarray(frame * area, (frame + 1) * area).forEach((level, cell) => {
      pixels.data.set([...(data.palette[level] ?? [255, 255, 255]), 255], 4 * cell);
    });
    tile.getContext("2d").putImageData(pixels, 0, 0);
    pen.clearRect(left, top, width, width);
    pen.imageSmoothingQuality = "high";
    pen.drawImage(tile, left, top, width, width);
  }

  // An arrow is centred on its place, as on the other maps.
  function arrow(x, y, dx, dy, colour, thickness) {
    const length = unit * Math.hypot(dx, dy);
    const head = Math.min(4.5 * thickness, 0.6 * length);
    pen.setTransform(1, 0, 0, 1, left + unit * x, top + unit * y);
    pen.rotate(Math.atan2(dy, dx));
    pen.fillStyle = colour;
    pen.fillRect(-length / 2, -thickness / 2, length - 0.9 * head, thickness);
    pen.beginPath();
    pen.moveTo(length / 2, 0);
    pen.lineTo(length / 2 - head, 0.4 * head);
    pen.lineTo(length / 2 - head, -0.4 * head);
    pen.fill();
    pen.resetTransform();
  }

  function show(frame) {
    shade(frame);
    const count = data.across ** 2;
    const step = data.units / data.across;
    for (let k = 0; k < count; k++) {
      const [x, y] = [k % data.across, Math.floor(k / data.across)];
      const at = 2 * (frame * count + k);
      arrow((x + 0.5) * step, (y + 0.5) * step, arrows[at], arrows[at + 1], data.colours[0], 1.5);
    }
    for (let k = firsts[frame]; k < firsts[frame + 1]; k++) {
      arrow(...sources.subarray(4 * k, 4 * k + 4), data.colours[1], 3);
    }
    slider.value = frame;
    label.value = `${frame + 1} of ${data.labels.length}: ${data.labels[frame]}`;
  }

  // A night plays in about twenty seconds, at 4 to 25 frames a second.
  const pause_ms = Math.min(Math.max(20000 / data.labels.length, 40), 250);
  let timer = null;
  function play(wanted) {
    clearInterval(timer);
    const advance = () => show((slider.valueAsNumber + 1) % data.labels.length);
    timer = wanted ? setInterval(advance, pause_ms) : null;
    button.textContent = wanted ? "Pause" : "Play";
  }
  button.addEventListener("click", () => play(timer === null));
  slider.addEventListener("input", () => {
    play(false);
    show(slider.valueAsNumber);
  });
  show(0);
})();
