// The network's maps, which play how full each road is. They move and zoom together.

const SHADES = 21;
const PLAY_SECONDS = 20;
const MARGIN = 14; // pixels

class Playback {
  constructor(root, data) {
    Object.assign(this, data, { zoom: 1, center: data.size.map((side) => side / 2) });
    this.figures = [...root.querySelectorAll("figure")].map((figure, d) => ({
      canvas: figure.querySelector("canvas"),
      caption: figure.querySelector("span"),
      percent: Uint8Array.from(atob(data.designs[d].percent), (letter) => letter.charCodeAt(0)),
      vehicles: data.designs[d].vehicles,
    }));
    this.shades = Array.from({ length: SHADES }, (_, shade) => {
      const along = (shade / (SHADES - 1)) * (data.colours.length - 1);
      const [from, to] = [Math.floor(along), Math.ceil(along)].map((i) => rgb(data.colours[i]));
      return `rgb(${from.map((value, i) => value + (to[i] - value) * (along % 1))})`;
    });
    byId("time").value = data.worst;
    byId("time").oninput = () => this.draw();
    byId("play").onclick = () => (this.timer ? this.pause() : this.play());
    byId("closer").onclick = () => this.move(2, 0, 0);
    byId("farther").onclick = () => this.move(1 / 2, 0, 0);
    for (const { canvas } of this.figures) {
      canvas.style.aspectRatio = clamp(data.size[0] / (data.size[1] || 1), 0.8, 6);
      canvas.onpointerdown = canvas.onpointermove = (event) => {
        const { offsetX: x, offsetY: y } = event;
        if (event.type === "pointermove" && event.buttons && this.grip) this.move(1, this.grip[0] - x, this.grip[1] - y);
        else this.point(x, y);
        this.grip = [x, y];
      };
    }
    this.move(1, 0, 0);
    new ResizeObserver(() => this.move(1, 0, 0)).observe(this.figures[0].canvas);
  }

  play() {
    const [slider, last] = [byId("time"), this.times.length - 1];
    if (slider.valueAsNumber === last) slider.value = 0;
    byId("play").textContent = "Pause";
    this.timer = setInterval(() => {
      slider.stepUp();
      this.draw();
      if (slider.valueAsNumber === last) this.pause();
    }, Math.min((1000 * PLAY_SECONDS) / last, 500));
  }

  pause() {
    this.timer = clearInterval(this.timer);
    byId("play").textContent = "Play";
  }

  // Zoom by a factor and shift by some pixels, and lay the lines out anew.
  move(factor, right, down) {
    const { clientWidth, clientHeight } = this.figures[0].canvas;
    const sides = [clientWidth, clientHeight];
    this.zoom = clamp(this.zoom * factor, 1, 64);
    const scale = this.zoom * Math.min(...sides.map((side, i) => Math.max(side - 2 * MARGIN, 1) / (this.size[i] || 1)));
    this.center = [right, down].map((shift, i) => {
      const reach = this.size[i] / 2 / this.zoom;
      return clamp(this.center[i] + shift / scale, reach, this.size[i] - reach);
    });
    this.width = clamp((this.zoom * Math.max(...sides)) / 4 / Math.sqrt(this.lines.length), 1, 6);
    this.paths = this.lines.map((line) =>
      this.keepRight(line.map((value, i) => (value - this.center[i % 2]) * scale + sides[i % 2] / 2)),
    );
    for (const { canvas } of this.figures) canvas.style.touchAction = this.zoom > 1 ? "none" : "auto";
    this.draw();
  }

  // Shift a line to its right, so that both directions of a road show.
  keepRight(line) {
    const points = [];
    for (let i = 0; i < line.length; i += 2) {
      const [before, after] = [Math.max(i - 2, 0), Math.min(i + 2, line.length - 2)];
      const [dx, dy] = [line[after] - line[before], line[after + 1] - line[before + 1]];
      const shift = (0.6 * this.width) / (Math.hypot(dx, dy) || 1);
      points.push([line[i] - dy * shift, line[i + 1] + dx * shift]);
    }
    return points;
  }

  readings({ percent }) {
    const start = byId("time").valueAsNumber * this.lines.length;
    return percent.subarray(start, start + this.lines.length);
  }

  draw() {
    const frame = byId("time").valueAsNumber;
    byId("clock").value = `${this.times[frame].toFixed(+(this.unit === "min" || this.unit === "h"))} ${this.unit}`;
    for (const figure of this.figures) {
      const { canvas, caption, vehicles } = figure;
      caption.textContent = `${vehicles[frame].toLocaleString("en")} vehicles on the road or waiting`;
      [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((side) => side * devicePixelRatio);
      const byShade = this.shades.map(() => new Path2D());
      this.readings(figure).forEach((percent, s) => {
        const path = byShade[Math.round((percent / 100) * (SHADES - 1))];
        this.paths[s].forEach(([x, y], i) => (i ? path.lineTo(x, y) : path.moveTo(x, y)));
      });
      const context = Object.assign(canvas.getContext("2d"), { lineWidth: this.width, lineCap: "round", lineJoin: "round" });
      context.scale(devicePixelRatio, devicePixelRatio);
      byShade.forEach((path, shade) => Object.assign(context, { strokeStyle: this.shades[shade] }).stroke(path));
    }
  }

  // Name the road under the pointer.
  point(x, y) {
    let [nearest, least] = [-1, 16];
    this.paths.forEach((path, s) => {
      for (let i = 1; i < path.length; i++) {
        const [ax, ay] = path[i - 1];
        const [dx, dy] = [path[i][0] - ax, path[i][1] - ay];
        const along = clamp(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0, 1);
        const distance = Math.hypot(ax + along * dx - x, ay + along * dy - y);
        if (distance < least) [nearest, least] = [s, distance];
      }
    });
    if (nearest < 0) return;
    const full = this.figures.map((figure, d) => `${this.readings(figure)[nearest]}% full (${this.designs[d].name})`);
    byId("street").textContent = `Road ${this.names[nearest]} at ${byId("clock").value}: ${full.join(", ")}.`;
  }
}

if (byId("playback")) new Playback(byId("playback"), JSON.parse(byId("playback-data").textContent));
