export interface Interval {
  low: number;
  high: number;
  /** `bonett-price` where every score is 0 or 1, otherwise `paired-t`. */
  method: 'paired-t' | 'bonett-price';
}

const Z_95 = 1.959963984540054;

/** From this many on, chance gives one sign to all differences less than one time in twenty. */
const MIN_EQUAL_PAIRS = 6;

/** Whether an amount is only what floating point leaves over from numbers of this size. */
export function isRounding(amount: number, size: number): boolean {
  return Math.abs(amount) <= Math.abs(size) * 1e-12;
}

/** The mean and spread of any number of values, in constant memory. */
export class Moments {
  count = 0;
  lowest = Infinity;
  highest = -Infinity;
  #sum = 0;
  /** What rounding has dropped from the sum, after Kahan. */
  #lost = 0;
  /** The sum of squared distances from the mean, after Welford. */
  #squares = 0;

  add(value: number): void {
    const before = this.count === 0 ? value : this.mean;
    const term = value + this.#lost;
    const sum = this.#sum + term;
    this.#lost = term - (sum - this.#sum);
    this.#sum = sum;
    this.count += 1;
    this.#squares += (value - before) * (value - this.mean);
    this.lowest = Math.min(this.lowest, value);
    this.highest = Math.max(this.highest, value);
  }

  get mean(): number {
    return this.#sum / this.count;
  }

  get standardError(): number {
    return Math.sqrt(Math.max(0, this.#squares) / (this.count - 1) / this.count);
  }
}

/** How a variant's scores differ from the baseline's on the same cases. */
export class Pairs {
  readonly differences = new Moments();
  higher = 0;
  lower = 0;
  #size = 0;
  #isBinary: boolean;

  /** @param canBeBinary False for a quantity, such as a cost, that is 0 or 1 only by accident. */
  constructor(canBeBinary: boolean) {
    this.#isBinary = canBeBinary;
  }

  add(baseline: number, value: number): void {
    const difference = differenceOf(baseline, value);
    this.differences.add(difference);
    if (difference > 0) this.higher += 1;
    if (difference < 0) this.lower += 1;
    this.#size = Math.max(this.#size, Math.abs(baseline), Math.abs(value));
    this.#isBinary &&= (baseline === 0 || baseline === 1) && (value === 0 || value === 1);
  }

  get mean(): number {
    return isRounding(this.differences.mean, this.#size) ? 0 : this.differences.mean;
  }

  /** The 95% interval of the mean difference, unless the pairs are too few to give one. */
  interval(): Interval | undefined {
    const { count, lowest, highest, standardError } = this.differences;
    if (count < 2) return undefined;
    if (this.#isBinary) return bonettPrice(count, this.higher, this.lower);
    // Equal differences give an interval of no width, which would let two cases pass for certainty.
    if (count < MIN_EQUAL_PAIRS && isRounding(highest - lowest, this.#size)) return undefined;
    const margin = criticalT(count - 1) * standardError;
    return { low: this.mean - margin, high: this.mean + margin, method: 'paired-t' };
  }
}

export function differenceOf(baseline: number, value: number): number {
  return isRounding(value - baseline, baseline) ? 0 : value - baseline;
}

/** The Wald interval after one more pair that rose and one more that fell, so that it always has a width. */
function bonettPrice(count: number, higher: number, lower: number): Interval {
  const [rose, fell] = [(higher + 1) / (count + 2), (lower + 1) / (count + 2)];
  const centre = rose - fell;
  const margin = Z_95 * Math.sqrt((rose + fell - centre ** 2) / (count + 2));
  return { low: Math.max(-1, centre - margin), high: Math.min(1, centre + margin), method: 'bonett-price' };
}

/** The t within which 95% of Student's distribution lies. */
export function criticalT(degrees: number): number {
  let [low, high] = [Z_95, 13];
  while (high - low > 1e-12) {
    const middle = (low + high) / 2;
    if (shareWithin(middle, degrees) < 0.95) low = middle;
    else high = middle;
  }
  return low;
}

/** For whole degrees of freedom, the distribution is a finite series in the cosine of an angle. */
function shareWithin(t: number, degrees: number): number {
  const angle = Math.atan(t / Math.sqrt(degrees));
  const cosine = Math.cos(angle);
  const isOdd = degrees % 2 === 1;
  let series = 0;
  for (let power = isOdd ? 1 : 0, term = isOdd ? cosine : 1; power < degrees - 1; power += 2) {
    series += term;
    term *= (cosine * cosine * (power + 1)) / (power + 2);
  }
  return isOdd ? (2 / Math.PI) * (angle + Math.sin(angle) * series) : Math.sin(angle) * series;
}
