// Gathers what `apus status` reports.
export { type DeviceStatus, gatherStatus, type StatusReport } from './report.js';
