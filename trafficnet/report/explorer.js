// The map of the acceptable set: two chosen axes, and a slider for each parameter.

const PASSES = [13, 41, 101]; // Nodes along an axis: a rough map at once, and then finer ones.
const VERDICTS = ["acceptable", "undecided", "not acceptable"];
const DARKENING = [0.3, 0, 0.16, 0]; // Of each colour, where the margin is largest.

const byId = (id) => document.getElementById(id);
const rgb = (hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const verdictOf = (lower, upper) => (lower >= 0 ? 0 : upper >= 0 ? 1 : 2);

function element(tag, properties, style) {
  const made = Object.assign(document.createElement(tag), properties);
  Object.assign(made.style, style);
  return made;
}

function short(value) {
  return value.toLocaleString("en", Math.abs(value) < 1e4 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });
}

// A value ± its reach, which has two significant digits.
function estimate(value, reach) {
  const places = clamp(1 - Math.floor(Math.log10(reach)), 0, 12);
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  return [value, reach].map((each) => each.toLocaleString("en", digits)).join(" ± ");
}

// A parameter along one side of the map, where a place runs from 0 to 1.
class Axis {
  constructor(parameter) {
    Object.assign(this, parameter);
    this.start = this.low - this.cells / 2;
    this.span = this.high - this.low + this.cells;
  }

  place(value) {
    return (value - this.start) / this.span;
  }

  value(place) {
    const value = clamp(this.start + place * this.span, this.low, this.high);
    return this.whole ? clamp(Math.round(value), this.low, this.high) : value;
  }

  nodes(count) {
    const length = this.cells && (count >= PASSES.at(-1) || count > this.span) ? this.span : count;
    return [...new Set(Array.from({ length }, (_, i) => this.value(this.cells ? (i + 0.5) / length : i / (length - 1))))];
  }

  // For each pixel: the nodes on either side, and the weight of the second.
  stencil(nodes, pixels) {
    let i = 0;
    return Array.from({ length: pixels }, (_, pixel) => {
      const place = (pixel + 0.5) / pixels;
      if (this.cells) return [Math.floor(place * nodes.length), 0, 0];
      while (i < nodes.length - 2 && this.place(nodes[i + 1]) < place) i++;
      return [i, i + 1, (this.start + place * this.span - nodes[i]) / (nodes[i + 1] - nodes[i])];
    });
  }
}

const NO_AXIS = new Axis({ label: "", low: 0, high: 0, cells: true, whole: true, ticks: [] });

class Explorer {
  constructor(root, model) {
    Object.assign(this, { root, model, posterior: new Posterior(model), canvas: root.querySelector("canvas") });
    this.axes = model.parameters.map((parameter) => new Axis(parameter));
    this.design = [...model.marks.at(-1).design];
    [this.x, this.y] = model.axes.map((name) => this.axes.findIndex((axis) => axis.name === name));
    this.sliders = this.axes.map((axis, p) => this.addSlider(axis, p));

    for (const [id, own, other] of [["across", "x", "y"], ["up", "y", "x"]]) {
      byId(id).append(...this.axes.map((axis) => element("option", { textContent: axis.name })));
      byId(id).onchange = ({ target }) => {
        if (target.selectedIndex === this[other]) this[other] = this[own];
        this[own] = target.selectedIndex;
        this.update();
      };
    }
    byId("grade").onchange = () => this.update();
    for (const button of root.querySelectorAll("[data-mark]")) {
      button.onclick = () => {
        this.design = [...model.marks[button.dataset.mark].design];
        this.update();
      };
    }
    this.canvas.onclick = ({ offsetX, offsetY }) => {
      this.design[this.x] = this.across.value(offsetX / this.canvas.clientWidth);
      if (this.y >= 0) this.design[this.y] = this.up.value(1 - offsetY / this.canvas.clientHeight);
      this.update();
    };
    this.update();
    new ResizeObserver(() => this.paint()).observe(this.canvas);
  }

  get across() {
    return this.axes[this.x];
  }

  get up() {
    return this.axes[this.y] ?? NO_AXIS;
  }

  addSlider(axis, p) {
    const input = element("input", { type: "range", min: axis.low, max: axis.high, step: axis.whole ? 1 : "any" });
    const [name, output] = [element("span", { textContent: axis.label }), element("output")];
    input.ariaLabel = axis.name;
    name.append(element("small", { textContent: axis.description }));
    byId("sliders").appendChild(element("label")).append(name, output, input);
    input.oninput = () => {
      this.design[p] = input.valueAsNumber;
      this.update();
    };
    return { input, output };
  }

