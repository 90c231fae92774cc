// Measures erasure codes on this CPU, and recommends one for a number of devices and failures.
export { type CodecReport, measure } from './measure.js';
