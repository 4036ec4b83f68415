// What is believed of any design: learning/process.py and posterior.py, for the browser.
// The data come from surfaces.py, and a test holds both languages to the same answers.

const JITTER = 1e-8;
const NEIGHBOURS = 3;

function dot(a, b, length) {
  let sum = 0;
  for (let i = 0; i < length; i++) sum += a[i] * b[i];
  return sum;
}

function squaredDistance(a, b) {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

// One criterion over the unit cube, given its standardised estimates at the points x.
class Surface {
  constructor(data, x) {
    Object.assign(this, data);
    this.sites = x.map((point) => this.site(point));
    this.factor = []; // The rows of the covariance's Cholesky factor.
    const solved = [];
    this.sites.forEach((site, i) => {
      const row = this.covariances(site, i + 1);
      for (let j = 0; j < i; j++) row[j] = (row[j] - dot(row, this.factor[j], j)) / this.factor[j][j];
      row[i] = Math.sqrt(Math.max(row[i] + this.noise[i] + JITTER - dot(row, row, i), JITTER / 100));
      this.factor.push(row);
      solved.push((this.y[i] - dot(row, solved, i)) / row[i]);
    });
    this.weights = Float64Array.from(solved);
    for (let i = x.length - 1; i >= 0; i--) {
      this.weights[i] /= this.factor[i][i];
      for (let j = 0; j < i; j++) this.weights[j] -= this.factor[i][j] * this.weights[i];
    }
  }

  site(point) {
    const degree = (this.fields[0].length - 1) / point.length;
    const basis = [1];
    for (const coordinate of point) {
      const t = 2 * coordinate - 1;
      let [before, legendre] = [1, t];
      for (let k = 1; k <= degree; k++) {
        basis.push(legendre);
        [before, legendre] = [legendre, ((2 * k + 1) * t * legendre - k * before) / (k + 1)];
      }
    }
    const [length, amplitude, nugget] = this.fields.map((field) =>
      Math.exp(Math.min(Math.max(dot(field, basis, basis.length), -20), 6)),
    );
    return {
      position: Float64Array.from(point, (coordinate, i) => coordinate / this.lengths[i]),
      spread: (length * length) / 2,
      height: amplitude * length ** (point.length / 2),
      nugget: nugget * nugget,
      variance: this.constant + amplitude * amplitude + nugget * nugget,
    };
  }

  covariances(a, count) {
    const row = new Float64Array(count);
    const power = a.position.length / 2;
    for (let j = 0; j < count; j++) {
      const b = this.sites[j];
      const scale = a.spread + b.spread;
      const square = squaredDistance(a.position, b.position) / scale;
      const root = Math.sqrt(3 * square);
      const profile = this.blend * (1 + root) * Math.exp(-root) + (1 - this.blend) * Math.exp(-square / 2);
      row[j] = this.constant + (a.height * b.height * profile) / scale ** power + (square ? 0 : a.nugget);
    }
    return row;
  }

  // Each sampled design lowers the deviation, at a rising cost. Once it is below enough(mean), the
  // rest are skipped: far from the border, the first few settle the verdict.
  predict(point, enough) {
    const site = this.site(point);
    const row = this.covariances(site, this.sites.length);
    const mean = this.center + this.scale * dot(row, this.weights, row.length);
    const floor = (enough(mean) / this.scale) ** 2;
    let variance = site.variance;
    for (let i = 0; i < row.length && variance > floor; i++) {
      row[i] = (row[i] - dot(row, this.factor[i], i)) / this.factor[i][i];
      variance -= row[i] * row[i];
    }
    return [mean, this.scale * Math.sqrt(Math.max(variance, this.constant * JITTER, 1e-18))];
  }
}

class Posterior {
  constructor(model) {
    this.model = model;
    this.surfaces = model.surfaces.map((data) => new Surface(data, model.x));
  }

  // A design is a list of values, with a choice given by its position.
  encode(design) {
    return this.model.parameters.flatMap(({ low, high, choices }, p) =>
      choices?.length > 2 ? choices.map((_, i) => +(i === design[p])) : (design[p] - low) / (high - low),
    );
  }

  nearest(point) {
    const found = [];
    this.model.x.forEach((other, index) => {
      const distance = squaredDistance(point, other);
      if (found.length === NEIGHBOURS && distance >= found.at(-1).distance) return;
      found.push({ index, distance });
      found.sort((a, b) => a.distance - b.distance).splice(NEIGHBOURS);
    });
    return found.map(({ index }) => index);
  }

  // For each criterion. If `quick`, deviations may be too large where that changes no verdict.
  forecast(design, grade, quick = false) {
    const { criteria, levels, sure } = this.model;
    const point = this.encode(design);
    const near = this.nearest(point);
    const nearby = (values) => near.reduce((sum, i) => sum + values[i], 0) / near.length;
    return this.surfaces.map((surface, c) => {
      const [level, error] = [levels.level[grade][c], levels.level_error[grade][c]];
      const [common, unseen] = [nearby(surface.common), nearby(surface.unseen)];
      const shared = levels.paired[grade][c] ? common - error : Math.hypot(common, error);
      const spare = (mean) => ((mean - level) / (1.5 * sure)) ** 2 - unseen - shared * shared;
      const [mean, local] = surface.predict(point, (mean) => quick * Math.sqrt(Math.max(spare(mean), 0)));
      const own = Math.sqrt(local * local + unseen);
      const margin = criteria[c].sign * (mean - level);
      return { mean, std: Math.hypot(own, common), margin, marginStd: Math.hypot(own, shared) };
    });
  }

  // The weakest criterion's margin at the low end of its band, at its middle and at the high end.
  margins(forecast) {
    return [-1, 0, 1].map((side) =>
      Math.min(
        ...forecast.map((f, c) => (f.margin + side * this.model.sure * f.marginStd) / this.surfaces[c].scale),
      ),
    );
  }
}