  update() {
    const grade = byId("grade").selectedIndex;
    [byId("across").selectedIndex, byId("up").selectedIndex] = [this.x, this.y];
    this.sliders.forEach(({ input, output }, p) => {
      input.value = this.design[p];
      input.ariaValueText = output.value = this.axes[p].choices?.[this.design[p]] ?? short(this.design[p]);
    });
    this.label("across", this.across, "left");
    this.label("up", this.up, "bottom");
    this.read(grade);

    const cutOf = (design) => design.filter((_, p) => p !== this.x && p !== this.y).join();
    const marks = this.model.marks.map(({ design }, m) => [design, `mark${m}`]);
    this.root.querySelector(".marks").replaceChildren(
      ...[...marks, [this.design, "chosen"]].map(([design, kind]) =>
        element("b", { className: cutOf(design) === cutOf(this.design) ? kind : `${kind} off` }, {
          left: `${100 * this.across.place(design[this.x])}%`,
          bottom: `${100 * this.up.place(design[this.y] ?? 0)}%`,
        }),
      ),
    );
    const view = [this.x, this.y, grade, cutOf(this.design)].join();
    if (view !== this.view?.key) this.survey((this.view = { key: view }), grade);
  }

  label(side, axis, edge) {
    const maxWidth = side === "across" && axis.choices ? `${100 / axis.ticks.length}%` : "";
    this.root.querySelector(`.title.${side}`).textContent = axis.label;
    this.root.querySelector(`.ticks.${side}`).replaceChildren(
      ...axis.ticks.map(([value, text]) =>
        element("span", { textContent: text, title: text }, { [edge]: `${100 * axis.place(value)}%`, maxWidth }),
      ),
    );
  }

  read(grade) {
    const forecast = this.posterior.forecast(this.design, grade);
    const [lower, , upper] = this.posterior.margins(forecast);
    const lines = this.model.criteria.map(({ label, unit, sign }, c) => {
      const figure = estimate(forecast[c].mean, this.model.sure * forecast[c].std);
      const level = `${sign > 0 ? "at least" : "at most"} ${short(this.model.levels.level[grade][c])}`;
      return `${label}: ${figure} ${unit === "1" ? "" : unit} (must be ${level})`;
    });
    byId("reading").value = [`Your choice: ${VERDICTS[verdictOf(lower, upper)]}`, ...lines].join("\n");
    byId("reading").style.borderColor = this.model.colours[verdictOf(lower, upper)];
  }

  // Work out the map, pausing often so that the controls answer, until another view is asked for.
  async survey(view, grade) {
    const [design, { x, y, across, up }] = [[...this.design], this];
    this.root.ariaBusy = "true";
    let paused = performance.now();
    for (const count of PASSES) {
      const [columns, rows] = [across.nodes(y < 0 ? 10 * count - 9 : count), up.nodes(count)];
      const fields = [[], [], []];
      for (const height of rows) {
        for (design[x] of columns) {
          if (y >= 0) design[y] = height;
          const margins = this.posterior.margins(this.posterior.forecast(design, grade, true));
          margins.forEach((margin, k) => fields[k].push(margin));
          if (count > PASSES[0] && performance.now() > paused + 40) {
            await new Promise((resume) => setTimeout(resume));
            if (view !== this.view) return;
            paused = performance.now();
          }
        }
      }
      this.map = { across, up, columns, rows, fields };
      this.paint();
    }
    this.root.ariaBusy = "false";
  }

  paint() {
    const { across, up, columns, rows, fields } = this.map;
    const density = Math.min(devicePixelRatio, 2);
    const width = (this.canvas.width = Math.ceil(this.canvas.clientWidth * density) || 1);
    const height = (this.canvas.height = Math.ceil(this.canvas.clientHeight * density) || 1);
    const image = new ImageData(width, height);
    const colours = [...this.model.colours, "#17232e"].map(rgb);
    const [least, most] = [Math.min(...fields[1]), Math.max(...fields[1])];
    const nearest = clamp(0, least, most);
    const depthOf = (margin) => (margin - nearest) / ((margin > nearest ? most : least) - nearest || 1);
    const stencil = across.stencil(columns, width);
    const above = new Uint8Array(width);
    up.stencil(rows, height).reverse().forEach(([low, high, lift], line) => {
      const [lower, middle, upper] = fields.map((field) =>
        columns.map((_, i) => (1 - lift) * field[low * columns.length + i] + lift * field[high * columns.length + i]),
      );
      for (let pixel = 0; pixel < width; pixel++) {
        const [left, right, weight] = stencil[pixel];
        const at = (values) => (1 - weight) * values[left] + weight * values[right];
        const inside = +(at(middle) >= 0);
        const border = (line && inside !== above[pixel]) || (pixel && inside !== above[pixel - 1]);
        above[pixel] = inside;
        const kind = border ? 3 : verdictOf(at(lower), at(upper));
        const light = 1 - DARKENING[kind] * depthOf(at(middle));
        for (let k = 0; k < 4; k++) image.data[4 * (line * width + pixel) + k] = k < 3 ? colours[kind][k] * light : 255;
      }
    });
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }
}

// The timer lets the words appear before the model is set up.
setTimeout(() => {
  if (byId("explorer")) new Explorer(byId("explorer"), JSON.parse(byId("model-data").textContent));
});
